// A patient's alert history, and the silences and pauses that they have had.

import * as api from "../../api.js";
import { el, redraw } from "../../dom.js";
import { endedUnseen } from "../../live/urgency.js";
import { beds, onTick } from "../../live/ward.js";
import { alarmLoadCard } from "../../parts/alarm-load.js";
import { alertTable } from "../../parts/alerts.js";
import { button, card } from "../../parts/controls.js";
import { paged, table } from "../../parts/table.js";
import { moment } from "../../time.js";
import { mayChange } from "../../user.js";
import { kindOf } from "../../words.js";

/** One night's upload can bring a dozen. It touches only those that its label counted, and none that is going on. */
function acknowledgeEnded(patient, signal) {
  const node = el("div");
  onTick(() => {
    const ids =
      beds
        .get(patient.id)
        ?.alerts.filter(endedUnseen)
        .map(({ id }) => id) ?? [];
    const acknowledge = () => Promise.all(ids.map((id) => api.post(`alerts/${id}/acknowledge`)));
    redraw(node, ids, () => ids.length > 1 && button(`Acknowledge the ${ids.length} that ended unseen`, acknowledge));
  }, signal);
  return node;
}

export function alertsTab({ patient, signal }) {
  const alerts = alertTable({
    query: () => ({ patient_id: patient.id }),
    advice: "This patient has had no alerts.",
    signal,
  });
  const silences = table({
    source: paged(`patients/${patient.id}/silences`),
    advice: "None so far.",
    columns: {
      What: (silence) => (silence.kind ? `${kindOf(silence).name} silenced` : "Planned pause"),
      From: (silence) => moment(silence.created_at),
      Until: (silence) => moment(silence.until),
      By: (silence) => silence.created_by_name,
      Reason: (silence) => silence.reason,
    },
  });
  return [
    card("Alert history", mayChange() && acknowledgeEnded(patient, signal), alerts.node),
    alarmLoadCard(() => ({ patient_id: patient.id })).node,
    card("Silences and pauses", [], silences.node),
  ];
}
