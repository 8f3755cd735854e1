// Starting and describing silences and planned pauses.

import * as api from "../api.js";
import { refreshWard } from "../live/connection.js";
import { minuteOf } from "../time.js";
import { kindOf, KINDS } from "../words.js";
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
  return `${silence.kind ? `${kindOf(silence).name} silenced` : "Paused"} until ${minuteOf(silence.until)}`;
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
