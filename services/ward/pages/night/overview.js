// A whole night at a glance: stages, events and oxygen over one time axis, with the part that is zoomed in on.

import { el, svg } from "../../dom.js";
import { momentIn, SECOND } from "../../time.js";

const EPOCH = 30 * SECOND;
const STAGES = { wake: "Awake", rem: "REM", light: "Light", deep: "Deep" };
export const EVENTS = {
  obstructive_apnea: "Obstructive apnea",
  central_apnea: "Central apnea",
  mixed_apnea: "Mixed apnea",
  apnea: "Apnea, kind unknown",
  hypopnea: "Hypopnea",
  desaturation: "Desaturation",
  apnea_pattern: "Apnea pattern",
};

function stageRuns(stages, wanted, start) {
  const runs = [];
  stages.forEach((stage, index) => {
    if (stage !== wanted) return;
    if (stages[index - 1] !== wanted) runs.push({ start: start + index * EPOCH });
    runs.at(-1).end = start + (index + 1) * EPOCH;
  });
  return runs;
}

function oxygenLane(values, epochs) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return null;
  const floor = Math.min(80, 10 * Math.floor(Math.min(...known) / 10));
  const step = (value, at) => (value === null ? "" : `${values[at - 1] == null ? "M" : "L"}${at} ${100 - value}h1`);
  const size = { viewBox: `0 0 ${epochs} ${100 - floor}`, preserveAspectRatio: "none", "aria-hidden": true };
  const paths = [svg("path", { class: "level", d: `M0 10H${epochs}` }), svg("path", { d: values.map(step).join("") })];
  return [el("span", `SpO2, ${floor} to 100 %`), el("div.lane.oxygen", svg("svg", size, paths))];
}

/** `zoomTo` gets the time that was clicked. `showPeriod` marks the part that is zoomed in on. */
export function overview({ night, review, events, zone, zoomTo }) {
  const [start, end] = [Date.parse(night.start), Date.parse(night.end)];
  function place(node, from, to) {
    const share = (time) => (100 * (Math.min(Math.max(time, start), end) - start)) / (end - start);
    Object.assign(node.style, { left: `${share(from)}%`, width: `${share(to) - share(from)}%` });
    return node;
  }
  const mark = (span) => place(el("span"), span.start, span.end);
  const lane = (name, spans, style) => [el("span", name), el(`div.lane.${style}`, spans.map(mark))];
  const isStaged = night.stages.some((stage) => stage in STAGES);
  const ofKind = (kind) => events.filter((event) => event.kind === kind);
  const zoomed = el("span");
  function onclick({ currentTarget, clientX }) {
    const { left, width } = currentTarget.getBoundingClientRect();
    zoomTo(start + ((clientX - left) / width) * (end - start));
  }
  const times = [0, 0.5, 1].map((share) => el("span", momentIn(zone, start + share * (end - start))));
  const node = el(
    "div.night-overview",
    el(
      "div.night-lanes",
      isStaged && Object.entries(STAGES).map(([key, name]) => lane(name, stageRuns(night.stages, key, start), key)),
      review.kinds.map((kind) => lane(`${EVENTS[kind]} (${ofKind(kind).length})`, ofKind(kind), "events")),
      oxygenLane(review.lowest_spo2, (end - start) / EPOCH),
      el("div.night-zoomed", { onclick }, zoomed),
    ),
    el("div.lane-times.quiet", times),
  );
  return { node, showPeriod: (from, to) => place(zoomed, from, to) };
}
