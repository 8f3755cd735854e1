// What comes first. A lower rank is more urgent.

import { SECOND } from "../time.js";
import { serverNow } from "./clock.js";

const STALE_AFTER = 10 * SECOND; // a vital comes every 2 s
const ORDER = [
  "asystole",
  "high open",
  "high acknowledged",
  "medium open", // a sensor that is off now matters more than an episode that is over
  "high past",
  "medium acknowledged",
  "low open",
  "other alert",
  "no current value",
  "well",
  "never measured",
];
const RANKS = Object.fromEntries(ORDER.map((standing, rank) => [standing, rank]));

const isPast = (alert) => alert.late || alert.state === "cleared";

/** It is happening now, and nobody has taken it on. */
export const isWaiting = (alert) => alert.state === "open" && !alert.silenced && !alert.late;
/** A high alert that ended before anyone saw it. The ward shows it until it is acknowledged. */
export const endedUnseen = (alert) =>
  alert.state === "cleared" && alert.priority === "high" && !alert.acknowledged_at && !alert.silenced;
/** It ended because nothing watches it any more, so the patient may be no better. */
export const isCutShort = ({ cleared_reason: reason }) =>
  Boolean(reason) && !["recovered", "by_user", "marked_false"].includes(reason);
export const isUrgent = (alert) => alert.priority === "high" && isWaiting(alert);
export const isStale = (vital) => serverNow() - vital.measuredAt > STALE_AFTER;

function alertRank(alert) {
  if (isUrgent(alert) && alert.kind === "asystole") return RANKS.asystole;
  const standing = alert.silenced ? "silenced" : isPast(alert) ? "past" : alert.state;
  return RANKS[`${alert.priority} ${standing}`] ?? RANKS["other alert"];
}

export const byUrgency = (a, b) => alertRank(a) - alertRank(b) || Date.parse(a.raised_at) - Date.parse(b.raised_at);

export function bedRank(bed) {
  if (bed.alerts.length) return Math.min(...bed.alerts.map(alertRank));
  const vitals = Object.values(bed.vitals);
  if (!vitals.length) return RANKS["never measured"];
  return vitals.every(isStale) ? RANKS["no current value"] : RANKS.well;
}

export const needsAttention = (bed) => bedRank(bed) < RANKS.well;
