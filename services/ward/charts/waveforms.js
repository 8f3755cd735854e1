// A patient's channels over one period, with the heartbeats marked.

import * as api from "../api.js";
import { arrange, el, setText } from "../dom.js";
import { loader, partLoader } from "../loading.js";
import { formButton } from "../parts/dialog.js";
import { field } from "../parts/form.js";
import { fromWallClock, iso, MINUTE, SECOND, toWallClock } from "../time.js";
import { counted, plain } from "../words.js";
import { inMillivolts, paperChart } from "./paper.js";
import { timeChart } from "./plot.js";
import { joinSegments } from "./samples.js";

// The kinds that are not here have no usual unit or size, so each sensor's own last minutes set their scale.
const SCALES = {
  spo2: { unit: "%", leastRange: 10 },
  acceleration: { unit: "g", leastRange: 1 },
  heart_rate: { unit: "/min", leastRange: 20 },
  respiration_rate: { unit: "/min", leastRange: 10 },
};
const SCALED_BY = 2 * MINUTE;
const BREATH = 10 * SECOND; // holds a whole one
export const WITH_BEATS = ["ecg", "ppg", "rr_interval"];
const ASK_AGAIN_AFTER = 2.5 * SECOND; // a live view asks sooner by itself

/** Pairs of a name and a kind, from the devices that the patient has now. */
export async function channelsOf(patientId) {
  const devices = await api.all("devices", { patient_id: patientId });
  const channels = new Map(devices.flatMap((device) => Object.entries(device.channels)));
  return [...channels].sort(([, a], [, b]) => WITH_BEATS.includes(b) - WITH_BEATS.includes(a));
}

/** Two sensors can have a channel of one name, and their samples must not be drawn as one line. */
function byDevice(segments) {
  const ids = [...new Set(segments.map((segment) => segment.device_id))].sort();
  return ids.length ? ids.map((id) => segments.filter((segment) => segment.device_id === id)) : [[]];
}

/** A series for each sensor. Where a clock was put back, the samples that came last are those that alarms followed. */
async function readSensors(patientId, [channel, kind], period) {
  const segments = await api.all(`patients/${patientId}/waveforms`, { channel, ...period });
  return byDevice(segments.filter((segment) => !segment.superseded))
    .map((own) => (kind === "ecg" ? inMillivolts(own) : own))
    .map((own) => ({ data: joinSegments(own), unit: SCALES[kind]?.unit ?? own[0]?.unit ?? "" }));
}

/** The swing of its larger breaths or pulses. Drawn to that, the heart's ripple in an apnea stays a ripple. */
function usualSwing([times, values]) {
  const blocks = new Map();
  values.forEach((value, at) => {
    const block = Math.floor(times[at] / BREATH);
    const [low, high] = blocks.get(block) ?? [value, value];
    if (value !== null) blocks.set(block, [Math.min(low, value), Math.max(high, value)]);
  });
  const swings = Float64Array.from(blocks.values(), ([low, high]) => high - low).sort();
  return swings[Math.floor(0.75 * swings.length)] ?? 0;
}

/** `shown` gives the time to offer, and `show` takes the one that was chosen. */
export function goToButton(zone, shown, show) {
  const time = () =>
    field(`Time (${zone})`, { name: "at", type: "datetime-local", step: 1, value: toWallClock(shown(), zone, 19) });
  const action = ({ at }) => show(fromWallClock(at, zone));
  return formButton("Go to…", () => ({ title: "Go to a time", fields: [time()], submit: "Go", action }));
}

/** `show` takes `from`, `to` and `moments` or `spans` to mark. It never throws. */
export function waveformsView(patientId, channels, signal, zone) {
  const [strips, legend] = [el("div"), el("p.quiet.legend")];
  const [charts, swings] = [new Map(), new Map()];
  const hasBeats = channels.some(([, kind]) => WITH_BEATS.includes(kind));
  const marking = channels.some(([, kind]) => kind === "ecg")
    ? "Beats: N normal, S supraventricular, V ventricular, ? unclear, ▼ not labelled."
    : "▼ marks a heartbeat that was found.";
  if (hasBeats) legend.textContent = "Looking for the heartbeats…";

  function chartOf(name, kind, index) {
    const title = `${name.length <= 3 ? name.toUpperCase() : plain(name)}${index ? `, sensor ${index + 1}` : ""}`;
    const key = `${index} ${name}`;
    const make = kind === "ecg" ? paperChart : timeChart;
    if (!charts.has(key)) charts.set(key, make({ title, height: 130, ...SCALES[kind], zone, signal }));
    return charts.get(key);
  }

  // The samples do not wait for the beats: the newest are found only when they are asked for.
  let beats = [];
  let findingBeats = false;
  let draw = () => {};
  let wanted = null;
  let askingAgain = null;

  function markBeats(found, words) {
    beats = found.map(({ time, label }) => ({ time: Date.parse(time), label }));
    setText(legend, words);
    draw();
  }

  const loadBeats = loader({
    read: (period) => api.get(`patients/${patientId}/beats`, { ...period, wait: false }),
    draw({ items, pending }) {
      markBeats(items, `${marking}${pending ? " Not all have been looked for yet." : ""}`);
      if (pending) askingAgain = setTimeout(() => signal.aborted || findBeats(), ASK_AGAIN_AFTER);
    },
    fail: () => markBeats([], "The heartbeats could not be marked."),
  });

  async function findBeats() {
    if (!hasBeats || findingBeats) return;
    findingBeats = true;
    clearTimeout(askingAgain);
    const period = wanted;
    await loadBeats(period);
    findingBeats = false;
    if (period !== wanted && !signal.aborted) findBeats();
  }

  async function read({ from, to }) {
    const period = (wanted = { from: iso(from), to: iso(to) });
    findBeats();
    const before = { from: iso(from - SCALED_BY), to: iso(to) };
    const readScaled = async (channel) => {
      const sensors = await readSensors(patientId, channel, period);
      const needsScale = !SCALES[channel[1]] && channel[1] !== "ecg" && sensors[0].data[0].length;
      if (needsScale && swings.get(channel)?.length !== sensors.length)
        swings.set(channel, (await readSensors(patientId, channel, before)).map(({ data }) => usualSwing(data)));
      return sensors.map((sensor, index) => ({ ...sensor, least: swings.get(channel)?.[index] }));
    };
    return Promise.all(channels.map(readScaled));
  }

  function take(sensors, { from, to, ...marks }) {
    draw = () => {
      const nodes = channels.flatMap(([name, kind], place) =>
        sensors[place].map((sensor, index) => {
          const chart = chartOf(name, kind, index);
          const marked = WITH_BEATS.includes(kind) ? beats.filter(({ time }) => time >= from && time < to) : null;
          const summary = marked && counted(marked.length, "beat");
          chart.show({ ...sensor, from, to, ...marks, beats: marked ?? [], summary });
          return chart.node;
        }),
      );
      arrange(strips, nodes);
    };
    draw();
  }

  const { problem, load } = partLoader({ warning: "These waveforms are not up to date.", read, draw: take });
  return { node: el("div", problem, strips, legend), show: load };
}
