// One webhook, and what was sent to it.

import * as api from "../../api.js";
import { el, redraw } from "../../dom.js";
import { patientLink } from "../../parts/alerts.js";
import { actions, button, card, facts, tag } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { tell } from "../../parts/toast.js";
import { iso, moment, repeat, SECOND } from "../../time.js";
import { counted, plain } from "../../words.js";
import { filterWords, readWebhookTeams, showWebhookSecret, webhookForm } from "./webhooks.js";

function outcome(delivery) {
  if (delivery.delivered_at) return "Delivered";
  if (!delivery.next_attempt_at) return tag(delivery.attempts ? "Given up" : "Kept, not sent", "high");
  return delivery.attempts ? tag(`Next try ${moment(delivery.next_attempt_at)}`, "medium") : "Waiting";
}

function troubleWords({ disabled_at: disabled, failing_since: failing }) {
  if (disabled) return `Disabled since ${moment(disabled)}, when the receiver answered 410. Events are kept, not sent.`;
  return failing && `Nothing has arrived since ${moment(failing)}. Once the receiver works, resend what was missed.`;
}

function resendButton(id, after) {
  const describe = () => ({
    title: "Resend what was missed",
    intro: "Every event that has not arrived is sent, oldest first. An old alert may page someone.",
    fields: [field("From", { name: "from", type: "datetime-local", required: false, hint: "Empty for all of them." })],
    submit: "Resend",
    action: ({ from }) => api.post(`webhooks/${id}/resend`, { from: from ? iso(from) : null }),
  });
  return formButton("Resend what was missed…", describe, ({ count }) => {
    tell(count ? `Sending ${counted(count, "event")}.` : "Nothing was missed.");
    return after();
  });
}

function settingsCard(webhook, trouble, teams, reload) {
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
    trouble,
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
  const trouble = el("div");
  async function showTrouble() {
    const words = troubleWords(await api.find("webhooks", id).catch(() => webhook));
    redraw(trouble, words, () => words && el("p.warning", words));
  }
  repeat(() => Promise.all([list.refresh(), showTrouble()]), 3 * SECOND, signal);
  const controls = inUse && [resendButton(id, list.refresh), button("Send a test", () => send("test"), "primary")];
  return [settingsCard(webhook, trouble, teams, reload), card("Deliveries", controls, list.node)];
}
