// Uploading a recording, and what became of the earlier ones.

import * as api from "../../api.js";
import { el, fill, setText } from "../../dom.js";
import { button, card, facts, tag } from "../../parts/controls.js";
import { confirmButton } from "../../parts/dialog.js";
import { field, form } from "../../parts/form.js";
import { listed, paged, table } from "../../parts/table.js";
import { calendarDate, moment, repeat, SECOND, span } from "../../time.js";
import { mayChange } from "../../user.js";
import { amount, counted, kindOf, plain } from "../../words.js";
import { waveformCard } from "../alert/evidence.js";

const LARGEST_BYTES = 2 * 2 ** 30;
const AT_WORK = {
  waiting: "Waiting",
  reading: "Reading",
  analysing: "Analysing",
  scoring: "Scoring the night",
  deleting: "Deleting",
};
const LABELS = { start: "Start", rate_hz: "Sampling rate", kind: "Kinds", unit: "Units", decimal: "Decimal mark" };

const percent = (share) => `${Math.floor(100 * share)} %`;
const namesOf = (upload) => upload.files.map((file) => file.name).join(", ");
/** The server names the form's fields as a program sends them. */
const inLabels = (message) =>
  message.replace(/the field (\w+)/g, (all, name) => (name in LABELS ? `“${LABELS[name]}”` : all));

function optionFields(patient) {
  const optional = (name, more) => field(LABELS[name], { name, required: false, ...more });
  const marks = [
    ["", "As the file shows"],
    ["point", "Point: 1.5"],
    ["comma", "Comma: 1,5"],
  ];
  return [
    optional("start", { type: "datetime-local", step: 1, hint: `The patient's time (${patient.time_zone}).` }),
    optional("rate_hz", { type: "number", min: 0, step: "any", hint: "In Hz, for a table with no time column." }),
    optional("kind", { hint: "What channels measure, as in ch1=ecg; ch2=effort" }),
    optional("unit", { hint: "As in time=ms; x=mg" }),
    optional("decimal", { options: marks }),
  ];
}

/** The chosen files stay in the form, so that one that failed can be sent again with a field filled in. */
function uploadForm(patient, sent) {
  const [bar, status] = [el("progress", { "aria-label": "Sending", hidden: true }), el("span", { role: "status" })];
  const options = el("details", el("summary", "What the file does not say"), el("div.fields", optionFields(patient)));
  const hint =
    "EDF, BDF, CSV, Excel, or a Polar, OpenSignals or Empatica export; also gzipped or zipped. " +
    "For WFDB, choose the .hea and its .dat together.";
  const stop = new EventTarget();
  const cancel = button("Cancel", () => stop.dispatchEvent(new Event("abort")));
  cancel.hidden = true;
  const holdBack = (event) => event.preventDefault();

  async function action(_, data) {
    if (data.getAll("file").reduce((sum, file) => sum + file.size, 0) > LARGEST_BYTES)
      throw new Error("The limit is 2 GiB for an upload. Split the recording.");
    for (const name of ["kind", "unit"]) {
      const choices = data.get(name).split(/[;,]/);
      data.delete(name);
      for (const choice of choices) data.append(name, choice);
    }
    const show = (share) => setText(status, `Sending: ${percent((bar.value = share))}`);
    show(0);
    bar.hidden = cancel.hidden = false;
    addEventListener("beforeunload", holdBack);
    try {
      sent(await api.send(`patients/${patient.id}/uploads`, data, show, stop));
      setText(status, "Sent. It goes on without this page.");
    } catch (error) {
      setText(status, "");
      throw error;
    } finally {
      bar.hidden = cancel.hidden = true;
      removeEventListener("beforeunload", holdBack);
    }
  }

  const files = field("Files of one recording", { name: "file", type: "file", multiple: true, hint });
  const node = form({ fields: [files, options], submit: "Upload", action, beside: [cancel, bar, status] });
  // What was filled in for one file would misplace the next.
  const clear = () => options.querySelectorAll("input, select").forEach((control) => (control.value = ""));
  return { node, clear, showOptions: () => (options.open = true) };
}

/** No finding must not pass for an all-clear where nothing could be read. */
function withoutFindings({ warnings }) {
  return warnings.some((warning) => warning.startsWith("no vital sign could be read"))
    ? "No vital sign could be read, so an alarm condition may have gone unseen."
    : "No alarm condition was found, by this patient's limits.";
}

