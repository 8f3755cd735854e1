// States over time: a row for each, marked where it held.

import { el } from "../dom.js";
import { HOUR, MINUTE, minuteOf, SECOND } from "../time.js";

export const WINDOW = 10 * SECOND;

export function duration(length) {
  if (length < MINUTE) return `${Math.round(length / SECOND)} s`;
  const minutes = Math.round(length / MINUTE);
  return minutes * MINUTE < HOUR ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function runs(windows) {
  const joined = [];
  for (const end of windows.map((window) => Date.parse(window.time))) {
    if (joined.at(-1)?.end === end - WINDOW) joined.at(-1).end = end;
    else joined.push({ start: end - WINDOW, end });
  }
  return joined;
}

/** `rows` are a name, the windows in which it held, and the words for its total. An empty row is left out. */
export function lanes(rows, from, to) {
  const share = (length) => `${(100 * length) / (to - from)}%`;
  function mark({ start, end }) {
    const node = el("span");
    Object.assign(node.style, { left: share(start - from), width: share(end - start) });
    return node;
  }
  const lane = ([name, windows, total = duration(windows.length * WINDOW)]) => [
    el("div.lane-name", el("span", name), el("span.quiet", total)),
    el("div.lane", runs(windows).map(mark)),
  ];
  const times = [from, (from + to) / 2, to].map((time) => el("span", minuteOf(time)));
  return el("div.lanes", rows.filter(([, windows]) => windows.length).map(lane), el("div.lane-times.quiet", times));
}
