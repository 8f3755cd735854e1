// One night: its review, the server's report, its bounds and its signature.

import * as api from "../../api.js";
import { el, fill, setText } from "../../dom.js";
import { followPatient } from "../../live/patient.js";
import { partLoader } from "../../loading.js";
import { button, heading } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { download } from "../../parts/download.js";
import { field } from "../../parts/form.js";
import { tell } from "../../parts/toast.js";
import { calendarDate, fromWallClock, momentIn, repeat, SECOND, toWallClock } from "../../time.js";
import { mayChange, user } from "../../user.js";
import { reviewCard } from "./review.js";

const TITLE = "Sleep report"; // how the server's begins
const BOUNDS = {
  recording: "as recorded",
  heart_rate: "found from the dip in heart rate, so check them",
  clock: "assumed from the clock, so check them",
  clinician: "set by a clinician",
};

/** A frame tells of no failure: it loads an error page as it would the report. */
function loadFrame(holder, src) {
  const frame = el("iframe.report", { src, title: "Night report", sandbox: "allow-same-origin", hidden: true });
  fill(holder, frame);
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error("The server did not send it."));
    frame.addEventListener("load", () => (frame.contentDocument?.title.startsWith(TITLE) ? resolve(frame) : fail()));
    setTimeout(fail, api.TIMEOUT_MS);
  });
}

function reportFrame(src) {
  const holder = el("div");
  function draw(frame) {
    const root = frame.contentDocument.documentElement;
    frame.hidden = false;
    new ResizeObserver(() => (frame.style.height = `${root.offsetHeight + 4}px`)).observe(root);
  }
  const { problem, load } = partLoader({ warning: "The report is missing.", read: () => loadFrame(holder, src), draw });
  return { node: [problem, holder], load };
}

function standing(night, zone) {
  if (night.signed_at) return `Signed by ${night.signer} on ${momentIn(zone, night.signed_at)}. It is fixed.`;
  if (!night.revises) return "Not signed.";
  const signed = el("a", { href: `#/nights/${night.revises}` }, "the signed night");
  return ["Not signed. Its data changed after ", signed, "."];
}

function mainFigures({ apnea_index_estimate: index, apnea_index_low: low, apnea_index_high: high, ...night }) {
  const likely = high === null ? "" : ` (likely ${low} to ${high})`;
  const dips = night.desaturations_3_per_hour;
  return [
    index !== null && `Apnea index (estimate): ${index.toFixed(1)} /h${likely}.`,
    dips !== null && `Desaturation index: ${dips.toFixed(1)} /h.`,
  ]
    .filter(Boolean)
    .join(" ");
}

export async function nightPage({ id, signal, reload }) {
  const read = () => Promise.all([api.get(`nights/${id}`), api.get(`nights/${id}/review`)]);
  let [night, review] = await read();
  const patient = await followPatient(night.patient_id, { signal, reload });
  const [zone, address] = [patient.time_zone, api.url(`nights/${id}/report`)];
  const mayEdit = mayChange() && !night.signed_at;
  const [report, figures] = [reportFrame(address), el("p", { role: "status" })];

  const frame = (of) => [of.start, of.end, of.bounds_from, of.signed_at].join();
  let drawn = [];
  function draw(found) {
    if (frame(found[0]) !== frame(night)) return reload();
    [night, review] = found;
    if (night.revision !== drawn[0]) report.load();
    const state = [night.revision, review.revision, review.version];
    if (state.join() !== drawn.join()) checking.show(night, review);
    drawn = state;
    const isBehind = review.pending || review.revision !== night.revision;
    setText(figures, isBehind ? "The figures are being worked out again…" : mainFigures(night));
  }
  const { problem, load } = partLoader({ warning: "This night is not up to date.", read, draw });
  const checking = reviewCard({ night, review, zone, mayEdit, changed: load, signal });
  draw([night, review]);
  let awaitedUntil = 0;
  const isAwaited = () => review.pending || review.revision !== night.revision || Date.now() < awaitedUntil;
  repeat(() => isAwaited() && load(), SECOND, signal);

  const period = `${momentIn(zone, night.start)} to ${momentIn(zone, night.end)} (${zone})`;

  function awaitRescoring() {
    tell("The night is being scored again. This page follows by itself.");
    awaitedUntil = Date.now() + 120 * SECOND;
  }
  // The revision is the one that was in view when the dialog opened.
  const signingForm = ({ revision } = night) => ({
    title: "Sign this night?",
    intro: `${mainFigures(night)} You sign as ${user.name}. The night then cannot be changed.`,
    submit: "Sign",
    action: () => api.post(`nights/${id}/signature`, { revision }),
  });
  const saveEdf = () =>
    download(`patients/${patient.id}/waveforms.edf`, { from: night.start, to: night.end }, "night.edf");
  const boundsForm = () => ({
    title: "Correct when the night began and ended",
    intro: `Times are the patient's: ${zone}.`,
    fields: [
      ["Began", "start"],
      ["Ended", "end"],
    ].map(([label, name]) => field(label, { name, type: "datetime-local", value: toWallClock(night[name], zone) })),
    submit: "Score again",
    action: ({ start, end }) =>
      api.put(`nights/${id}/bounds`, {
        start: new Date(fromWallClock(start, zone)),
        end: new Date(fromWallClock(end, zone)),
      }),
  });

  return [
    el("a.back", { href: `#/patients/${patient.id}/nights` }, `Nights of ${patient.name}`),
    heading(
      `${night.daytime ? "Daytime recording" : "Night"} of ${calendarDate(night.date)}`,
      el("a.button", { href: address, target: "_blank" }, "Open to print"),
      button("Save as EDF+", saveEdf),
      mayEdit && formButton("Correct the times…", boundsForm, awaitRescoring),
      mayEdit &&
        night.bounds_from === "clinician" &&
        button("Undo the correction", () => api.remove(`nights/${id}/bounds`).then(awaitRescoring)),
      mayEdit && formButton("Sign…", signingForm, reload, "primary"),
    ),
    el("p.quiet", `${period}. Times ${BOUNDS[night.bounds_from] ?? "as given"}. `, standing(night, zone)),
    problem,
    figures,
    checking.node,
    report.node,
  ];
}
