// The waveforms and the trend around an alert's onset.

import { line, timeChart } from "../../charts/plot.js";
import { trendView } from "../../charts/trend.js";
import { channelsOf, goToButton, waveformsView } from "../../charts/waveforms.js";
import { el } from "../../dom.js";
import { patientNow } from "../../live/ward.js";
import { button, card, empty, switcher } from "../../parts/controls.js";
import { MINUTE, ownZone, repeat, SECOND } from "../../time.js";
import { kindOf } from "../../words.js";

const LENGTHS_S = [5, 10, 20, 60, 120];
const SHARE_BEFORE = 0.35;
const TREND_AROUND = 10 * MINUTE;
const SETTLES_IN = 10 * SECOND; // what is newer than this may still be on its way

/** Shows a period, and again while its data is still to come. Gives `show`. */
function keepShowing(view, period, alert, pause, signal) {
  let complete = false;
  async function show() {
    const { from, to } = period();
    complete = to + SETTLES_IN < patientNow(alert.patient_id);
    await view.show({ from, to, moments: [["Onset", Date.parse(alert.onset)]] });
  }
  repeat(() => complete || show(), pause, signal);
  return show;
}

/** `recorded` are pairs of a channel and its kind, if not those that the patient wears now. */
export async function waveformCard(alert, signal, recorded) {
  const kinds = new Map(recorded ?? (await channelsOf(alert.patient_id)));
  // What raised it comes first, even if that device has been handed on since.
  const sources = alert.source?.split("+").filter(Boolean) ?? [];
  const channels = [...new Set([...sources, ...kinds.keys()])].map((name) => [name, kinds.get(name) ?? name]);
  if (!channels.length)
    return card("Waveform", [], empty("This patient has no device now, and the alert names no channel."));

  const shortS = matchMedia("(max-width: 46rem)").matches ? 10 : 20;
  let length = (kindOf(alert).metric === "heart_rate" || alert.trace ? shortS : 60) * SECOND;
  let anchor = Date.parse(alert.onset);
  const period = () => ({ from: anchor - SHARE_BEFORE * length, to: anchor + (1 - SHARE_BEFORE) * length });
  const view = waveformsView(alert.patient_id, channels, signal);
  const show = keepShowing(view, period, alert, 2 * SECOND, signal);
  const step = (label, place) => button(label, () => void show((anchor = place())));
  const controls = [
    el(
      "div.switcher",
      step("Earlier", () => anchor - length / 2),
      step("Onset", () => Date.parse(alert.onset)),
      step("Later", () => anchor + length / 2),
    ),
    goToButton(ownZone, () => anchor, (time) => show((anchor = time))),
    switcher(
      "Length",
      LENGTHS_S.map((s) => [s * SECOND, `${s} s`]),
      length,
      (chosen) => show((length = chosen)),
    ),
  ];
  const node = card("Waveform", controls, view.node);
  node.classList.add("evidence");
  return node;
}

/** The acceleration that a fall's alert carries, which outlasts the stored samples. */
export function traceCard({ trace, onset }, signal) {
  if (!trace) return null;
  const times = trace.axes_g[0].map((_, index) => Date.parse(trace.start) + (index * SECOND) / trace.rate_hz);
  const samples = times.map((_, index) => trace.axes_g.map((axis) => axis[index]));
  const sizes = samples.map((sample) => (sample.includes(null) ? null : Math.hypot(...sample)));
  const axis = { stroke: "#7f8e96", width: 0.8, points: { show: false } };
  const series = [{ ...line, width: 2 }, axis, axis, axis];
  const chart = timeChart({ title: "Acceleration", unit: "g", height: 220, leastRange: 2, series, signal });
  const moments = [["Impact", Date.parse(onset)]];
  chart.show({ data: [times, sizes, ...trace.axes_g], from: times[0], to: times.at(-1), moments });
  const legend = "The bold line is its size, 1 g at rest. The thin ones are the axes, which shift as the body turns.";
  const node = card("The fall", [], chart.node, el("p.quiet.legend", legend));
  node.classList.add("evidence");
  return node;
}

export function trendCard(alert, signal) {
  const { metric, unit } = kindOf(alert);
  if (!metric) return null;
  const onset = Date.parse(alert.onset);
  const view = trendView(alert.patient_id, metric, unit === "s" ? [] : [alert.limit], signal);
  keepShowing(view, () => ({ from: onset - TREND_AROUND, to: onset + TREND_AROUND }), alert, 10 * SECOND, signal);
  return card("Ten minutes before and after", [], view.node);
}
