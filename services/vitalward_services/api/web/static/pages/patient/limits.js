// A patient's alarm limits.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { card, facts } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { tell } from "../../parts/toast.js";
import { mayChange } from "../../user.js";
import { METRICS } from "../../words.js";

// The bounds are the server's.
const RANGES = { heart_rate: 350, respiration_rate: 150, spo2: 100 };
const DURATIONS = {
  asystole_s: { name: "Asystole: no heartbeat for", min: 2, max: 10 },
  apnea_s: { name: "Apnea: no breath for", min: 10, max: 120 },
};

function rangeWords([low, high], unit) {
  const sides = [low !== null && `below ${low}`, high !== null && `above ${high}`].filter(Boolean);
  return sides.length ? `Alert ${sides.join(" or ")} ${unit}` : "Off: no alerts";
}

function limitsForm(path, limits) {
  const number = (label, more) => field(label, { type: "number", step: "any", ...more });
  const pair = ([metric, max]) =>
    el(
      "fieldset.pair",
      el("legend", `${METRICS[metric].name} (${METRICS[metric].unit})`),
      ["Low", "High"].map((side, index) =>
        number(side, { name: metric, value: limits[metric][index], min: 0, max, required: false, placeholder: "off" }),
      ),
    );

  // Only what was changed is sent, so that a colleague's change to another limit is not undone.
  function action(values, data) {
    const entered = [
      ...Object.keys(RANGES).map((metric) => [
        metric,
        data.getAll(metric).map((text) => (text === "" ? null : Number(text))),
      ]),
      ...Object.keys(DURATIONS).map((key) => [key, Number(values[key])]),
    ];
    return api.patch(path, Object.fromEntries(entered.filter(([key, value]) => String(value) !== String(limits[key]))));
  }

  const durations = Object.entries(DURATIONS).map(([key, { name, ...bounds }]) =>
    number(`${name} (s)`, { name: key, value: limits[key], ...bounds }),
  );
  return {
    intro: "An empty field switches that alert off.",
    fields: [Object.entries(RANGES).map(pair), durations],
    action,
  };
}

export async function limitsTab({ patient, reload }) {
  const path = `patients/${patient.id}/limits`;
  const limits = await api.get(path);
  const describe = async () => ({ title: `Limits for ${patient.name}`, ...limitsForm(path, await api.get(path)) });
  function saved() {
    tell("The new limits are in force.");
    reload();
  }
  return card(
    "Alarm limits",
    mayChange() && formButton("Change the limits…", describe, saved, "primary"),
    facts(
      ...Object.keys(RANGES).map((metric) => [METRICS[metric].name, rangeWords(limits[metric], METRICS[metric].unit)]),
      ...Object.entries(DURATIONS).map(([key, { name }]) => [name, `${limits[key]} s`]),
    ),
  );
}
