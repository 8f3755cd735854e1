// The ward as it is now: a snapshot from /v1/ward, kept current by the event stream.

import * as api from "../api.js";
import { SECOND } from "../time.js";
import { serverNow } from "./clock.js";
import { endedUnseen, goesOn } from "./urgency.js";

/** By patient id. Each vital also has `measuredAt`, by the server's clock. */
export const beds = new Map();

const news = new EventTarget();
let generation = 0;
let loading = Promise.resolve();
let heardWhileLoading = null;

/** Calls `listener` now, each second and at each change, until the signal aborts. */
export function onTick(listener, signal) {
  news.addEventListener("tick", listener, { signal });
  listener();
}

export function onAlert(listener, signal) {
  news.addEventListener("alert", (event) => listener(event.detail), { signal });
}

/** What was read earlier may be wrong now: a patient has left, or the stream was broken for a while. */
export function onOutdated(listener, signal) {
  news.addEventListener("outdated", () => listener(), { signal });
}

export const outdate = () => news.dispatchEvent(new Event("outdated"));
export const tick = () => news.dispatchEvent(new Event("tick"));

export function forgetWard() {
  generation += 1;
  beds.clear();
}

/** One load at a time, so that an older snapshot never replaces a newer one. */
export function loadWard() {
  loading = loading.catch(() => {}).then(load);
  return loading;
}

async function load() {
  const [askedIn, askedAt] = [generation, serverNow()];
  heardWhileLoading = [];
  try {
    const snapshot = await api.all("ward");
    if (askedIn !== generation) return;
    const before = new Map(beds);
    beds.clear();
    for (const bed of snapshot) {
      for (const [metric, vital] of Object.entries(bed.vitals)) {
        const known = before.get(bed.id)?.vitals[metric];
        vital.measuredAt = askedAt - vital.age_s * SECOND;
        if (known && (known.time === vital.time || known.measuredAt > vital.measuredAt)) bed.vitals[metric] = known;
      }
      beds.set(bed.id, bed);
    }
    heardWhileLoading.forEach(place);
    if ([...before.keys()].some((id) => !beds.has(id))) outdate();
  } finally {
    heardWhileLoading = null;
  }
  tick();
}

export function takeVital(vital, sentAt) {
  const bed = beds.get(vital.patient_id);
  if (bed) bed.vitals[vital.metric] = { ...vital, measuredAt: sentAt - vital.age_s * SECOND };
}

export function takeScore({ patient_id: id, news2 }) {
  if (beds.has(id)) beds.get(id).news2 = news2;
}

export function takeAlert(alert) {
  heardWhileLoading?.push(alert);
  place(alert);
  news.dispatchEvent(new CustomEvent("alert", { detail: alert }));
}

/** By the same rule as /v1/ward. */
function place(alert) {
  const bed = beds.get(alert.patient_id);
  if (!bed) return;
  bed.alerts = bed.alerts.filter(({ id }) => id !== alert.id);
  if (goesOn(alert) || endedUnseen(alert)) bed.alerts.push(alert);
}

/** The present by the clock that stamps this patient's samples, which need not be right. */
export function patientNow(patientId) {
  const vitals = Object.values(beds.get(patientId)?.vitals ?? {});
  const [newest] = vitals.sort((a, b) => b.measuredAt - a.measuredAt);
  return serverNow() + (newest ? Date.parse(newest.time) - newest.measuredAt : 0);
}

export const silencesOf = (bed) => bed.silences.filter(({ until }) => Date.parse(until) > serverNow());