function outcome(upload) {
  if (upload.state in AT_WORK) {
    const value = upload.state === "analysing" ? upload.progress : null;
    const words = `${AT_WORK[upload.state]}${value === null ? "…" : `: ${percent(value)}`}`;
    return [el("div", words), el("progress", { value, "aria-label": AT_WORK[upload.state] })];
  }
  if (upload.state === "failed") return [tag("Failed"), el("p", inLabels(upload.error))];
  if (upload.state === "duplicate") return [tag("Uploaded before"), el("p.quiet", "Nothing was stored again.")];
  const counts = Object.entries(Object.groupBy(upload.findings, (finding) => kindOf(finding).name));
  return [
    tag("Done"),
    el("p", counts.map(([name, found]) => `${name} (${found.length})`).join(", ") || withoutFindings(upload)),
    upload.warnings.length > 0 && el("p.quiet", `Read with ${counted(upload.warnings.length, "warning")}.`),
  ];
}

function channel({ name, kind, rate_hz }) {
  if (kind === "rr_interval") return [name, "Beat intervals"];
  const what = kind === "other" ? "Not analysed" : kind.length > 4 ? plain(kind) : kind.toUpperCase();
  return [name, `${what}, ${Number(rate_hz.toPrecision(5))} Hz`];
}

/** The waveform below the findings is that of the last one asked for. */
function details(upload, signal) {
  const evidence = el("div");
  const analysed = upload.signals.filter(({ kind }) => kind !== "other").map(({ name, kind }) => [name, kind]);
  let shown = new AbortController();
  signal.addEventListener("abort", () => shown.abort());
  async function showWaveform(finding) {
    shown.abort();
    shown = new AbortController();
    fill(evidence, await waveformCard({ ...finding, patient_id: upload.patient_id }, shown.signal, analysed));
    evidence.scrollIntoView({ block: "nearest" });
  }
  const findings = table({
    source: listed(() => upload.findings),
    advice: withoutFindings(upload),
    columns: {
      Finding: (finding) => kindOf(finding).name,
      Onset: (finding) => moment(finding.onset),
      Lasted: (finding) => span(Date.parse(finding.ended_at) - Date.parse(finding.onset)),
      Measured: (finding) => (finding.value === null ? "–" : amount(finding.value, kindOf(finding).unit)),
      Evidence: (finding) => button("Waveform", () => showWaveform(finding)),
    },
  });
  const fromStart = button("Waveform at the start", () => showWaveform({ kind: "start", onset: upload.start }));
  const warnings = upload.warnings.map((warning) => el("p.remark", inLabels(warning)));
  return [card(namesOf(upload), fromStart, warnings, facts(...upload.signals.map(channel)), findings.node), evidence];
}

function deleteButton(upload, after) {
  const intro = "Its samples, and the vitals and nights that came from them, are deleted for good.";
  const action = () => api.remove(`uploads/${upload.id}`);
  return confirmButton("Delete", { title: `Delete ${namesOf(upload)}?`, intro, action }, after);
}

export function uploadsTab({ patient, signal }) {
  const opened = el("div.stack", { tabindex: -1, hidden: true });
  const read = paged(`patients/${patient.id}/uploads`);
  let [atWork, ownId, reading] = [true, null, new AbortController()];
  signal.addEventListener("abort", () => reading.abort());

  function open(upload) {
    reading.abort();
    reading = new AbortController();
    opened.hidden = false;
    fill(opened, details(upload, reading.signal)).focus();
  }
  const results = (upload) => [
    button("Details", () => open(upload)),
    upload.nights.map(({ id, date }) => el("a", { href: `#/nights/${id}` }, `Night of ${calendarDate(date)}`)),
  ];
  function deleted() {
    [opened.hidden, ownId] = [true, null];
    return uploads.refresh();
  }
  async function source(count) {
    const page = await read(count);
    atWork = ownId !== null || page.items.some((upload) => !upload.finished_at);
    const own = page.items.find((upload) => upload.id === ownId && !["waiting", "reading"].includes(upload.state));
    if (own) {
      ownId = null;
      if (own.state === "failed") sender.showOptions();
      else sender.clear();
    }
    return page;
  }
  const uploads = table({
    source,
    advice: "Nothing has been uploaded.",
    columns: {
      Files: (upload) => [el("div", namesOf(upload)), el("small.quiet", moment(upload.created_at))],
      Recorded: ({ start, end }) => (start ? `${moment(start)}, ${span(Date.parse(end) - Date.parse(start))}` : "–"),
      Outcome: outcome,
      Results: (upload) =>
        el(
          "div.actions",
          upload.state === "done" && results(upload),
          mayChange() && upload.state !== "deleting" && deleteButton(upload, deleted),
        ),
    },
  });
  const sender = uploadForm(patient, (upload) => {
    [atWork, ownId] = [true, upload.id];
    uploads.refresh();
  });
  repeat(() => atWork && uploads.refresh(), SECOND, signal);
  const intro = el("p.quiet", "An upload is history: it is analysed and its night is scored, but it alerts nobody.");
  return [mayChange() && card("Upload a recording", [], intro, sender.node), card("Uploads", [], uploads.node), opened];
}
