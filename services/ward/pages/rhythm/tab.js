// A patient's rhythm: the totals of each day or hour, the episodes, and the report.

import * as api from "../../api.js";
import { duration } from "../../charts/lanes.js";
import { el, setText } from "../../dom.js";
import { patientNow } from "../../live/ward.js";
import { button, card, switcher } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { listed, paged, table } from "../../parts/table.js";
import { tell } from "../../parts/toast.js";
import { calendarDate, DAY, iso, momentIn, repeat, SECOND, secondIn, toWallClock } from "../../time.js";
import { mayChange } from "../../user.js";
import { lengthOf, reviewTags, RHYTHMS } from "./words.js";

const STEPS = [
  ["day", "30 days"],
  ["hour", "24 hours"],
];
const MOST_DAYS = 30;
const number = (value) => (value === null ? "–" : Math.round(value).toLocaleString("en"));

function share(percent) {
  if (percent === null) return "–";
  return percent > 0 && percent < 0.1 ? "< 0.1 %" : `${percent.toFixed(1)} %`;
}

function totalsTable(patient, note) {
  const zone = patient.time_zone;
  let step = "day";
  async function read() {
    const now = patientNow(patient.id);
    const period = { from: iso(now - (step === "day" ? (MOST_DAYS - 1) * DAY : DAY)), to: iso(now) };
    const { items, pending } = await api.get(`patients/${patient.id}/rhythm-totals`, { ...period, step });
    setText(note, pending ? "The newest beats are still being counted." : "");
    return items.filter((totals) => totals.readable_s).reverse();
  }
  const list = table({
    source: listed(read),
    advice: "No heartbeats were read in this period, so nothing is ruled out. They take an ECG, a PPG or a strap.",
    columns: {
      When: ({ start }) => (step === "day" ? calendarDate(toWallClock(start, zone, 10)) : momentIn(zone, start)),
      Readable: (totals) => duration(totals.readable_s * SECOND),
      "Rate /min": (own) => `${number(own.mean_rate)} (${number(own.lowest_rate)} to ${number(own.highest_rate)})`,
      "Atrial fibrillation": (totals) => share(totals.atrial_fibrillation_percent),
      Pauses: (totals) => number(totals.pauses),
      "V beats": (totals) => number(totals.ventricular_beats),
      "S beats": (totals) => number(totals.supraventricular_beats),
      "V runs": (totals) => number(totals.ventricular_runs),
      VT: (totals) => number(totals.ventricular_tachycardias),
      VF: (totals) => number(totals.ventricular_fibrillations),
    },
  });
  return { ...list, steps: switcher("Period", STEPS, step, (chosen) => list.refresh((step = chosen))) };
}

function reportButton(patient) {
  const today = toWallClock(patientNow(patient.id), patient.time_zone, 10);
  return formButton("Report…", () => ({
    title: "Rhythm report",
    fields: [
      field("Days", { name: "days", type: "number", min: 1, max: MOST_DAYS, value: 7 }),
      field("Last day", { name: "until", type: "date", value: today }),
    ],
    submit: "Open the report",
    action: (query) => window.open(api.url(`patients/${patient.id}/rhythm-report`, query)),
  }));
}

async function knownLine(patient, reload) {
  const path = `patients/${patient.id}/limits`;
  const { known_atrial_fibrillation: known } = await api.get(path);
  async function change() {
    await api.patch(path, { known_atrial_fibrillation: !known });
    tell("Saved.");
    reload();
  }
  const words = known
    ? "Atrial fibrillation is known: it is counted, and raises no alert. "
    : "Atrial fibrillation raises one alert when it is first found. ";
  return el("p", words, mayChange() && button(known ? "Alert if it comes again" : "Mark it as known", change));
}

export async function rhythmTab({ patient, signal, reload }) {
  const [zone, note] = [patient.time_zone, el("p.quiet.legend", { role: "status" })];
  const kinds = field("Kind", { options: [["", "All"], ...Object.entries(RHYTHMS)], required: false });
  const query = () => ({ kind: kinds.querySelector("select").value, newest_first: true });
  const totals = totalsTable(patient, note);
  const episodes = table({
    source: paged(`patients/${patient.id}/rhythm-episodes`, query),
    advice: "No episode was found. Without an ECG, only atrial fibrillation can be.",
    columns: {
      Episode: (episode) => el("a", { href: `#/rhythms/${episode.id}` }, RHYTHMS[episode.kind]),
      Start: ({ start }) => `${calendarDate(toWallClock(start, zone, 10))}, ${secondIn(zone, start)}`,
      Length: lengthOf,
      "Rate /min": (episode) => number(episode.rate),
      Review: reviewTags,
    },
  });
  kinds.addEventListener("change", () => episodes.refresh());
  let turn = 0;
  const refresh = () => (note.textContent || ++turn % 10 === 0) && Promise.all([totals.refresh(), episodes.refresh()]);
  repeat(refresh, 3 * SECOND, signal);
  const legend = `Times are the patient's (${zone}). V is ventricular, S supraventricular; a dash could not be seen.`;
  return [
    card("Totals", [totals.steps, reportButton(patient)], totals.node, note, el("p.quiet", legend)),
    card("Episodes", kinds, await knownLine(patient, reload), episodes.node),
  ];
}
