// A tab that sleeps sounds no alarm. This asks the browser to keep it running, and says when it may not or did not.

import { connection } from "../live/connection.js";
import { onTick } from "../live/ward.js";
import { moment, SECOND } from "../time.js";
import { caution } from "./cautions.js";
import { sound } from "./sound.js";
import { setTitleWarning } from "./title.js";

// A live page is woken by a heartbeat every 2 s. Otherwise it has only timers, which a hidden tab gets once a minute.
const LONGEST_GAP = { live: 15 * SECOND, other: 90 * SECOND };

function warnOfSleep() {
  const advice = isSecureContext ? "use a newer browser" : "open it over HTTPS";
  caution("lock", `In the background this tab may be put to sleep, and not sound. Keep it in view, or ${advice}.`);
}

/** Edge does not freeze a tab that holds a Web Lock. It is shared, so that every tab holds it. */
export function stayAwake() {
  const forEver = () => new Promise(() => {});
  if (navigator.locks) navigator.locks.request("vitalward.awake", { mode: "shared" }, forEver).catch(warnOfSleep);
  else warnOfSleep();
  if (document.wasDiscarded) caution("sleep", "The browser had closed this tab to save memory. It sounded no alerts.");
}

/** Only some browsers tell of a freeze, and none of a computer's sleep. A gap in the wall clock shows them all. */
export function noticeSleep(signal) {
  let [awakeAt, longestGap] = [Date.now(), LONGEST_GAP.other];

  function tellOfSleep() {
    caution("sleep", `This tab was asleep from ${moment(awakeAt)} to ${moment(Date.now())}, and sounded no alerts.`);
    sound("unwatched");
  }

  // The title is all that shows until it wakes.
  document.addEventListener("freeze", () => setTitleWarning("Asleep, no alerts"), { signal });
  document.addEventListener("resume", tellOfSleep, { signal });
  onTick(() => {
    if (Date.now() - awakeAt > longestGap) tellOfSleep();
    [awakeAt, longestGap] = [Date.now(), LONGEST_GAP[connection.state] ?? LONGEST_GAP.other];
  }, signal);
}
