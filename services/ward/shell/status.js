// The bar on every page that tells of urgent alerts, and of whatever keeps alerts from arriving.
// Its height is fixed, so nothing shifts.

import { el, redraw } from "../dom.js";
import { connection } from "../live/connection.js";
import { byUrgency, endedUnseen, isUrgent, isWaiting } from "../live/urgency.js";
import { beds, onTick } from "../live/ward.js";
import { minuteOf, secondOf } from "../time.js";
import { counted, kindOf } from "../words.js";
import { followServer, server } from "./server-state.js";
import { sound } from "./sound.js";
import { setTitleWarning } from "./title.js";

const MOST_NAMED = 3;

const CAUSES = {
  unavailable: "The server or its database is down",
  disk_full: "The server's disk is full",
  not_storing: "The server receives no data",
  not_analysing: "The server analyses no data",
  not_alerting: "The server raises no alerts",
  analysis_late: "The server is behind with some patients",
};

/** Why silence does not mean that all is well, if it does not. */
function outage() {
  const [fault] = server.faults;
  if (fault) {
    const headline = fault === "analysis_late" ? "Alarms are late" : "Not watching";
    return { headline, detail: `${CAUSES[fault] ?? "The server has a fault"}. Call your administrator.` };
  }
  if (connection.state !== "lost" && server.answers) return null;
  const since = connection.loaded ? ` since ${secondOf(connection.heardAt)}` : "";
  return { headline: "Connection lost", detail: `Not receiving alerts${since}. Retrying…` };
}

function status() {
  const alerts = [...beds.values()].flatMap((bed) => bed.alerts);
  const urgent = connection.state === "live" ? alerts.filter(isUrgent).sort(byUrgency) : [];
  const named = (alert) => [`#/alerts/${alert.id}`, `${kindOf(alert).name}: ${beds.get(alert.patient_id).name}`];
  const links = urgent.slice(0, MOST_NAMED).map(named);
  const unwatched = outage();
  if (unwatched) {
    const detail = urgent.length ? null : unwatched.detail; // a patient in danger needs the room more
    return { ...unwatched, detail, links, tone: "lost", pattern: urgent.length ? "urgent" : "unwatched" };
  }
  if (connection.state === "connecting" || !server.asked) {
    return { tone: "connecting", headline: "Connecting…" };
  }
  if (urgent.length) {
    const detail = server.undeliveredSince && server.failing;
    return { tone: "urgent", pattern: "urgent", headline: counted(urgent.length, "urgent alert"), detail, links };
  }
  const others = alerts.filter((alert) => isWaiting(alert) || endedUnseen(alert));
  const detail = others.length ? `No urgent alerts, ${counted(others.length, "other")} to look at` : "No urgent alerts";
  if (!server.undeliveredSince) return { tone: "calm", headline: "Live", detail };
  return {
    tone: "undelivered",
    headline: server.failing,
    detail: `Alerts may show only here, since ${minuteOf(server.undeliveredSince)}. ${detail}`,
  };
}

export function statusBar(signal) {
  const [alarming, calm] = [el("div", { role: "alert" }), el("div")];
  const bar = el("div.status", alarming, calm);
  followServer(signal);
  onTick(() => {
    const { tone, pattern, headline, detail, links = [] } = status();
    const content = () => [
      el("strong", headline),
      detail && el("span", detail),
      links.map(([href, text]) => el("a", { href }, text)),
    ];
    redraw(alarming, pattern ? [headline, detail, links] : null, () => pattern && content());
    redraw(calm, pattern ? null : [headline, detail], () => !pattern && content());
    if (document.body.dataset.status !== tone) document.body.dataset.status = tone;
    setTitleWarning(pattern ? headline : "");
    if (pattern) sound(pattern);
  }, signal);
  return bar;
}
