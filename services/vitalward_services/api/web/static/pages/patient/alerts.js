// A patient's alert history, and the silences and pauses that they have had.

import { alertTable } from "../../parts/alerts.js";
import { card } from "../../parts/controls.js";
import { paged, table } from "../../parts/table.js";
import { moment } from "../../time.js";
import { kindOf } from "../../words.js";

export function alertsTab({ patient, signal }) {
  const alerts = alertTable({ query: () => ({ patient_id: patient.id }), advice: "This patient has had no alerts.", signal });
  const silences = table({
    source: paged(`patients/${patient.id}/silences`),
    advice: "None so far.",
    columns: {
      What: (silence) => (silence.kind ? `${kindOf(silence).name} silenced` : "Planned pause"),
      From: (silence) => moment(silence.created_at),
      Until: (silence) => moment(silence.until),
      Reason: (silence) => silence.reason,
    },
  });
  return [card("Alert history", [], alerts.node), card("Silences and pauses", [], silences.node)];
}
