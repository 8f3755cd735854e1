// The experimental cardiac output: its value while there is one, why there is none, and its calibrations.

import * as api from "../../api.js";
import { trendView } from "../../charts/trend.js";
import { el, redraw } from "../../dom.js";
import { patientNow } from "../../live/ward.js";
import { card, facts } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { DAY, HOUR, iso, MINUTE, moment, ownZone, repeat, SECOND } from "../../time.js";
import { mayChange } from "../../user.js";
import { amount, METRICS, plain, reasonWords } from "../../words.js";

const METRIC = "cardiac_output_experimental";
const STALE = 30 * SECOND; // a value comes every 10 s
const LAPSES = {
  movement: "the wearer moved",
  gap: "the signal had a gap, so movement cannot be ruled out",
  shirt_changed: "the shirt was handed on",
  replaced: "it was replaced",
};

const lapseWords = ({ lapse, lapsed_at: at }) => `at ${moment(at)}: ${LAPSES[lapse] ?? lapse}`;

function presentWords(calibration, vital, now) {
  if (!calibration) return "No value: it is not calibrated.";
  if (calibration.lapse) return `No value: the calibration lapsed ${lapseWords(calibration)}. Calibrate again.`;
  if (!vital || now - Date.parse(vital.time) > STALE) return "No value: no recent signal.";
  return vital.value === null ? `No value: ${reasonWords(vital.reason)}.` : amount(vital.value, METRICS[METRIC].unit);
}

function stateWords(calibration) {
  if (calibration.refusal) return `Refused: ${calibration.refusal}.`;
  return calibration.lapse ? `Lapsed ${lapseWords(calibration)}.` : plain(calibration.state);
}

function referenceValues(date, text) {
  let first = null;
  return text.split("\n").flatMap((line, index) => {
    if (!line.trim()) return [];
    const [, clock, number] = line.match(/^\s*(\d?\d:\d\d:\d\d)[\s,;]+(\d+(?:[.,]\d+)?)\s*$/) ?? [];
    const time = new Date(`${date}T${clock?.padStart(8, "0")}`);
    if (Number.isNaN(time.getTime())) throw new Error(`Line ${index + 1} must be a time and a value: 14:03:20 5.2`);
    first ??= time.getTime();
    if (first - time > DAY / 2) time.setDate(time.getDate() + 1); // past midnight
    return { time: iso(time), cardiac_output_l_min: Number(number.replace(",", ".")) };
  });
}

function calibrationForm(path, now) {
  const lines = el("textarea.code", { id: "reference-values", name: "values", rows: 10, required: true });
  return {
    title: "Calibrate cardiac output (experimental)",
    intro: `Give eight or more values from a reference device, 8 s or more apart, while the wearer keeps still and the
      output changes, as it does after exercise. Times are in ${ownZone}.`,
    fields: [
      field("Date", { name: "date", type: "date", value: new Date(now).toLocaleDateString("sv-SE") }),
      el("div.field", el("label", { for: lines.id }, "A time and l/min on each line, as 14:03:20 5.2"), lines),
    ],
    submit: "Calibrate",
    action: ({ date, values }) => api.post(path, { reference_values: referenceValues(date, values) }),
  };
}

export function cardiacOutputCard(patient, signal) {
  const path = `patients/${patient.id}/shirt/calibrations`;
  const [summary, trend] = [el("div"), trendView(patient.id, METRIC, [], signal)];
  const withdrawButton = ({ id, end }) =>
    confirmButton(
      "Withdraw",
      {
        title: "Withdraw this calibration?",
        intro: `The calibration of ${moment(end)} is deleted, with every value that it gave.`,
        action: () => api.remove(`${path}/${id}`),
      },
      refresh,
    );
  let inForce = null; // or the last that was
  const calibrations = table({
    async source(count) {
      const page = await paged(path)(count);
      inForce = page.items.find(({ state }) => state === "active" || state === "lapsed");
      return page;
    },
    advice: "No calibration yet.",
    columns: {
      Calibrated: ({ end }) => moment(end),
      Values: ({ references_used: used, reference_values: { length } }) => (used ? `${used} of ${length}` : `${length}`),
      "Percentage error": ({ percentage_error: error }) => (error === null ? "–" : amount(error, "%")),
      State: stateWords,
      Actions: mayChange() && withdrawButton,
    },
  });

  async function refresh() {
    const now = patientNow(patient.id);
    const newest = { metric: METRIC, include_missing: true, newest_first: true, limit: 1, to: iso(now + MINUTE) };
    await Promise.all([calibrations.refresh(), trend.show({ from: now - HOUR, to: now })]);
    const words = await api.get(`patients/${patient.id}/vitals`, newest).then(
      ({ items }) => presentWords(inForce, items[0], now),
      (error) => `No value. ${error.message}`,
    );
    redraw(summary, words, () => facts(["Now", words]));
  }

  repeat(refresh, 5 * SECOND, signal);
  return card(
    METRICS[METRIC].name,
    mayChange() && formButton("Calibrate…", () => calibrationForm(path, patientNow(patient.id)), refresh),
    el("p.remark", "This method has been tried on one healthy person. Do not base a decision on it."),
    summary,
    trend.node,
    calibrations.node,
  );
}
