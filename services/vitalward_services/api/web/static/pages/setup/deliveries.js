// One webhook, and what was sent to it.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { patientLink } from "../../parts/alerts.js";
import { actions, button, card, facts, tag } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { paged, table } from "../../parts/table.js";
import { tell } from "../../parts/toast.js";
import { moment, repeat, SECOND } from "../../time.js";
import { counted, plain } from "../../words.js";
import { filterWords, readWebhookTeams, showWebhookSecret, webhookForm } from "./webhooks.js";

function outcome(delivery) {
  if (delivery.delivered_at) return "Delivered";
  if (!delivery.next_attempt_at) return tag("Given up", "high");
  return delivery.attempts ? tag(`Next try ${moment(delivery.next_attempt_at)}`, "medium") : "Waiting";
}

function settingsCard(webhook, teams, reload) {
  const path = `webhooks/${webhook.id}`;
  const rotation = {
    title: "Make a new secret?",
    intro: "For a day, messages are signed with the old one too. Give the receiver the new one within that time.",
    action: () => api.post(`${path}/secret`),
  };
  const removal = {
    title: "Delete this webhook?",
    intro: "It gets no more events, not even those that are waiting.",
    action: () => api.remove(path),
  };
  return card(
    webhook.url,
    [],
    webhook.disabled_at &&
      el(
        "p.warning",
        `Disabled since ${moment(webhook.disabled_at)}, when the receiver answered 410. Nothing is sent.`,
      ),
    facts(
      ["Events", filterWords(webhook.events)],
      ["Priorities", filterWords(webhook.priorities)],
      ["Team", teams.nameOf(webhook.team_id)],
    ),
    actions(
      webhook.disabled_at && button("Put back into use", () => api.patch(path, {}).then(reload), "primary"),
      formButton("Change the filter…", () => webhookForm(teams, webhook), reload),
      confirmButton("Make a new secret", rotation, showWebhookSecret),
      confirmButton("Delete", removal, () => (location.hash = "#/setup/webhooks")),
    ),
  );
}

export async function deliveriesOfWebhook({ id, signal, reload }) {
  const [webhook, teams] = await Promise.all([api.find("webhooks", id), readWebhookTeams()]);
  const inUse = !webhook.disabled_at;
  async function send(route) {
    await api.post(`webhooks/${id}/${route}`);
    tell("It is on its way.");
    await list.refresh();
  }
  const list = table({
    source: paged(`webhooks/${id}/deliveries`),
    advice: "Nothing has been sent yet. Send a test to check the receiver.",
    columns: {
      When: (delivery) => moment(delivery.created_at),
      Event: (delivery) => plain(delivery.type),
      Patient: (delivery) => delivery.patient_id && patientLink(delivery.patient_id),
      Outcome: outcome,
      "Last answer": ({ attempts, status, error }) =>
        attempts > 0 && `${status ?? error ?? "None yet"} (${counted(attempts, "attempt")})`,
      Actions: inUse && ((delivery) => button("Resend", () => send(`deliveries/${delivery.id}/resend`))),
    },
  });
  repeat(list.refresh, 3 * SECOND, signal);
  return [
    settingsCard(webhook, teams, reload),
    card("Deliveries", inUse && button("Send a test", () => send("test"), "primary"), list.node),
  ];
}
