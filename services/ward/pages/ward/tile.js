// One patient on the ward. All tiles have one size, so that a change in one moves no other.

import { el, setText } from "../../dom.js";
import { isWaiting } from "../../live/urgency.js";
import { silencesOf } from "../../live/ward.js";
import { alertLines } from "../../parts/alerts.js";
import { scoreTag } from "../../parts/news2.js";
import { silenceWords } from "../../parts/silences.js";
import { vitalsView } from "../../parts/vitals.js";
import { PRIORITIES } from "../../words.js";
import { sparkline } from "./sparklines.js";

export function wardTile(id) {
  const href = `#/patients/${id}`;
  const [name, silences, vitals, trend] = [el("a", { href }), el("small.silences"), vitalsView(), sparkline()];
  const [alerts, score] = [alertLines(1), scoreTag()];
  const node = el(
    "li.tile",
    { "data-id": id },
    el("div.who", el("h2", name), score.node, silences),
    vitals.node,
    trend.node,
    alerts.node,
  );

  function update(bed) {
    const waiting = Object.keys(PRIORITIES).find((priority) =>
      bed.alerts.some((alert) => alert.priority === priority && isWaiting(alert)),
    );
    const classes = `tile ${waiting ?? ""}`;
    if (node.className !== classes) node.className = classes;
    setText(name, bed.name);
    const inForce = silencesOf(bed).map(silenceWords);
    setText(silences, `${inForce.length > 1 ? `(${inForce.length}) ` : ""}${inForce.join("; ")}`);
    silences.title = inForce.join("\n");
    vitals.update(bed);
    alerts.update(bed);
    score.update(bed);
  }

  return { id, node, trend, update };
}
