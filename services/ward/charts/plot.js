// A time chart with uPlot. Times are in milliseconds, and null is a gap.

import { el, setText } from "../dom.js";
import { DAY, dayOf, MINUTE, minuteOf, moment, SECOND, secondIn, secondOf } from "../time.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

export const COLOURS = { line: "#0f6674", band: "#0f667430", mark: "#b3261e", text: "#55636b", grid: "#e8edef" };
const FONT_PX = 12;
const AXIS = {
  stroke: COLOURS.text,
  font: `${FONT_PX}px system-ui, sans-serif`,
  ticks: { show: false },
  grid: { stroke: COLOURS.grid, width: 1 },
};

function timeLabels(_plot, times, _axis, _space, step) {
  const isMidnight = (time) => minuteOf(time) === "00:00";
  const label = (time) => (step < MINUTE ? secondOf : step >= DAY || isMidnight(time) ? dayOf : minuteOf)(time);
  return times.map((time) => (time % SECOND ? "" : label(time)));
}

/** A value between two gaps has no line, and would not be seen without a dot. */
function loneValues(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((i) => values[i] !== null && values[i - 1] == null && values[i + 1] == null);
}

export const line = {
  stroke: COLOURS.line,
  width: 1.4,
  points: { show: true, size: 4, fill: COLOURS.line, filter: loneValues },
};

/** The values' range with a margin, and never narrower than `least`: magnified noise looks like a signal. */
function valueRange(low, high, least) {
  const [middle, half] = [(low + high) / 2, Math.max(high - low, least) * 0.6 || 1];
  return [middle - half, middle + half];
}

function drawMarks(plot, { moments = [], levels = [], beats = [], spans = [] }) {
  const { ctx, bbox } = plot;
  const px = uPlot.pxRatio;
  const [right, bottom] = [bbox.left + bbox.width, bbox.top + bbox.height];
  const xOf = (time) => plot.valToPos(time, "x", true);
  function rule(label, x0, y0, x1, y1) {
    ctx.beginPath();
    ctx.moveTo(x0, y0);
    ctx.lineTo(x1, y1);
    ctx.stroke();
    ctx.fillText(label, x0 + 4 * px, (x0 === x1 ? y1 : y0) - 3 * px);
  }
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, 0, bbox.width, bottom);
  ctx.clip();
  Object.assign(ctx, { font: `${FONT_PX * px}px system-ui, sans-serif`, textAlign: "left", textBaseline: "bottom" });
  Object.assign(ctx, { strokeStyle: COLOURS.mark, fillStyle: COLOURS.mark, lineWidth: px });
  ctx.setLineDash([5 * px, 4 * px]);
  for (const [label, time] of moments) rule(label, xOf(time), bbox.top, xOf(time), bottom);
  for (const [label, value] of levels) {
    const y = plot.valToPos(value, "y", true);
    rule(label, bbox.left, y, right, y);
  }
  for (const [label, from, to] of spans) {
    ctx.fillStyle = `${COLOURS.mark}18`;
    ctx.fillRect(xOf(from), bbox.top, xOf(to) - xOf(from), bbox.height);
    ctx.fillStyle = COLOURS.mark;
    ctx.fillText(label, Math.max(xOf(from), bbox.left) + 2 * px, bottom - 3 * px);
  }
  ctx.fillStyle = COLOURS.text;
  for (const x of beats.map(({ time }) => xOf(time))) ctx.fill(new Path2D(`M${x} ${bbox.top} l${-4 * px} ${-7 * px} h${8 * px} z`));
  ctx.restore();
}

/**
 * `show` takes `data`, `from` and `to`, and marks: `moments` and `levels` as pairs of a label and a place, `spans`
 * as a label with two times, and `beats`. With a `zone`, times are those of its clocks.
 * Its `unit` and `least` range replace those of the chart.
 */
export function timeChart({ title, unit = "", height, leastRange = 0, series = [line], bands, zone, signal }) {
  const [readout, notice, canvas] = [el("span.quiet"), el("p.notice"), el("div", { role: "img", "aria-label": title })];
  const unitName = el("span", unit);
  const caption = el("figcaption", el("span", el("strong", title), " ", unitName), readout);
  const node = el("figure.chart", caption, el("div.plot", canvas, notice));
  const clock = zone ? (time) => secondIn(zone, time) : moment;
  let view = { from: 0, to: SECOND };

  function rangeWithLevels(_plot, low, high) {
    const all = [low, high, ...(view.levels ?? []).map(([, value]) => value)];
    return low === null ? [0, 1] : valueRange(Math.min(...all), Math.max(...all), view.least || leastRange);
  }

  function readOut({ cursor: { idx }, data }) {
    const value = data[1]?.[idx];
    const words = () => `${Number(value.toPrecision(3))} ${view.unit ?? unit} at ${clock(data[0][idx])}`;
    setText(readout, value == null ? "" : words());
  }

  /** A coil counts near 20 MHz, so values far from zero are told from the lowest mark. */
  function valueLabels(_plot, values) {
    const isFar = Math.abs(values[0]) >= 1e4 && Math.abs(values[0]) > values.at(-1) - values[0];
    setText(unitName, `${view.unit ?? unit}${isFar ? `, above ${values[0].toLocaleString("en")}` : ""}`);
    return values.map((value) => (notice.textContent ? "" : Number((value - isFar * values[0]).toPrecision(6))));
  }

  const options = {
    width: 300,
    height,
    ms: 1,
    padding: [10, 26, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: { x: { range: () => [view.from, view.to] }, y: { range: rangeWithLevels } },
    axes: [
      { ...AXIS, size: 26, space: 70, values: zone ? (_plot, times) => times.map(clock) : timeLabels },
      { ...AXIS, size: 52, space: 26, values: valueLabels },
    ],
    series: [{}, ...series],
    bands,
    hooks: {
      draw: [(plot) => drawMarks(plot, notice.textContent ? { moments: view.moments } : view)],
      setCursor: [readOut],
    },
  };
  const plot = new uPlot(options, [[], ...series.map(() => [])], canvas);
  const resizing = new ResizeObserver(
    ([{ contentRect }]) => contentRect.width && plot.setSize({ width: contentRect.width, height }),
  );
  resizing.observe(canvas);
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    plot.destroy();
  });

  function show(next) {
    if (signal.aborted) return;
    view = next;
    const blank = !next.data[1].some((value) => value !== null);
    setText(notice, blank ? "No data in this period" : "");
    const summary = next.summary ? `: ${next.summary}` : "";
    canvas.ariaLabel = `${title} from ${moment(next.from)} to ${moment(next.to)}${summary}`;
    plot.setData(blank ? [[next.from, next.to], ...series.map(() => [null, null])] : next.data);
  }

  return { node, show };
}
