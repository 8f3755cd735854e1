// The alerts of all the user's patients, newest first.

import { el } from "../dom.js";
import { wardLoaded } from "../live/connection.js";
import { alertTable } from "../parts/alerts.js";
import { heading, switcher } from "../parts/controls.js";

const STATES = [
  ["", "All"],
  ["open", "Open"],
  ["acknowledged", "Acknowledged"],
  ["cleared", "Cleared"],
];

export async function alertsPage({ signal }) {
  await wardLoaded(signal);
  let state = "";
  const advice = "No such alerts. New ones appear here by themselves.";
  const list = alertTable({ query: () => ({ state }), withPatient: true, advice, signal });
  const filter = switcher("State", STATES, state, (chosen) => {
    state = chosen;
    list.refresh();
  });
  return [heading("Alerts", el("a", { href: "#/alarm-load" }, "Alarm load"), filter), el("div.card", list.node)];
}
