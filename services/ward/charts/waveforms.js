// A patient's channels over one period, with the heartbeats marked.

import * as api from "../api.js";
import { arrange, el, setText } from "../dom.js";
import { loader, partLoader } from "../loading.js";
import { iso, SECOND } from "../time.js";
import { counted, plain } from "../words.js";
import { timeChart } from "./plot.js";
import { joinSegments } from "./samples.js";

// Samples carry no unit, and the kinds that are not here have no usual one. An ECG gets at least half a millivolt,
// whether it is in volts or millivolts.
const SCALES = {
  ecg: { unit: "", leastRange: (range) => (range < 0.01 ? 0.0005 : 0.5), height: 200 },
  spo2: { unit: "%", leastRange: () => 10 },
  acceleration: { unit: "g", leastRange: () => 1 },
  heart_rate: { unit: "/min", leastRange: () => 20 },
  respiration_rate: { unit: "/min", leastRange: () => 10 },
};
const WITH_BEATS = ["ecg", "ppg", "rr_interval"];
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
async function readSensors(patientId, channel, period) {
  const segments = await api.all(`patients/${patientId}/waveforms`, { channel, ...period });
  return byDevice(segments.filter((segment) => !segment.superseded)).map(joinSegments);
}

/** `show` takes `from`, `to` and `moments` or `spans` to mark. It never throws. */
export function waveformsView(patientId, channels, signal, zone) {
  const [strips, legend] = [el("div"), el("p.quiet.legend")];
  const charts = new Map();
  const hasBeats = channels.some(([, kind]) => WITH_BEATS.includes(kind));
  if (hasBeats) legend.textContent = "Looking for the heartbeats…";

  function chartOf(name, kind, index) {
    const title = `${name.length <= 3 ? name.toUpperCase() : plain(name)}${index ? `, sensor ${index + 1}` : ""}`;
    const key = `${index} ${name}`;
    if (!charts.has(key)) charts.set(key, timeChart({ title, height: 130, ...SCALES[kind], zone, signal }));
    return charts.get(key);
  }

  // The samples do not wait for the beats: the newest are found only when they are asked for.
  let beats = [];
  let findingBeats = false;
  let draw = () => {};
  let wanted = null;
  let askingAgain = null;

  function markBeats(found, words) {
    beats = found.map((beat) => Date.parse(beat.time));
    setText(legend, words);
    draw();
  }

  const loadBeats = loader({
    read: (period) => api.get(`patients/${patientId}/beats`, { ...period, wait: false }),
    draw({ items, pending }) {
      markBeats(items, `▼ marks a heartbeat that was found.${pending ? " Not all have been looked for yet." : ""}`);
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
    return Promise.all(channels.map(([channel]) => readSensors(patientId, channel, period)));
  }

  function take(sensors, { from, to, ...marks }) {
    draw = () => {
      const nodes = channels.flatMap(([name, kind], place) =>
        sensors[place].map((data, index) => {
          const chart = chartOf(name, kind, index);
          const marked = WITH_BEATS.includes(kind) ? beats.filter((time) => time >= from && time < to) : null;
          const summary = marked && counted(marked.length, "beat");
          chart.show({ data, from, to, ...marks, beats: marked ?? [], summary });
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
