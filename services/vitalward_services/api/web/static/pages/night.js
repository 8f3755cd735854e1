// One night: the server's report, and the bounds that it was scored with.

import * as api from "../api.js";
import { el } from "../dom.js";
import { button, heading } from "../parts/controls.js";
import { formButton } from "../parts/dialog.js";
import { field } from "../parts/form.js";
import { tell } from "../parts/toast.js";
import { calendarDate, fromWallClock, momentIn, repeat, SECOND, toWallClock } from "../time.js";
import { mayChange } from "../user.js";

const BOUNDS = {
  recording: "as recorded",
  heart_rate: "found from the dip in heart rate, so check them",
  clock: "assumed from the clock, so check them",
  clinician: "set by a clinician",
};

function reportFrame(src) {
  const frame = el("iframe.report", { src, title: "Night report", sandbox: "allow-same-origin" });
  frame.addEventListener("load", () => {
    const root = frame.contentDocument.documentElement;
    new ResizeObserver(() => (frame.style.height = `${root.offsetHeight + 4}px`)).observe(root);
  });
  return frame;
}

export async function nightPage({ id, signal, reload }) {
  const night = await api.get(`nights/${id}`);
  const patient = await api.get(`patients/${night.patient_id}`);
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
