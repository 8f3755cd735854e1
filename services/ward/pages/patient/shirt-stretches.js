// The labelled stretches that a wearer's activity is learnt from, and how well it was learnt.

import * as api from "../../api.js";
import { el, redraw } from "../../dom.js";
import { patientNow } from "../../live/ward.js";
import { card, facts } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { iso, MINUTE, moment, ownZone, repeat, SECOND, span } from "../../time.js";
import { mayChange } from "../../user.js";
import { counted, plain } from "../../words.js";

const ACTIVITIES = ["standing", "sitting", "slow_walking", "fast_walking", "jogging"];
const STATES = {
  unlabelled: "Not fitted, so activity is unknown",
  fitting: "Being fitted…",
  fitted: "Fitted",
  refused: "Not fitted, so activity is unknown",
};

const percent = (share) => `${(100 * share).toFixed(1)} %`;
const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

function classifierView(classifier) {
  const { state, refusal, held_out_error: error, confusion, left_out: leftOut } = classifier;
  const learnt = ACTIVITIES.filter((activity) => activity in confusion).map((activity) => {
    const answers = confusion[activity];
    return [plain(activity), `${answers[activity] ?? 0} of ${counted(total(answers), "window")} right`];
  });
  return [
    facts(["Classifier", STATES[state]], error !== null && ["Error on held-out stretches", percent(error)], ...learnt),
    refusal && el("p.remark", `No model: ${refusal}.`),
    leftOut.length > 0 && el("p.remark", `Labelled only once, and so not learnt: ${leftOut.map(plain).join(", ")}.`),
  ];
}

function stretchForm(path, now) {
  const time = (label, name, at) =>
    field(label, { name, type: "datetime-local", step: 1, value: new Date(at).toLocaleString("sv-SE").replace(" ", "T") });
  return {
    title: "Label a stretch",
    intro: `30 s to an hour in which the wearer did one thing. Times are in ${ownZone}.`,
    fields: [
      field("Activity", { name: "activity", options: ACTIVITIES.map((activity) => [activity, plain(activity)]) }),
      time("From", "start", now - MINUTE),
      time("To", "end", now),
    ],
    action: ({ activity, start, end }) => api.post(path, { activity, start: iso(start), end: iso(end) }),
  };
}

export function stretchesCard(patient, signal) {
  const path = `patients/${patient.id}/shirt`;
  const summary = el("div");
  const removeButton = ({ id, activity, start }) =>
    confirmButton(
      "Remove",
      {
        title: "Remove this stretch?",
        intro: `${plain(activity)}, from ${moment(start)}. The classifier is fitted again without it.`,
        action: () => api.remove(`${path}/stretches/${id}`),
      },
      refresh,
    );
  const stretches = table({
    source: paged(`${path}/stretches`),
    advice: "Label each activity at two or more separate times, for about a minute. Four times is better.",
    columns: {
      Activity: ({ activity }) => plain(activity),
      From: ({ start }) => moment(start),
      Length: ({ start, end }) => span(Date.parse(end) - Date.parse(start)),
      State: ({ state, problem }) => (problem ? `Unusable: ${problem}.` : plain(state)),
      Actions: mayChange() && removeButton,
    },
  });

  // The list changes only together with the classifier.
  async function refresh() {
    const classifier = await api.get(`${path}/classifier`).catch((error) => ({ problem: error.message }));
    redraw(summary, classifier, () => {
      stretches.refresh();
      return classifier.problem ? el("p.problem", classifier.problem) : classifierView(classifier);
    });
  }

  repeat(refresh, 3 * SECOND, signal);
  const describe = () => stretchForm(`${path}/stretches`, patientNow(patient.id));
  const added = () => Promise.all([refresh(), stretches.refresh()]);
  return card(
    "Activity from the coils",
    mayChange() && formButton("Label a stretch…", describe, added, "primary"),
    summary,
    stretches.node,
  );
}
