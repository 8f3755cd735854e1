// Webhooks: where events are sent, and which.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { card, tag } from "../../parts/controls.js";
import { formButton, showSecret } from "../../parts/dialog.js";
import { checkboxes, field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { plain, PRIORITIES } from "../../words.js";
import { readTeams } from "./teams.js";

const EVENTS = [
  "alert.raised",
  "alert.escalated",
  "alert.acknowledged",
  "alert.silenced",
  "alert.marked_false",
  "alert.cleared",
  "night.scored",
];

export const readWebhookTeams = () => readTeams("All teams");
export const filterWords = (terms) => terms?.map(plain).join(", ") ?? "All";

export function showWebhookSecret({ secret }) {
  const intro = "The receiver needs it to check each message's signature.";
  return showSecret({ title: "The webhook's secret", intro, secret, filename: "webhook-secret.txt" });
}

/** For a new webhook, or to change the filter of the one given. */
export function webhookForm(teams, webhook) {
  return {
    title: webhook ? "Change the filter" : "Add a webhook",
    fields: [
      !webhook && field("URL", { name: "url", type: "url", placeholder: "https://" }),
      checkboxes(
        "Events (all, if none is ticked)",
        "events",
        EVENTS.map((event) => [event, plain(event)]),
        webhook?.events,
      ),
      checkboxes("Priorities (all, if none is ticked)", "priorities", Object.entries(PRIORITIES), webhook?.priorities),
      teams.field(webhook?.team_id),
    ],
    action(values, data) {
      const ticked = (name) => (data.has(name) ? data.getAll(name) : null);
      const filter = { events: ticked("events"), priorities: ticked("priorities"), ...teams.chosen(values) };
      return webhook
        ? api.patch(`webhooks/${webhook.id}`, filter)
        : api.post("webhooks", { url: values.url, ...filter });
    },
  };
}

export async function webhooksTab() {
  const teams = await readWebhookTeams();
  const list = table({
    source: paged("webhooks"),
    advice: "No webhooks yet, so alerts reach only those who have this page open. Add one for your paging system.",
    columns: {
      URL: (webhook) => [
        el("a", { href: `#/setup/webhooks/${webhook.id}` }, webhook.url),
        webhook.disabled_at ? tag("Disabled", "medium") : webhook.failing_since && tag("Failing", "medium"),
      ],
      Events: (webhook) => filterWords(webhook.events),
      Priorities: (webhook) => filterWords(webhook.priorities),
      Team: (webhook) => teams.nameOf(webhook.team_id),
    },
  });
  const added = (webhook) => Promise.all([list.refresh(), showWebhookSecret(webhook)]);
  return card(
    "Webhooks",
    formButton("Add a webhook…", () => webhookForm(teams), added, "primary"),
    list.node,
  );
}
