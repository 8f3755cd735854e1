// What was understood of an uploaded file, to be corrected before it is analysed.

import * as api from "../../api.js";
import { el, svg } from "../../dom.js";
import { card } from "../../parts/controls.js";
import { field, form } from "../../parts/form.js";
import { SECOND, span, toWallClock } from "../../time.js";

const LABELS = { start: "Start", rate_hz: "Sampling rate", kind: "Kind", unit: "Units", decimal: "Decimal mark" };
export const KINDS = {
  ecg: "ECG",
  ppg: "Pulse wave (PPG)",
  effort: "Breathing belt or impedance",
  airflow: "Airflow",
  mi: "Induction coil",
  spo2: "SpO2",
  acceleration: "Acceleration",
  rr_interval: "Beat intervals",
  heart_rate: "Heart rate",
  respiration_rate: "Breathing rate",
  other: "Not analysed",
};
const DECIMAL_MARKS = [
  ["", "As the file shows"],
  ["point", "Point: 1.5"],
  ["comma", "Comma: 1,5"],
];

/** The server names the form's fields as a program sends them. */
export const inLabels = (message) =>
  message.replace(/the field (\w+)/g, (all, name) => (name in LABELS ? `“${LABELS[name]}”` : all));
export const namesOf = (upload) => upload.files.map((file) => file.name).join(", ");
export const rateOf = ({ kind, rate_hz }) => (kind === "rr_interval" ? "" : `, ${Number(rate_hz.toPrecision(5))} Hz`);

function channelRow(channel, index) {
  const { name, trace } = channel;
  const known = trace.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const height = (value) => (high > low ? (high - value) / (high - low) : 0.5);
  const step = (value, at) => (value === null ? "" : `${trace[at - 1] == null ? "M" : "L"}${at} ${height(value)}`);
  const size = { viewBox: `0 -0.05 ${trace.length} 1.1`, preserveAspectRatio: "none" };
  const path = svg("path", { d: trace.map(step).join("") });
  const range = `${[low, high].map((value) => Number(value.toPrecision(4))).join(" to ")} ${channel.unit}`;
  const hint = `${span(channel.duration_s * SECOND)}${rateOf(channel)}`;
  return el(
    "div.channel-check",
    field(`Kind of ${name}`, { name: `kind-${index}`, options: Object.entries(KINDS), value: channel.kind, hint }),
    el(
      "figure",
      svg("svg", { ...size, role: "img", "aria-label": `Trace of ${name}` }, path),
      el("figcaption.quiet", known.length ? `${span(channel.trace_s * SECOND)} of it: ${range}` : "No samples"),
    ),
  );
}

const listOf = (text) => text.split(";").filter((choice) => choice.trim());

/** A change is read and shown again first, so that what is analysed is what was seen. */
export function checkCard(upload, patient, answered) {
  const { preview, options, error } = upload;
  const shownStart = preview.start ? toWallClock(preview.start, patient.time_zone, 19) : options.start?.slice(0, 19);
  const optional = (name, more) => field(LABELS[name], { name, required: false, ...more });
  const isListed = (choice) => preview.channels.some(({ name }) => choice.startsWith(`${name}=`));
  const more = el(
    "details",
    { open: Boolean(error) },
    el("summary", "What the file does not say"),
    el(
      "div.fields",
      optional("rate_hz", { type: "number", min: 0, step: "any", value: options.rate_hz, hint: "In Hz, for a table." }),
      optional("unit", { value: options.unit.join("; "), hint: "As in time=ms; x=mg" }),
      field("Other columns", {
        name: "kind",
        required: false,
        value: options.kind.filter((choice) => !isListed(choice)).join("; "),
        hint: "As in stamp=time; ch2=ecg",
      }),
      optional("decimal", { options: DECIMAL_MARKS, value: options.decimal }),
    ),
  );
  let isChanged = Boolean(error);

  async function action(values) {
    const chosen = preview.channels.flatMap(({ name, kind }, index) => {
      const isSaid = values[`kind-${index}`] !== kind || options.kind.some((choice) => choice.startsWith(`${name}=`));
      return isSaid ? [`${name}=${values[`kind-${index}`]}`] : [];
    });
    const isSameStart = Date.parse(`${values.start}Z`) === Date.parse(`${shownStart}Z`);
    await api.post(`uploads/${upload.id}/readings`, {
      start: isSameStart ? options.start : values.start || null,
      rate_hz: values.rate_hz || null,
      kind: [...chosen, ...listOf(values.kind)],
      unit: listOf(values.unit),
      decimal: values.decimal || null,
      preview: isChanged,
    });
    await answered();
  }

  const hint = `The patient's time (${patient.time_zone}).`;
  const start = optional("start", { type: "datetime-local", step: 1, value: shownStart, hint });
  const node = form({
    fields: [start, preview.channels.map(channelRow), more],
    submit: isChanged ? "Read again" : "Analyse",
    action,
    problem: error && inLabels(error),
  });
  node.addEventListener("input", () => {
    isChanged = true;
    node.querySelector("button").textContent = "Read again";
  });
  const intro = el("p.quiet", "Nothing enters the patient's record until you confirm what was understood.");
  const warnings = upload.warnings.map((warning) => el("p.remark", inLabels(warning)));
  return card(`Check ${namesOf(upload)}`, [], intro, warnings, node);
}
