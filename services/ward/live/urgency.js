// What comes first, on tiles, among a patient's alerts and in the bar. A lower rank is more urgent.

import { SECOND } from "../time.js";
import { serverNow } from "./clock.js";

const STALE_AFTER = 10 * SECOND; // a vital comes every 2 s
const NO_PULSE = ["no_beats", "flat_signal"];
// No click moves an alert further down than from "waiting" to "unresolved". Only the signal does.
const ORDER = [
  "asystole waiting",
  "asystole unresolved",
  "high waiting",
  "high unresolved",
  "medium waiting", // a sensor that is off now matters more than an episode that is over
  "high past",
  "medium unresolved",
  "low waiting",
  "other alert",
  "no current value",
  "well",
  "never measured",
];
const RANKS = Object.fromEntries(ORDER.map((standing, rank) => [standing, rank]));

/** It is happening now, and nobody has taken it on. */
export const isWaiting = (alert) => alert.state === "open" && !alert.silenced && !alert.late;
export const isUrgent = (alert) => alert.priority === "high" && isWaiting(alert);
/** The signal still shows it, even if it was cleared by hand. */
export const goesOn = (alert) => alert.state !== "cleared" || Boolean(alert.recheck_at);
/** A high alert that ended before anyone saw it. The ward shows it until it is acknowledged. */
export const endedUnseen = (alert) =>
  alert.state === "cleared" && alert.priority === "high" && !alert.acknowledged_at && !alert.silenced;
/** It ended because nothing watches it any more, so the patient may be no better. */
export const isCutShort = ({ cleared_reason: reason }) =>
  Boolean(reason) && !["recovered", "by_user", "marked_false", "worsened", "struck_out"].includes(reason);
export const isStale = (vital) => serverNow() - vital.measuredAt > STALE_AFTER;
export const showsNoPulse = ({ vitals: { heart_rate: heart } }) => NO_PULSE.includes(heart?.reason) && !isStale(heart);

function alertRank(alert) {
  const isPast = alert.late || !(goesOn(alert) || isCutShort(alert));
  const standing = isPast ? "past" : isWaiting(alert) ? "waiting" : "unresolved";
  return RANKS[`${alert.kind} ${standing}`] ?? RANKS[`${alert.priority} ${standing}`] ?? RANKS["other alert"];
}

export const byUrgency = (a, b) => alertRank(a) - alertRank(b) || Date.parse(a.raised_at) - Date.parse(b.raised_at);

export function bedRank(bed) {
  if (bed.alerts.length) return Math.min(...bed.alerts.map(alertRank));
  const vitals = Object.values(bed.vitals);
  if (!vitals.length) return RANKS["never measured"];
  return showsNoPulse(bed) || vitals.every(isStale) ? RANKS["no current value"] : RANKS.well;
}

export const needsAttention = (bed) => bedRank(bed) < RANKS.well;
export const isWell = (bed) => bedRank(bed) === RANKS.well;
