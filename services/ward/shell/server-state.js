// Whether the server itself is watching. An open event stream does not show that.

import * as api from "../api.js";
import { onTick, tick } from "../live/ward.js";
import { SECOND } from "../time.js";

const ASK_EVERY = 2 * SECOND;
const ANSWER_WITHIN = 15 * SECOND; // longer than the server waits for its database
const UNAVAILABLE = 503;
const UNKNOWN = { faults: [], undeliveredSince: null, asked: false, answers: true };

/** `faults` are those of /v1/status, or `unavailable`. With none, the server is watching, if it `answers`. */
export const server = { ...UNKNOWN };

/** Whether the server is the reason that no numbers come, for every patient. */
export const serverIsBlind = () => server.faults.some((fault) => !["not_alerting", "analysis_late"].includes(fault));

export function followServer(signal) {
  Object.assign(server, UNKNOWN);
  let [asking, askedAt, failures] = [false, -Infinity, 0];

  async function ask() {
    [asking, askedAt] = [true, performance.now()];
    let status;
    try {
      status = await (await api.request("GET", "status", { signal: AbortSignal.timeout(ANSWER_WITHIN) })).json();
      failures = 0;
    } catch (error) {
      const waited = performance.now() - askedAt > ASK_EVERY;
      failures += waited ? 2 : 1; // one quick failure may be a replica that restarts
      if (failures > 1) status = { faults: error.status === UNAVAILABLE ? ["unavailable"] : [] };
    }
    asking = false;
    if (signal.aborted || !status) return;
    const { faults, undelivered_since: webhook, unreached_since: staff } = status;
    const undeliveredSince = (webhook ?? staff) ? Date.parse(webhook ?? staff) : null;
    const failing = webhook ? "Webhook failing" : "Mail or push failing";
    Object.assign(server, { faults, undeliveredSince, failing, asked: true, answers: failures === 0 });
    tick();
  }

  // On ticks, which the event stream keeps going where a hidden tab's timers are slowed.
  onTick(() => !asking && performance.now() - askedAt >= ASK_EVERY && ask(), signal);
}
