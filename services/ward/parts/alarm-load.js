// How many alerts there are for each day of monitoring, how many are false, and how soon they are answered.

import * as api from "../api.js";
import { el, setText } from "../dom.js";
import { DAY, iso, SECOND, span } from "../time.js";
import { amount, kindOf, PRIORITIES } from "../words.js";
import { card, switcher } from "./controls.js";
import { listed, table } from "./table.js";

const PERIODS = [
  [1, "24 hours"],
  [7, "7 days"],
  [30, "30 days"],
];

const waitWords = (seconds) => (seconds === null ? "–" : span(seconds * SECOND));
const monitoredWords = (days) => (days < 1 ? amount(24 * days, "patient-hours") : amount(days, "patient-days"));

/** `whose` gives the query that names a patient or a team. Gives the card, and a function that reads it again. */
export function alarmLoadCard(whose, ...controls) {
  let days = 7;
  const basis = el("p.quiet");
  async function read() {
    const load = await api.get("alarm-load", { ...whose(), from: iso(Date.now() - days * DAY) });
    setText(basis, `In ${monitoredWords(load.patient_days)} of monitoring. Late alerts are left out.`);
    return load.items;
  }
  const list = table({
    source: listed(read),
    advice: "No alerts were raised in this period.",
    columns: {
      Alarm: (row) => (row.kind ? kindOf(row).name : el("strong", `All of ${row.priority} priority`)),
      Priority: (row) => PRIORITIES[row.priority],
      Alerts: (row) => String(row.alerts),
      "Per patient-day": (row) => (row.per_patient_day === null ? "–" : amount(row.per_patient_day)),
      "Marked false": (row) => `${Math.round(100 * row.marked_false_share)} %`,
      Acknowledged: (row) => `${row.acknowledged} of ${row.alerts}`,
      "Usual wait": (row) => waitWords(row.median_to_acknowledge_s),
      "Longest wait": (row) => waitWords(row.longest_to_acknowledge_s),
    },
  });
  const period = switcher("Period of the alarm load", PERIODS, days, (chosen) => {
    days = chosen;
    list.refresh();
  });
  return { node: card("Alarm load", [controls, period], basis, list.node), refresh: list.refresh };
}
