// The form that changes a patient's limits, or those that a team's new patients start with.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { agrees } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { kindOf, METRICS, PRESETS } from "../../words.js";
import { readCoverage, stateWords } from "./coverage.js";
import { DURATIONS, RANGES } from "./limit-words.js";
import { lookBack } from "./look-back.js";
import { readRules, ruleChanges, ruleFields } from "./rules.js";

const SIDES = ["low", "high"];

function fieldsOf(limits, coverage, zone) {
  const hintFor = (kind) => (!coverage || coverage[kind].reason === "switched_off" ? null : stateWords(coverage[kind]));
  const number = (label, kind, more) => field(label, { type: "number", step: "any", hint: hintFor(kind), ...more });
  const pair = ([name, { max, sides }]) =>
    el(
      "fieldset.pair",
      el("legend", `${METRICS[name].name} (${METRICS[name].unit})`),
      ["Low", "High"].map((label, index) => {
        const value = limits[name][index];
        return number(label, sides[index].kind, { name, value, min: 0, max, required: false, placeholder: "off" });
      }),
    );
  const duration = ([key, { name, kind, min, max }]) =>
    number(`${name} (s)`, kind, { name: key, value: limits[key], min, max });
  const options = [
    ["false", "No alert"],
    ["true", "Alert, if the bed has a sensor"],
  ];
  const hour = (side, index) =>
    field(side, { name: "bed_exit_hours", type: "time", value: limits.bed_exit_hours?.[index], required: false });
  return [
    field("Preset", { name: "preset", options: Object.entries(PRESETS), value: limits.preset }),
    Object.entries(RANGES).map(pair),
    Object.entries(DURATIONS).map(duration),
    field("Leaving the bed", { name: "bed_exit", options, value: String(limits.bed_exit), hint: hintFor("bed_exit") }),
    el("fieldset.pair", el("legend", `Hours (${zone} time; empty for all day)`), ["From", "Until"].map(hour)),
  ];
}

function enteredIn(data) {
  const hours = data.getAll("bed_exit_hours");
  if (hours.some(Boolean) && !hours.every(Boolean)) throw new Error("Give both hours, or neither.");
  const entered = { bed_exit: data.get("bed_exit") === "true", bed_exit_hours: hours[0] ? hours : null };
  entered.preset = data.get("preset");
  for (const key of Object.keys(DURATIONS)) entered[key] = Number(data.get(key));
  for (const key of Object.keys(RANGES)) {
    const [low, high] = (entered[key] = data.getAll(key).map((text) => (text === "" ? null : Number(text))));
    if (low !== null && high !== null && low >= high)
      throw new Error(`${METRICS[key].name}: the low limit must be below the high one.`);
  }
  return entered;
}

/** Only the sides that were changed, so that a colleague's change meanwhile is not undone. */
function changesFrom(limits, entered) {
  const changes = {};
  for (const [key, value] of Object.entries(entered)) {
    if (String(value) === String(limits[key])) continue;
    if (Array.isArray(value) && limits[key]) {
      const sides = (key in RANGES ? SIDES : ["from", "until"]).map((side, index) => [side, value[index]]);
      changes[key] = Object.fromEntries(sides.filter(([, side], index) => side !== limits[key][index]));
    } else changes[key] = value;
  }
  return changes;
}

function doubtAbout(value, { kind, usual: [least, most] }, unit) {
  const { name } = kindOf({ kind });
  if (value === null) return `${name}: this switches the alarm off.`;
  if (value === undefined || (least <= value && value <= most)) return null;
  const effect = "The alarm may never come, or never stop.";
  return `${name}: ${value} ${unit} is outside the usual ${least} to ${most} ${unit}. ${effect}`;
}

function doubtsAbout(changes) {
  const ofRanges = Object.entries(RANGES).flatMap(([key, { sides }]) =>
    sides.map((side, index) => doubtAbout(changes[key]?.[SIDES[index]], side, METRICS[key].unit)),
  );
  const ofDelays = Object.entries(changes.delays_s ?? {}).map(
    ([kind, delay]) =>
      delay > 0 && kindOf({ kind }).metric === "heart_rate" && `${kindOf({ kind }).name}: it may take over 10 s.`,
  );
  const ofDurations = Object.entries(DURATIONS).map(([key, duration]) => doubtAbout(changes[key], duration, "s"));
  return [...ofRanges, ...ofDurations, ...ofDelays].filter(Boolean);
}

const allChanges = (limits, data) => ({ ...changesFrom(limits, enteredIn(data)), ...ruleChanges(limits, data) });

function saving(path, limits) {
  return async (_, data) => {
    const changes = allChanges(limits, data);
    const points = doubtsAbout(changes);
    if (points.length && !(await agrees({ title: "Is this meant?", points, yes: "Save anyway", no: "Go back" })))
      throw new Error("Nothing was saved.");
    return api.patch(path, changes);
  };
}

export async function limitsForm(patient) {
  const path = `patients/${patient.id}/limits`;
  const [limits, coverage, rules] = await Promise.all([api.get(path), readCoverage(patient.id), readRules()]);
  const past = lookBack(patient, () => allChanges(limits, new FormData(past.node.closest("form"))));
  const fields = [fieldsOf(limits, coverage, patient.time_zone), ruleFields(rules, limits)];
  return {
    title: `Limits for ${patient.name}`,
    intro: "An empty field switches that alert off.",
    fields: [el("div.fields", { oninput: past.start }, fields), past.node],
    action: saving(path, limits),
  };
}

export async function teamLimitsForm(team) {
  const path = `teams/${team.id}/limits`;
  const [limits, rules] = await Promise.all([api.get(path), readRules()]);
  return {
    title: `Limits for new patients of ${team.name}`,
    intro: "No present patient's limits change. An empty field switches that alert off.",
    fields: [fieldsOf(limits, null, "the patient's"), ruleFields(rules, limits)],
    action: saving(path, limits),
  };
}
