// What the limits in a form would have raised in the last 7 days, beside what was raised.

import * as api from "../../api.js";
import { el, fill } from "../../dom.js";
import { SECOND } from "../../time.js";
import { amount, kindOf } from "../../words.js";

const AFTER_A_CHANGE = 0.5 * SECOND;
const EVERY = SECOND;

const pause = (length) => new Promise((resolve) => setTimeout(resolve, length));

function comparison({ items }) {
  const headings = ["Alert", "Raised", "With these"];
  const cells = (item) => [`${kindOf(item).name}, ${item.priority}`, item.raised, item.would_raise].map(String);
  const cell = (text, index) => el("td", { "data-label": headings[index] }, el("div", text));
  const heads = headings.map((heading) => el("th", heading));
  const rows = items.map((item) => el("tr", cells(item).map(cell)));
  return el("table", el("thead", el("tr", heads)), el("tbody", rows));
}

function outcome(found) {
  if (found.state === "failed") return el("p.problem", "The recordings could not be replayed.");
  const table = found.items.length > 0 && comparison(found);
  if (found.state === "running")
    return [el("label", "Replaying… ", el("progress", { max: 1, value: found.progress })), table];
  if (!found.replayed_hours) return el("p.quiet", "Nothing was recorded in the last 7 days.");
  const basis = `${amount(found.replayed_hours)} hours of recordings were replayed. No alert was sent.`;
  return [table || el("p", "No alerts, neither then nor with these limits."), el("p.quiet", basis)];
}

/** `changes` gives what the form would save, or throws. Gives the node, and what to call when the form has changed. */
export function lookBack(patient, changes) {
  const body = el("div", el("p.quiet", "Change a limit to see what it would have raised."));
  const node = el("section", { "aria-label": "The last 7 days" }, el("h3", "The last 7 days"), body);
  let latest = 0;
  async function start() {
    const turn = ++latest;
    const isWanted = () => turn === latest && node.isConnected;
    fill(body, el("label", "Replaying… ", el("progress")));
    try {
      await pause(AFTER_A_CHANGE);
      let found = isWanted() && (await api.post(`patients/${patient.id}/look-backs`, changes()));
      while (isWanted()) {
        fill(body, outcome(found));
        if (found.state !== "running") return;
        await pause(EVERY);
        found = isWanted() && (await api.get(`look-backs/${found.id}`));
      }
    } catch (error) {
      if (isWanted()) fill(body, el("p.problem", error.message));
    }
  }
  return { node, start };
}
