// One episode on paper, to be confirmed, relabelled or rejected, with the way to the next.

import * as api from "../../api.js";
import { channelsOf, goToButton, waveformsView, WITH_BEATS } from "../../charts/waveforms.js";
import { el } from "../../dom.js";
import { followPatient } from "../../live/patient.js";
import { actions, button, card, facts, heading, switcher } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { tell } from "../../parts/toast.js";
import { calendarDate, iso, SECOND, secondIn, toWallClock } from "../../time.js";
import { mayChange } from "../../user.js";
import { amount } from "../../words.js";
import { lengthOf, reviewTags, RHYTHMS } from "./words.js";

const LENGTHS = [10, 30, 60].map((seconds) => [seconds * SECOND, `${seconds} s`]);
const BEFORE = 2 * SECOND;

/** The list also has the episodes that began earlier and still go on, so it is read until one began later. */
async function neighbour(episode, later) {
  const key = ({ start, id }) => `${iso(start)} ${id}`;
  const edge = later ? { from: episode.start } : { to: iso(Date.parse(episode.start) + 1), newest_first: true };
  const { items } = await api.get(`patients/${episode.patient_id}/rhythm-episodes`, { ...edge, limit: 20 });
  return items.find((other) => (later ? key(other) > key(episode) : key(other) < key(episode)));
}

function verdictButtons(episode, reload) {
  const judge = (verdict, kind) => api.put(`rhythm-episodes/${episode.id}/review`, { verdict, kind });
  function saved() {
    tell("Saved. The totals and the report follow.");
    reload();
  }
  const relabel = () => ({
    title: "What is it?",
    fields: [field("Rhythm", { name: "kind", options: Object.entries(RHYTHMS), value: episode.kind })],
    action: ({ kind }) => judge("confirmed", kind),
  });
  if (episode.verdict) return button("Take the review back", () => judge(null).then(saved));
  return [
    button("Confirm", () => judge("confirmed").then(saved), "primary"),
    formButton("Relabel…", relabel, saved),
    button("Reject", () => judge("rejected").then(saved)),
  ];
}

async function paperCard(episode, zone, signal) {
  const source = [episode.source.replace(/ \(\d+\)$/, ""), episode.needs_ecg ? "ppg" : "ecg"];
  const worn = (await channelsOf(episode.patient_id)).filter(([, kind]) => WITH_BEATS.includes(kind));
  const view = waveformsView(episode.patient_id, [...new Map([source, ...worn])], signal, zone);
  const [start, end] = [episode.start, episode.end].map(Date.parse);
  let [from, length] = [start - BEFORE, LENGTHS[0][0]];
  const show = () => view.show({ from, to: from + length, spans: [[RHYTHMS[episode.kind], start, end]] });
  const step = (label, place) => button(label, () => void show((from = place())));
  show();
  const steps = [
    step("Earlier", () => from - length + SECOND),
    step("Start", () => start - BEFORE),
    step("End", () => end + BEFORE - length),
    step("Later", () => from + length - SECOND),
  ];
  const goTo = goToButton(zone, () => from, (time) => show((from = time)));
  const lengths = switcher("Length", LENGTHS, length, (chosen) => show((length = chosen)));
  return card("Waveform", [el("div.switcher", steps), goTo, lengths], view.node);
}

export async function episodePage({ id, signal, reload }) {
  const episode = await api.get(`rhythm-episodes/${id}`);
  const patient = await followPatient(episode.patient_id, { signal, reload });
  const zone = patient.time_zone;
  const [before, after] = await Promise.all([neighbour(episode, false), neighbour(episode, true)]);
  const link = (other, label) => other && el("a.button", { href: `#/rhythms/${other.id}` }, label);
  const details = facts(
    ["Start", `${calendarDate(toWallClock(episode.start, zone, 10))}, ${secondIn(zone, episode.start)} (${zone})`],
    ["Length", lengthOf(episode)],
    episode.rate !== null && ["Rate", amount(episode.rate, "/min")],
    ["Channel", episode.source],
  );
  return [
    el("a.back", { href: `#/patients/${patient.id}/rhythm` }, "Rhythm"),
    heading(`${RHYTHMS[episode.kind]}: ${patient.name}`, link(before, "Previous finding"), link(after, "Next finding")),
    card("Finding", reviewTags(episode), details, mayChange() && actions(verdictButtons(episode, reload))),
    await paperCard(episode, zone, signal),
  ];
}
