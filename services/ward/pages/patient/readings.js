// NEWS2 with what it rests on, and the patient's spot readings.

import * as api from "../../api.js";
import { el, redraw } from "../../dom.js";
import { card, facts, tag } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { lackWords, PARTS, totalWords } from "../../parts/news2.js";
import { paged, table } from "../../parts/table.js";
import { NUMBERS, OXYGEN, readingOf } from "../../reading-fields.js";
import { iso, moment, ownZone, repeat, SECOND, span } from "../../time.js";
import { mayChange } from "../../user.js";
import { amount, counted, plain } from "../../words.js";

const CONSCIOUSNESS = {
  "": "Not stated",
  alert: "Alert",
  confusion: "New confusion",
  voice: "Responds to voice",
  pain: "Responds to pain",
  unresponsive: "Unresponsive",
};
const SOURCES = { stream: "streamed", device: "from a device", patient: "typed by the patient", clinician: "entered" };

function valueWords(value, unit) {
  if (typeof value === "boolean") return value ? "Oxygen" : "Air";
  return CONSCIOUSNESS[value] ?? amount(value, unit);
}

function scoreFacts(news2) {
  const partFact = ({ part, value, points, age_s: age, source, stale }) => [
    PARTS[part].name,
    [
      `${valueWords(value, PARTS[part].unit)} `,
      stale ? tag("Too old") : tag(counted(points, "point"), points === 3 ? "medium" : "neutral"),
      el("div.quiet", `${SOURCES[source]}, ${span(age * SECOND)} ago`),
    ],
  ];
  return [
    el("p.total", tag(totalWords(news2), news2.priority ?? "neutral"), ` SpO₂ scale ${news2.spo2_scale}`),
    news2.missing.length > 0 && el("p", `${lackWords(news2)}.`),
    facts(...news2.parts.map(partFact)),
  ];
}

export function scoreCard(patientId, signal, controls = []) {
  const node = el("div.fields", el("p.quiet", "Loading…"));
  async function show() {
    const news2 = await api.get(`patients/${patientId}/news2`).catch(() => null);
    redraw(node, news2, () => (news2 ? scoreFacts(news2) : el("p.problem", "Not known: the server did not answer.")));
  }
  repeat(show, 5 * SECOND, signal);
  return { node: card("Early warning score", controls, node), show };
}

function readingForm(patient) {
  const number = ([name, { label, units }]) => [
    field(units.length > 1 ? label : `${label} (${units[0]})`, { name, inputmode: "decimal", required: false }),
    units.length > 1 && field(`${label}'s unit`, { name: `${name}.unit`, options: units.map((unit) => [unit, unit]) }),
  ];
  const { systolic_mmhg, diastolic_mmhg, weight_kg, temperature_c, ...others } = NUMBERS;
  return {
    title: `A reading for ${patient.name}`,
    fields: [
      el(
        "fieldset.pair",
        el("legend", "Fill in what you have"),
        Object.entries({ systolic_mmhg, diastolic_mmhg, weight_kg, temperature_c, ...others }).map(number),
        field("Air or oxygen", { name: "on_oxygen", options: OXYGEN, required: false }),
        field("Consciousness", { name: "consciousness", options: Object.entries(CONSCIOUSNESS), required: false }),
      ),
      field(`Taken at (${ownZone})`, { name: "time", type: "datetime-local", required: false, hint: "Empty is now." }),
    ],
    action: (values) =>
      api.post(`patients/${patient.id}/readings`, { ...readingOf(values), time: values.time ? iso(values.time) : null }),
  };
}

function readingWords(reading) {
  const { systolic_mmhg: upper, diastolic_mmhg: lower, consciousness, on_oxygen: onOxygen } = reading;
  const numbers = Object.entries(NUMBERS).filter(([name]) => reading[name] !== null && !name.endsWith("mmhg"));
  return [
    upper !== null && `Blood pressure ${Math.round(upper)}/${Math.round(lower)} mmHg`,
    ...numbers.map(([name, { label, units }]) => `${label} ${amount(reading[name], units[0])}`),
    consciousness && CONSCIOUSNESS[consciousness],
    onOxygen !== null && `On ${onOxygen ? "oxygen" : "air"}`,
  ].filter(Boolean);
}

export function readingsTab({ patient, signal }) {
  const changed = () => Promise.all([score.show(), list.refresh()]);
  const strikeOut = (reading) => () => ({
    title: "Strike this reading out?",
    intro: `${readingWords(reading).join(", ")}. It stays listed, and no longer counts.`,
    fields: [field("Reason", { name: "reason", maxlength: 2000 })],
    submit: "Strike out",
    action: (values) => api.post(`readings/${reading.id}/strike-out`, values),
  });
  const enter = mayChange() && formButton("Enter a reading…", () => readingForm(patient), changed, "primary");
  const score = scoreCard(patient.id, signal, enter);
  const list = table({
    source: paged(`patients/${patient.id}/readings`),
    advice: "No readings yet. They come from a cuff, a scale or the like, from the patient's phone, or from you.",
    columns: {
      When: (reading) => [moment(reading.time), reading.time_is_estimated && tag("Time estimated")],
      Reading: (reading) => el(reading.struck_at ? "s.lines" : "span.lines", readingWords(reading).join("\n")),
      Source: (reading) => reading.entered_by_name ?? plain(SOURCES[reading.source]),
      Actions: (reading) =>
        reading.struck_at
          ? `Struck out${reading.struck_reason ? `: ${reading.struck_reason}` : ""}`
          : mayChange() && formButton("Strike out…", strikeOut(reading), changed),
    },
  });
  repeat(list.refresh, 10 * SECOND, signal);
  return [score.node, card("Readings", [], list.node)];
}
