// A patient's alarm limits, and whether each is watched.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { card, facts, tag } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { tell } from "../../parts/toast.js";
import { mayChange } from "../../user.js";
import { kindOf, METRICS, PRESETS } from "../../words.js";
import { keptCurrent, readCoverage, stateWords } from "./coverage.js";
import { bedExitWords, DURATIONS, RANGES, rangeWords } from "./limit-words.js";
import { limitsForm } from "./limits-form.js";
import { readRules, ruleFacts } from "./rules.js";

/** One tag for the alarms of a limit, or one for each where they differ. */
function stateTags(items) {
  const differ = new Set(items.map(stateWords)).size > 1;
  return (differ ? items : items.slice(0, 1)).map((item) => {
    const words = differ ? `${kindOf(item).name}. ${stateWords(item)}` : stateWords(item);
    return el("div", tag(words, item.watched ? "neutral" : "medium"));
  });
}

function limitFacts([limits, coverage], zone) {
  const fact = (name, words, kinds) => [name, [words, stateTags(kinds.map((kind) => coverage[kind]))]];
  return facts(
    ["Preset", PRESETS[limits.preset]],
    ...Object.entries(RANGES).map(([key, { sides }]) => {
      const kinds = sides.filter((_, index) => limits[key][index] !== null).map(({ kind }) => kind);
      return fact(METRICS[key].name, rangeWords(limits[key], METRICS[key].unit), kinds);
    }),
    ...Object.entries(DURATIONS).map(([key, { name, kind }]) => fact(name, `${limits[key]} s`, [kind])),
    fact("Leaving the bed", bedExitWords(limits, zone), limits.bed_exit ? ["bed_exit"] : []),
  );
}

export async function limitsTab({ patient, signal, reload }) {
  const rules = await readRules();
  const read = () => Promise.all([api.get(`patients/${patient.id}/limits`), readCoverage(patient.id)]);
  function saved() {
    tell("The new limits are saved.");
    reload();
  }
  const show = (state) => [
    limitFacts(state, patient.time_zone),
    el("h3", "How urgent each alarm is, once its limit is passed"),
    ruleFacts(rules, state[0]),
  ];
  return card(
    "Alarm limits",
    mayChange() && formButton("Change the limits…", () => limitsForm(patient), saved, "primary"),
    keptCurrent(read, show, signal),
  );
}
