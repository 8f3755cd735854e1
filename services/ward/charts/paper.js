// An ECG as on paper: 25 mm/s and 10 mm/mV, in as many rows as it takes. It is drawn in millimetres.

import { el, fill, setText, svg } from "../dom.js";
import { MINUTE, moment, SECOND, secondIn, secondOf } from "../time.js";

const MM_PER_MS = 25 / SECOND;
const MM_PER_MV = 10;
const PX_PER_MM = 96 / 25.4;
const [LEFT, ABOVE, BELOW] = [8, 5, 5]; // room for the 1 mV step, the beats' labels and the times
const HEIGHTS = [25, 60];
const NUDGE = 10; // ms for an arrow key
const MV_IN = { v: 1000, mv: 1, uv: 0.001, "\u00b5v": 0.001, "\u03bcv": 0.001 };
const LETTERS = { normal: "N", supraventricular: "S", ventricular: "V", unknown: "?" };
const HOW_TO_MEASURE = "Calipers: drag, or click twice.";

/** The segments in millivolts, if all of them say what they are in. */
export function inMillivolts(segments) {
  const factorOf = ({ unit }) => MV_IN[unit?.toLowerCase()];
  if (!segments.every(factorOf)) return segments.map((segment) => ({ ...segment, unit: null }));
  const scaled = (segment) => segment.samples.map((value) => value && value * factorOf(segment));
  return segments.map((segment) => ({ ...segment, unit: "mV", samples: scaled(segment) }));
}

const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))];
const known = (values) => Float64Array.from(values.filter((value) => value !== null)).sort();
const swingOf = (sorted) => quantile(sorted, 0.998) - quantile(sorted, 0.002);
const range = (from, to, step) => Array.from({ length: Math.ceil((to - from) / step) }, (_, at) => from + at * step);

function grid(width, height, step, name) {
  const lines = [
    ...range(0, width + 0.5, step).map((x) => `M${x} 0V${height}`),
    ...range(0, height + 0.5, step).map((y) => `M0 ${y}H${width}`),
  ];
  return svg("path", { class: name, d: lines.join("") });
}

