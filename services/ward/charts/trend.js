// One metric over a period: the mean of each step, in a band from its lowest to its highest value.

import * as api from "../api.js";
import { el } from "../dom.js";
import { partLoader } from "../loading.js";
import { iso, SECOND } from "../time.js";
import { amount, METRICS } from "../words.js";
import { COLOURS, line, timeChart } from "./plot.js";

const POINTS = 400;
const EDGE = { stroke: COLOURS.band, width: 1, points: { ...line.points, size: 3, fill: COLOURS.band } };

/** The lowest and the highest value in words, or null if there is none. */
export function extremes({ low, high }, unit, digits = 0) {
  const known = (values) => values.filter((value) => value !== null);
  if (!known(low).length) return null;
  return `${Math.min(...known(low)).toFixed(digits)} to ${Math.max(...known(high)).toFixed(digits)} ${unit}`;
}

/** `show` takes `from`, `to` and `moments` to mark. It never throws. */
export function trendView(patientId, metric, limits, signal) {
  const { name, unit, leastRange = 10, digits } = METRICS[metric];
  const bands = [{ series: [3, 2], fill: COLOURS.band }];
  const chart = timeChart({
    title: name,
    unit,
    height: 170,
    leastRange,
    series: [line, EDGE, EDGE],
    bands,
    signal,
  });
  const levels = limits.filter((limit) => limit !== null).map((limit) => [`Limit ${amount(limit)}`, limit]);

  const read = ({ from, to }) =>
    api.get("trends", { patient_id: patientId, metric, from: iso(from), to: iso(to), points: POINTS });

  function draw({ items: [trend] }, { from, to, moments }) {
    const times = trend.mean.map((_, index) => Date.parse(trend.start) + (index + 0.5) * trend.step_s * SECOND);
    const summary = extremes(trend, unit, digits);
    chart.show({ data: [times, trend.mean, trend.low, trend.high], from, to, moments, levels, summary });
  }

  const { problem, load } = partLoader({ warning: "This trend is not up to date.", read, draw });
  return { node: el("div", problem, chart.node), show: load };
}
