// Which of a patient's alarms are watched now, and why the rest are not.

import * as api from "../../api.js";
import { el, redraw } from "../../dom.js";
import { card, facts, tag } from "../../parts/controls.js";
import { repeat, SECOND } from "../../time.js";
import { kindOf, plain } from "../../words.js";

const EVERY = 5 * SECOND;
const TECHNICAL = ["signal_lost", "poor_signal", "gateway_offline", "clock_skew", "analysis_stalled"];
const REASONS = {
  no_sensor: "no sensor for it",
  switched_off: "switched off",
  known: "marked as known",
  limit_out_of_range: "the sensor cannot measure past this limit",
  outside_hours: "outside its hours",
  gateway_revoked: "the gateway is revoked",
  server_not_watching: "the server is not watching",
  not_streaming: "the sensor is not sending",
  bed_empty: "the bed is empty",
  unreadable: "the signal cannot be read",
  no_reading_yet: "no reading yet",
  silenced: "silenced",
};
const BY_CHOICE = ["no_sensor", "switched_off", "known", "outside_hours"];

const NOT_KNOWN = "Not known what is watched: the server did not answer.";

export const stateWords = ({ watched, reason }) =>
  watched ? "Watched now" : `Not watched: ${REASONS[reason] ?? plain(reason).toLowerCase()}`;

/** Each kind's item, by its kind. */
export async function readCoverage(patientId) {
  const { items } = await api.get(`patients/${patientId}/coverage`);
  return Object.fromEntries(items.map((item) => [item.kind, item]));
}

/** A node that `build` keeps filled from what `read` gives. An old answer is never left standing. */
export function keptCurrent(read, build, signal) {
  const node = el("div", el("p.quiet", "Loading…"));
  async function show() {
    const state = await read().catch(() => null);
    redraw(node, state, () => (state ? build(state) : el("p.problem", NOT_KNOWN)));
  }
  repeat(show, EVERY, signal);
  return node;
}

function summary(coverage) {
  const items = Object.values(coverage).filter(({ kind }) => !TECHNICAL.includes(kind));
  const watched = items.filter((item) => item.watched);
  const names = (group) => group.map((item) => kindOf(item).name).join(", ");
  const gaps = [...new Set(items.map(({ reason }) => reason))].filter(Boolean).map((reason) => {
    const group = items.filter((item) => item.reason === reason);
    const words = stateWords(group[0]);
    return [BY_CHOICE.includes(reason) ? words : tag(words, "medium"), names(group)];
  });
  return facts(["Watched now", names(watched) || "Nothing"], ...gaps);
}

export function coverageCard(patientId, signal) {
  const body = keptCurrent(() => readCoverage(patientId), summary, signal);
  return card("What is watched", [], body);
}
