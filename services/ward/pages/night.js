// One night: the server's report, and the bounds that it was scored with.

import * as api from "../api.js";
import { el, fill } from "../dom.js";
import { followPatient } from "../live/patient.js";
import { partLoader } from "../loading.js";
import { button, heading } from "../parts/controls.js";
import { formButton } from "../parts/dialog.js";
import { field } from "../parts/form.js";
import { tell } from "../parts/toast.js";
import { calendarDate, fromWallClock, momentIn, repeat, SECOND, toWallClock } from "../time.js";
import { mayChange } from "../user.js";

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
  load();
  return [problem, holder];
}

export async function nightPage({ id, signal, reload }) {
  const night = await api.get(`nights/${id}`);
  const patient = await followPatient(night.patient_id, { signal, reload });
  const [zone, report] = [patient.time_zone, api.url(`nights/${id}/report`)];

  const period = `${momentIn(zone, night.start)} to ${momentIn(zone, night.end)} (${zone})`;

  function awaitRescoring() {
    tell("The night is being scored again. This page follows by itself.");
    const check = () =>
      api.get(`nights/${id}`).then(
        ({ revision }) => revision !== night.revision && reload(),
        () => {},
      );
    repeat(check, 3 * SECOND, AbortSignal.any([signal, AbortSignal.timeout(120 * SECOND)]));
  }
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
      el("a.button", { href: report, target: "_blank" }, "Open to print"),
      mayChange() && formButton("Correct the times…", boundsForm, awaitRescoring),
      mayChange() &&
        night.bounds_from === "clinician" &&
        button("Undo the correction", () => api.remove(`nights/${id}/bounds`).then(awaitRescoring)),
    ),
    el("p.quiet", `${period}. Times ${BOUNDS[night.bounds_from] ?? "as given"}.`),
    reportFrame(report),
  ];
}