/** `show` takes what `timeChart` does, with the `unit`, and `beats` that have a `time` and a `label`. */
export function paperChart({ title, zone, signal }) {
  const [scale, readout, notice] = [el("span.quiet"), el("output"), el("p.notice")];
  const sheet = el("div.paper", { role: "img", tabindex: 0, onpointerdown, onpointermove, onpointerup, onkeydown });
  const caption = el("figcaption", el("span", el("strong", title), " ", scale), readout);
  const node = el("figure.chart", caption, el("div.plot", sheet, notice));
  const clock = zone ? (time) => secondIn(zone, time) : secondOf;
  let [view, rows, legs, height, fitted] = [null, [], [], HEIGHTS[0], null];
  let dragging = false;

  /** Without a unit, the first beats set the scale. It changes only when they no longer fit, or have shrunk much. */
  function gainFor(swing) {
    if (view.unit) return MM_PER_MV;
    const least = Math.max(swing, swing < 0.01 ? 0.0005 : 0.5); // magnified noise looks like a signal
    if (!fitted || least > 3 * fitted || least < fitted / 20) fitted = least;
    return (0.6 * HEIGHTS[0]) / fitted;
  }

  function drawRow(from, length, gain) {
    const [times, values] = view.data;
    const own = [...times.keys()].filter((at) => times[at] >= from - 10 && times[at] <= from + length + 10);
    const sorted = known(own.map((at) => values[at]));
    const middle = (quantile(sorted, 0.002) + quantile(sorted, 0.998)) / 2;
    const [width, xOf] = [length * MM_PER_MS, (time) => ((time - from) * MM_PER_MS).toFixed(2)];
    const yOf = (value) => Math.min(Math.max(height / 2 - gain * (value - middle), 0), height).toFixed(2);
    const point = (at, index) =>
      values[at] === null ? "" : `${index && values[at - 1] !== null ? "L" : "M"}${xOf(times[at])} ${yOf(values[at])}`;
    const isHere = (time) => time >= from && time < from + length;
    const text = (name, time, y, words) => svg("text", { class: name, x: xOf(time), y }, words);
    const [first, last] = [(time) => Math.max(time, from), (time) => Math.min(time, from + length)];
    const beats = view.beats.filter(({ time }) => isHere(time));
    const seconds = range(Math.ceil(from / SECOND) * SECOND, from + length - 250, SECOND);
    const calipers = svg("path", { class: "calipers" });
    const size = [width + LEFT + 1, height + ABOVE + BELOW];
    const picture = svg(
      "svg",
      { width: `${size[0]}mm`, height: `${size[1]}mm`, viewBox: `${-LEFT} ${-ABOVE} ${size.join(" ")}` },
      grid(width, height, 1, "fine"),
      grid(width, height, 5, "bold"),
      (view.spans ?? [])
        .filter(([, start, end]) => last(end) > first(start))
        .map(([label, start, end]) => [
          svg("path", { class: "span", d: `M${xOf(first(start))} 0H${xOf(last(end))}V${height}H${xOf(first(start))}` }),
          text("mark", first(start) + 20, height - 1, label),
        ]),
      (view.moments ?? [])
        .filter(([, time]) => isHere(time))
        .map(([label, time]) => [
          svg("path", { class: "moment", d: `M${xOf(time)} 0V${height}` }),
          text("mark", time + 20, height - 1, label),
        ]),
      view.unit && svg("path", { class: "trace", d: `M${1 - LEFT} ${height - 5}h1v${-MM_PER_MV}h4v${MM_PER_MV}h1` }),
      svg("path", { class: "trace", d: own.map(point).join("") }),
      beats.map(({ time, label }) => text(label, time, -1, LETTERS[label] ?? "▼")),
      seconds.map((at) => text("time", at, height + 4, clock(at))),
      calipers,
    );
    return { picture, from, length, calipers, xOf, isHere };
  }

  function draw() {
    if (!view || !sheet.clientWidth) return;
    const sorted = known(view.data[1]);
    setText(notice, sorted.length ? "" : "No data in this period");
    const gain = sorted.length ? gainFor(swingOf(sorted)) : 1;
    if (sorted.length) height = Math.min(Math.max(height, 5 * Math.ceil((swingOf(sorted) * gain + 2) / 5)), HEIGHTS[1]);
    setText(scale, `25 mm/s, ${view.unit ? `${MM_PER_MV} mm/mV` : "height uncalibrated"}`);
    const fits = Math.max(Math.floor((sheet.clientWidth / PX_PER_MM - LEFT - 1) / MM_PER_MS / SECOND), 2) * SECOND;
    const length = Math.ceil((view.to - view.from) / Math.ceil((view.to - view.from) / fits) / 200) * 200;
    rows = range(view.from, view.to, length).map((from) => drawRow(from, length, gain));
    fill(sheet, rows.map((row) => row.picture));
    measure(legs);
  }

  function measure(times) {
    legs = times.every((time) => time >= view.from && time <= view.to) ? times : [];
    for (const { calipers, xOf, isHere } of rows) {
      const own = legs.filter(isHere).map(xOf);
      const bar = own[1] ? `M${own[0]} 2H${own[1]}` : "";
      calipers.setAttribute("d", own.map((x) => `M${x} 0V${height}`).join("") + bar);
    }
    const length = Math.round(Math.abs(legs[1] - legs[0]));
    setText(readout, length ? `${length} ms, or ${Math.round(MINUTE / length)} /min` : HOW_TO_MEASURE);
  }

  function timeAt({ clientX, clientY }) {
    const row = rows.findLast(({ picture }) => picture.getBoundingClientRect().top <= clientY) ?? rows[0];
    const { x } = new DOMPoint(clientX, clientY).matrixTransform(row.picture.getScreenCTM().inverse());
    return Math.min(row.from + Math.min(Math.max(x / MM_PER_MS, 0), row.length - 1), view.to);
  }

  function onpointerdown(event) {
    if (!rows.length) return;
    dragging = event.pointerType === "mouse"; // a finger that drags is scrolling
    sheet.setPointerCapture(event.pointerId);
    measure(legs.length === 1 ? [legs[0], timeAt(event)] : [timeAt(event)]);
  }

  function onpointermove(event) {
    if (dragging && Math.abs(timeAt(event) - legs[0]) > 2 * NUDGE) measure([legs[0], timeAt(event)]);
  }

  function onpointerup() {
    dragging = false;
  }

  /** The arrows move the second leg, and with Shift both. */
  function onkeydown(event) {
    const step = { ArrowLeft: -NUDGE, ArrowRight: NUDGE }[event.key];
    if (event.key === "Escape") measure([]);
    if (!step || !rows.length) return;
    event.preventDefault();
    const [one = view.from + SECOND, other = one] = legs;
    measure([one + step * event.shiftKey, other + step]);
  }

  let width = 0;
  const resizing = new ResizeObserver(([{ contentRect: box }]) => box.width !== width && draw((width = box.width)));
  resizing.observe(sheet);
  signal.addEventListener("abort", () => resizing.disconnect());

  function show(next) {
    view = next;
    sheet.ariaLabel = `${title} from ${moment(next.from)} to ${moment(next.to)}: ${next.summary}`;
    draw();
  }

  return { node, show };
}
