// A patient's newest rates. A number is large only while it is current.

import { el, setText } from "../dom.js";
import { serverNow } from "../live/clock.js";
import { connection } from "../live/connection.js";
import { byUrgency, goesOn, isStale } from "../live/urgency.js";
import { serverIsBlind } from "../shell/server-state.js";
import { span } from "../time.js";
import { kindOf, METRICS, qualityWords, reasonWords, WARD_METRICS } from "../words.js";

const NO_NUMBER = "–";

/** Its state, what stands large, and two lines beneath. */
function reading(vital) {
  if (!vital) return ["absent", NO_NUMBER, "no reading", ""];
  const age = `${span(serverNow() - vital.measuredAt)} ago`;
  const value = vital.value === null ? null : String(Math.round(vital.value));
  if (isStale(vital) && serverIsBlind()) return ["stale", NO_NUMBER, "not watched", age];
  if (isStale(vital) || connection.state !== "live")
    return ["stale", NO_NUMBER, value ? `was ${value}` : "no data", age];
  if (value === null) return ["missing", NO_NUMBER, reasonWords(vital.reason), ""];
  return ["current", value, qualityWords(vital.quality), age];
}

function vitalView(metric) {
  const { name, unit } = METRICS[metric];
  const lines = [el("b"), el("small"), el("small")];
  const node = el(
    "div.vital",
    { "data-metric": metric },
    el("dt", name),
    el("dd", lines[0], el("span", unit), lines.slice(1)),
  );
  function update(bed) {
    const [state, ...texts] = reading(bed?.vitals[metric]);
    const alarm = bed?.alerts.toSorted(byUrgency).find((alert) => goesOn(alert) && kindOf(alert).metric === metric);
    const classes = `vital ${state}${alarm ? ` alarmed ${alarm.priority}` : ""}`;
    if (node.className !== classes) node.className = classes;
    lines.forEach((line, index) => setText(line, texts[index]));
  }
  return { node, update };
}

export function vitalsView() {
  const views = WARD_METRICS.map(vitalView);
  return {
    node: el(
      "dl.vitals",
      views.map(({ node }) => node),
    ),
    update: (bed) => views.forEach((view) => view.update(bed)),
  };
}
