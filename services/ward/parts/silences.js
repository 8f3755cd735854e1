// Starting and describing silences and planned pauses.

import * as api from "../api.js";
import { el, redraw } from "../dom.js";
import { serverNow } from "../live/clock.js";
import { refreshWard } from "../live/connection.js";
import { beds, onTick, silencesOf } from "../live/ward.js";
import { dayOf, minuteOf } from "../time.js";
import { mayChange } from "../user.js";
import { kindOf, KINDS } from "../words.js";
import { button } from "./controls.js";
import { formButton } from "./dialog.js";
import { field } from "./form.js";

const DURATIONS = [
  [900, "15 minutes"],
  [1800, "30 minutes"],
  [3600, "1 hour"],
  [14_400, "4 hours"],
  [43_200, "12 hours"],
];

export function silenceWords(silence) {
  const what = silence.kind ? `${kindOf(silence).name} silenced` : "Paused";
  const day = dayOf(silence.until) === dayOf(serverNow()) ? "" : `${dayOf(silence.until)}, `;
  return `${what} until ${day}${minuteOf(silence.until)} by ${silence.created_by_name}`;
}

function silenceLine(silence) {
  const end = () => api.remove(`silences/${silence.id}`).then(refreshWard);
  return el(
    "p.remark.silence",
    el("span", el("strong", silenceWords(silence)), `: ${silence.reason}`),
    mayChange() && button("End now", end),
  );
}

/** A line for each of a patient's silences and pauses that is in force, kept current. */
export function silenceLines(patientId, signal) {
  const node = el("div");
  onTick(() => {
    const inForce = beds.has(patientId) ? silencesOf(beds.get(patientId)) : [];
    redraw(node, inForce, () => inForce.map(silenceLine));
  }, signal);
  return node;
}

function quietButton(label, path, { fields = () => [], ...options }) {
  const describe = () => ({
    ...options,
    fields: [
      fields(),
      field("Reason", { name: "reason", maxlength: 2000 }),
      field("For", { name: "duration_s", options: DURATIONS }),
    ],
    action: (values) => api.post(path, { ...values, duration_s: Number(values.duration_s) }),
  });
  return formButton(label, describe, refreshWard);
}

export function silenceButton(patient, kind) {
  const options = [["", "Choose…"], ...Object.entries(KINDS).map(([key, { name }]) => [key, name])];
  return quietButton("Silence…", `patients/${patient.id}/silences`, {
    title: `Silence one kind of alert for ${patient.name}`,
    intro:
      "Such alerts are still listed, but do not sound, page or escalate. One that outlasts the silence is raised then.",
    fields: () => field("Kind of alert", { name: "kind", options, value: kind }),
    submit: "Silence",
  });
}

export function pauseButton(patient) {
  return quietButton("Plan a pause…", `patients/${patient.id}/pauses`, {
    title: `Plan a pause for ${patient.name}`,
    intro: "For a shower or charging. A lost or poor signal raises no alert. Alarms about the patient still do.",
    submit: "Start the pause",
  });
}
