// Uploading a recording, and what became of the earlier ones.

import * as api from "../../api.js";
import { el, fill, setText } from "../../dom.js";
import { button, card, facts, tag } from "../../parts/controls.js";
import { confirmButton } from "../../parts/dialog.js";
import { field, form } from "../../parts/form.js";
import { listed, paged, table } from "../../parts/table.js";
import { calendarDate, moment, repeat, SECOND, span } from "../../time.js";
import { mayChange } from "../../user.js";
import { amount, counted, kindOf } from "../../words.js";
import { waveformCard } from "../alert/evidence.js";
import { checkCard, inLabels, KINDS, namesOf, rateOf } from "./upload-check.js";

const LARGEST_BYTES = 2 * 2 ** 30;
const AT_WORK = {
  waiting: "Waiting",
  reading: "Reading",
  analysing: "Analysing",
  scoring: "Scoring the night",
  deleting: "Deleting",
};

const percent = (share) => `${Math.floor(100 * share)} %`;

function uploadForm(patient, sent) {
  const [bar, status] = [el("progress", { "aria-label": "Sending", hidden: true }), el("span", { role: "status" })];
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
    data.set("preview", "true");
    const show = (share) => setText(status, `Sending: ${percent((bar.value = share))}`);
    show(0);
    bar.hidden = cancel.hidden = false;
    addEventListener("beforeunload", holdBack);
    try {
      sent(await api.send(`patients/${patient.id}/uploads`, data, show, stop));
      setText(status, "Sent. Check what was understood, once it has been read.");
    } catch (error) {
      setText(status, "");
      throw error;
    } finally {
      bar.hidden = cancel.hidden = true;
      removeEventListener("beforeunload", holdBack);
    }
  }

  const files = field("Files of one recording", { name: "file", type: "file", multiple: true, hint });
  return form({ fields: [files], submit: "Upload", action, beside: [cancel, bar, status] });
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
  if (upload.state === "checking") return [tag("Not analysed yet"), el("p.quiet", "It waits a day to be checked.")];
  if (upload.state === "failed") return [tag("Failed"), el("p", inLabels(upload.error))];
  if (upload.state === "duplicate") return [tag("Uploaded before"), el("p.quiet", "Nothing was stored again.")];
  const counts = Object.entries(Object.groupBy(upload.findings, (finding) => kindOf(finding).name));
  return [
    tag("Done"),
    el("p", counts.map(([name, found]) => `${name} (${found.length})`).join(", ") || withoutFindings(upload)),
    upload.why_no_night && el("p.quiet", `No night: ${upload.why_no_night}.`),
    upload.warnings.length > 0 && el("p.quiet", `Read with ${counted(upload.warnings.length, "warning")}.`),
  ];
}

const channel = (signal) => [signal.name, `${KINDS[signal.kind]}${rateOf(signal)}`];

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
  const intro = "Its samples, and the vitals and unsigned nights that came from them, are deleted for good.";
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
    const content = upload.state === "checking" ? checkCard(upload, patient, () => follow(upload)) : null;
    fill(opened, content ?? details(upload, reading.signal)).focus();
  }
  function follow(upload) {
    [opened.hidden, atWork, ownId] = [true, true, upload.id];
    return uploads.refresh();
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
    atWork = ownId !== null || page.items.some((upload) => upload.state in AT_WORK);
    const own = page.items.find((upload) => upload.id === ownId && !["waiting", "reading"].includes(upload.state));
    if (own) {
      ownId = null;
      if (own.state === "checking") open(own);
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
          mayChange() && upload.state === "checking" && button("Check", () => open(upload)),
          mayChange() && upload.state !== "deleting" && deleteButton(upload, deleted),
        ),
    },
  });
  repeat(() => atWork && uploads.refresh(), SECOND, signal);
  const intro = el("p.quiet", "An upload is history: it is analysed and its night is scored, but it alerts nobody.");
  const sender = mayChange() && card("Upload a recording", [], intro, uploadForm(patient, follow));
  return [sender, card("Uploads", [], uploads.node), opened];
}
