// The bar on every page that tells of urgent alerts and of a lost connection. Its height is fixed, so nothing shifts.

import { el, redraw } from "../dom.js";
import { connection } from "../live/connection.js";
import { byUrgency, endedUnseen, isUrgent, isWaiting } from "../live/urgency.js";
import { beds, onTick } from "../live/ward.js";
import { secondOf } from "../time.js";
import { counted, kindOf } from "../words.js";
import { sound } from "./sound.js";
import { setTitleWarning } from "./title.js";

const MOST_NAMED = 3;

function status() {
  if (connection.state === "lost") {
    const since = connection.loaded ? ` since ${secondOf(connection.heardAt)}` : "";
    return { tone: "lost", headline: "Connection lost", detail: `Not receiving alerts${since}. Retrying…` };
  }
  if (connection.state === "connecting") return { tone: "connecting", headline: "Connecting…" };
  const alerts = [...beds.values()].flatMap((bed) => bed.alerts);
  const urgent = alerts.filter(isUrgent).sort(byUrgency);
  if (urgent.length) {
    const named = (alert) => [alert.id, `${kindOf(alert).name}: ${beds.get(alert.patient_id).name}`];
    return {
      tone: "urgent",
      headline: counted(urgent.length, "urgent alert"),
      links: urgent.slice(0, MOST_NAMED).map(named),
    };
  }
  const others = alerts.filter((alert) => isWaiting(alert) || endedUnseen(alert));
  const detail = others.length ? `No urgent alerts, ${counted(others.length, "other")} to look at` : "No urgent alerts";
  return { tone: "calm", headline: "Live", detail };
}

export function statusBar(signal) {
  const [alarming, calm] = [el("div", { role: "alert" }), el("div")];
  const bar = el("div.status", alarming, calm);
  onTick(() => {
    const { tone, headline, detail, links = [] } = status();
    const pattern = { urgent: "urgent", lost: "unwatched" }[tone];
    const content = () => [
      el("strong", headline),
      detail && el("span", detail),
      links.map(([id, text]) => el("a", { href: `#/alerts/${id}` }, text)),
    ];
    redraw(alarming, pattern ? [headline, detail, links] : null, () => pattern && content());
    redraw(calm, pattern ? null : [headline, detail], () => !pattern && content());
    if (document.body.dataset.status !== tone) document.body.dataset.status = tone;
    setTitleWarning(pattern ? headline : "");
    if (pattern) sound(pattern);
  }, signal);
  return bar;
}
