// An alert in a line and in a table.

import { el, redraw, setText } from "../dom.js";
import { serverNow } from "../live/clock.js";
import { connection } from "../live/connection.js";
import { byUrgency, endedUnseen, isCutShort, isWaiting, isWell, showsNoPulse } from "../live/urgency.js";
import { beds, onAlert } from "../live/ward.js";
import { server } from "../shell/server-state.js";
import { moment, SECOND, span } from "../time.js";
import { amount, endingWords, kindOf, plain, PRIORITIES } from "../words.js";
import { tag } from "./controls.js";
import { paged, table } from "./table.js";

const MARKS = { high: "!!!", medium: "!!", low: "!" }; // as on bedside monitors

export function priorityMark({ priority }) {
  return el("span.mark", { role: "img", "aria-label": `${PRIORITIES[priority]} priority` }, MARKS[priority]);
}

function stateWords(alert) {
  if (alert.marked_false) return "Marked false";
  if (endedUnseen(alert)) return isCutShort(alert) ? `${endingWords(alert)}, unanswered` : "Ended unseen";
  return alert.state === "cleared" ? endingWords(alert) : plain(alert.state);
}

/** The words that say how an alert stands. */
function standing(alert) {
  const escalated = alert.escalated_at && alert.state === "open";
  return [
    alert.late && "Late",
    alert.doubtful && (alert.kind === "atrial_fibrillation" ? "Needs an ECG" : "Sensor may be off"),
    alert.recheck_at && "Still going on",
    alert.silenced && "Silenced",
    stateWords(alert),
    escalated && "Escalated",
  ].filter(Boolean);
}

export function standingTags(alert) {
  return standing(alert).map((word) => tag(word, isWaiting(alert) ? alert.priority : "neutral"));
}

/** A link that is filled while the alert waits for someone, and outlined after that. */
function alertLine(alert) {
  const words = standing(alert).filter((word) => word !== "Open");
  const note = el("small");
  const node = el(
    `a.alert-line.${alert.priority}`,
    { href: `#/alerts/${alert.id}` },
    priorityMark(alert),
    el("span.what", el("strong", kindOf(alert).name), note),
  );
  node.classList.toggle("waiting", isWaiting(alert));
  // A late alert is as old as its episode. A live one goes by the server's clock, as the gateway's may be wrong.
  const since = Date.parse(alert.late ? alert.onset : alert.raised_at);
  return { node, update: () => setText(note, [...words, `${span(serverNow() - since)} ago`].join(" · ")) };
}

function further(others) {
  const names = [...new Set(others.map((alert) => kindOf(alert).name))].join(", ");
  const href = `#/patients/${others[0].patient_id}/alerts`;
  return el("a.further", { href, title: names, "aria-label": `+${others.length} more: ${names}` }, `+${others.length}`);
}

/** "No alerts" reassures, so it is said only where an alert would have shown. */
function whyNone(bed) {
  if (server.faults.some((fault) => fault !== "analysis_late")) return "The server is not watching";
  if (!bed || connection.state !== "live") return "Alerts not known";
  if (showsNoPulse(bed)) return "No heartbeat found";
  return isWell(bed) ? "No alerts" : "No current readings";
}

/** A patient's `most` urgent alerts, and a link to the others. */
export function alertLines(most) {
  const node = el("div.alert-lines");
  let lines = [];
  function update(bed) {
    const alerts = bed?.alerts.toSorted(byUrgency) ?? [];
    const none = !alerts.length && whyNone(bed);
    redraw(node, [alerts, none], () => {
      lines = alerts.slice(0, most).map(alertLine);
      if (none) return el("p.quiet", none);
      return [lines.map((line) => line.node), alerts.length > most && further(alerts.slice(most))];
    });
    for (const line of lines) line.update();
  }
  return { node, update };
}

export function finding(alert) {
  const { unit } = kindOf(alert);
  if (alert.value === null || !unit) return "";
  return `${amount(alert.value, unit)}${alert.limit === null ? "" : ` (limit ${amount(alert.limit)})`}`;
}

/** Newest first, and kept current. */
export function alertTable({ query, withPatient, advice, signal }) {
  const list = table({
    source: paged("alerts", query),
    advice,
    columns: {
      Alert: (alert) =>
        el(`a.alert-name.${alert.priority}`, { href: `#/alerts/${alert.id}` }, priorityMark(alert), kindOf(alert).name),
      Patient: withPatient && ((alert) => patientLink(alert.patient_id)),
      Onset: (alert) => moment(alert.onset),
      Measured: finding,
      State: standingTags,
    },
  });
  let due = null;
  onAlert((alert) => {
    if (![undefined, alert.patient_id].includes(query().patient_id)) return;
    due ??= setTimeout(() => {
      due = null;
      list.refresh();
    }, SECOND);
  }, signal);
  return list;
}

export function patientLink(id, name = beds.get(id)?.name) {
  return name
    ? el("a", { href: `#/patients/${id}` }, name)
    : el("span.quiet", `Patient ${id.slice(0, 8)}`);
}
