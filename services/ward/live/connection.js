// Keeps the event stream open, and knows whether what the page shows is live.

import * as api from "../api.js";
import { SECOND } from "../time.js";
import { isShownUser } from "../user.js";
import { serverNow, setServerTime } from "./clock.js";
import { beds, forgetWard, loadWard, onTick, outdate, takeAlert, takeScore, takeVital, tick } from "./ward.js";

const SILENT_FOR = 7 * SECOND; // three heartbeats
const RETRY_AFTER = 2 * SECOND;
const RELOAD_EVERY = 30 * SECOND; // for what no event or revision tells; on average, so that pages fall out of step
const GATHER_FOR = 50; // ms, so that a burst of events is drawn once
const ALERT_EVENTS = ["raised", "acknowledged", "escalated", "silenced", "marked_false", "cleared", "noted", "ended"];

/** `state` is `connecting`, `live` or `lost`. `heardAt` is the server's time at its last heartbeat. */
export const connection = { state: "connecting", heardAt: null, loaded: false };

/** Resolves once the ward has been read. */
export function wardLoaded(signal) {
  return new Promise((resolve) => onTick(() => connection.loaded && resolve(), signal));
}

/** After a change of the user's own. Should it fail, the stream's next reload makes up for it. */
export const refreshWard = () => loadWard().catch(() => {});

export async function followWard(signal) {
  Object.assign(connection, { state: "connecting", heardAt: null, loaded: false });
  const ticking = setInterval(tick, SECOND);
  signal.addEventListener("abort", () => {
    clearInterval(ticking);
    forgetWard();
  });
  while (!signal.aborted) {
    await followUntilBroken(signal);
    if (signal.aborted) return;
    connection.state = "lost";
    tick();
    api.doubtSession(); // a stream does not say why it failed; this finds a session that has ended
    await new Promise((resolve) => setTimeout(resolve, RETRY_AFTER));
  }
}

/** Each connection begins with a snapshot, which holds whatever still needs attention from the time without one. */
async function followUntilBroken(sessionSignal) {
  const attempt = new AbortController();
  const { signal } = attempt;
  const broken = () => attempt.abort();
  const source = new EventSource(api.url("events"));
  const on = (type, take) => source.addEventListener(type, (event) => take(JSON.parse(event.data)));
  let [first, reloading, reloadAt, gathering, heardByWallClock] = [true, false, 0, null, Date.now()];
  let loadedRevision = null;

  function tickSoon() {
    gathering ??= setTimeout(() => {
      gathering = null;
      tick();
    }, GATHER_FOR);
  }

  async function reload() {
    [reloading, reloadAt] = [true, serverNow() + RELOAD_EVERY * (0.5 + Math.random())];
    await loadWard().catch(broken);
    reloading = false;
    if (signal.aborted) return;
    if (connection.state === "lost") outdate();
    Object.assign(connection, { state: "live", loaded: true });
    tick();
  }

  on("heartbeat", ({ time, user, revision }) => {
    if (!isShownUser(user)) api.doubtSession();
    [connection.heardAt, heardByWallClock] = [Date.parse(time), Date.now()];
    setServerTime(connection.heardAt, { afresh: first });
    if (!reloading && (revision !== loadedRevision || serverNow() >= reloadAt)) {
      loadedRevision = revision;
      reload();
    }
    first = false;
    tickSoon(); // a hidden tab's interval can be slowed to once a minute, and it must still sound
  });
  on("vital", (vital) => takeVital(vital, connection.heardAt));
  on("news2", takeScore);
  for (const type of ALERT_EVENTS) {
    on(`alert.${type}`, (alert) => {
      takeAlert(alert);
      if (!first && !reloading && !beds.has(alert.patient_id)) reload();
      tickSoon();
    });
  }
  source.addEventListener("error", broken);
  sessionSignal.addEventListener("abort", broken, { signal });
  onTick(() => {
    // The wall clock is asked too, as it alone runs on while the computer sleeps.
    const silentFor = Math.max(first ? 0 : serverNow() - connection.heardAt, Date.now() - heardByWallClock);
    if (silentFor > SILENT_FOR) broken();
  }, signal);

  await new Promise((resolve) => signal.addEventListener("abort", resolve));
  source.close();
}
