// When each alarm comes and how urgent it is: in words, and as fields of the form.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { facts } from "../../parts/controls.js";
import { field } from "../../parts/form.js";
import { kindOf, PRIORITIES } from "../../words.js";

const LOW_SIDE = ["bradycardia", "bradypnea", "low_spo2"];
const ALWAYS_HIGH = ["asystole", "ventricular_fibrillation", "call_for_help"];
const LONGEST_DELAY = 600;

export const readRules = async () => (await api.get("alarm-rules")).items;

const lengthWords = (seconds) => (seconds >= 120 && seconds % 60 === 0 ? `${seconds / 60} min` : `${seconds} s`);

function levelWords(kind, level) {
  const { unit } = kindOf({ kind });
  const side = LOW_SIDE.includes(kind) ? "under" : ["s", "points"].includes(unit) ? "from" : "over";
  const conditions = [
    level.past !== null && `${side} ${level.past} ${unit}`,
    level.after_s > 0 && `after ${lengthWords(level.after_s)}`,
    level.from_ecg_after_s !== null && "(at once from an ECG)",
    level.at_rest && "at rest",
    level.with_another && "with another vital sign past its limit",
    level.if_sure && "if the sensor has shown that it is on",
  ].filter(Boolean);
  return `${PRIORITIES[level.priority]} ${conditions.join(" ") || "at once"}`;
}

export function ruleFacts(rules, limits) {
  const fact = ({ kind, levels: [first, ...graver] }) => {
    const own = { priority: limits.priorities[kind] ?? first.priority, after_s: limits.delays_s[kind] ?? first.after_s };
    return [kindOf({ kind }).name, [{ ...first, ...own }, ...graver].map((each) => el("div", levelWords(kind, each)))];
  };
  return facts(...rules.filter(({ preset }) => preset === limits.preset).map(fact));
}

export function ruleFields(rules, limits) {
  const options = [["", "The preset's"], ...Object.entries(PRIORITIES)];
  const delay = { type: "number", min: 0, max: LONGEST_DELAY, required: false, placeholder: "the preset's" };
  const fields = ({ kind, takes_delay: takesDelay }) =>
    el(
      "fieldset.pair",
      el("legend", kindOf({ kind }).name),
      field("Priority", { name: `priorities.${kind}`, options, value: limits.priorities[kind], required: false }),
      takesDelay && field("Delay (s)", { name: `delays_s.${kind}`, value: limits.delays_s[kind], ...delay }),
    );
  const changeable = rules.filter(({ preset, kind }) => preset === limits.preset && !ALWAYS_HIGH.includes(kind));
  const note =
    "These hold at the patient's limit. The preset's graver levels stay. " +
    "Asystole, ventricular fibrillation and a call for help are always high.";
  return el("details", el("summary", "Priorities and delays"), el("p.quiet", note), changeable.map(fields));
}

/** Only the kinds that were changed. Null gives one back to the preset. */
export function ruleChanges(limits, data) {
  const changes = {};
  for (const [name, text] of data) {
    const [key, kind] = name.split(".");
    const value = text === "" ? null : key === "delays_s" ? Number(text) : text;
    if (kind && value !== (limits[key][kind] ?? null)) (changes[key] ??= {})[kind] = value;
  }
  return changes;
}
