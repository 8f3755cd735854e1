// The small heart rate trend of each tile, fetched only for tiles that can be seen.

import * as api from "../../api.js";
import { extremes } from "../../charts/trend.js";
import { el, svg } from "../../dom.js";
import { serverNow } from "../../live/clock.js";
import { iso, MINUTE, repeat, SECOND } from "../../time.js";

const PERIOD_MIN = 15;
const POINTS = 90;
const HEIGHT = 30;
const LEAST_RANGE = 30; // a minute; a steady pulse should look steady
const FRESH_FOR = 15 * SECOND;
const MOST_PER_CALL = 100;

/** Each run of values is a line of its own, so gaps stay gaps. */
function outline(values) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const yOf = (value) => (HEIGHT * (0.5 - (value - (low + high) / 2) / Math.max(high - low, LEAST_RANGE))).toFixed(1);
  const point = (value, x) => (values[x - 1] == null ? `M${x} ${yOf(value)}h0` : `L${x} ${yOf(value)}`);
  return values.map((value, x) => (value === null ? "" : point(value, x))).join("");
}

export function sparkline() {
  const path = svg("path", {});
  const picture = svg("svg", {
    viewBox: `0 0 ${POINTS - 1} ${HEIGHT}`,
    preserveAspectRatio: "none",
    "aria-hidden": true,
  });
  const range = el("span");
  picture.append(path);
  function show(trend) {
    path.setAttribute("d", trend ? outline(trend.mean) : "");
    range.textContent = trend ? (extremes(trend, "") ?? "no data") : "not loaded";
  }
  return { node: el("div.sparkline", el("small", el("span", `Heart, ${PERIOD_MIN} min`), range), picture), show };
}

/** Gives a function to call with each new tile. */
export function feedSparklines(signal) {
  const [tiles, visible, fetchedAt] = [new WeakMap(), new Set(), new WeakMap()];
  const watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) visible[isIntersecting ? "add" : "delete"](tiles.get(target));
  });
  signal.addEventListener("abort", () => watcher.disconnect());

  async function fetchDue() {
    const now = serverNow();
    const due = [...visible].filter((tile) => !(now - fetchedAt.get(tile) < FRESH_FOR)).slice(0, MOST_PER_CALL);
    if (!due.length) return;
    for (const tile of due) fetchedAt.set(tile, now);
    const period = { from: iso(now - PERIOD_MIN * MINUTE), to: iso(now), points: POINTS };
    const query = { patient_id: due.map((tile) => tile.id), metric: "heart_rate", ...period };
    const trends = await api.all("trends", query).catch(() => []);
    for (const tile of due) tile.trend.show(trends.find((trend) => trend.patient_id === tile.id));
  }
  repeat(fetchDue, SECOND / 2, signal);

  return (tile) => {
    tiles.set(tile.node, tile);
    watcher.observe(tile.node);
  };
}
