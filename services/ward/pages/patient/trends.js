// A patient's vitals over minutes to weeks.

import * as api from "../../api.js";
import { trendView } from "../../charts/trend.js";
import { el, fill } from "../../dom.js";
import { beds, patientNow } from "../../live/ward.js";
import { card, switcher } from "../../parts/controls.js";
import { field } from "../../parts/form.js";
import { DAY, HOUR, MINUTE, repeat, SECOND } from "../../time.js";
import { METRICS, WARD_METRICS } from "../../words.js";

const PERIODS = [
  [15 * MINUTE, "15 min"],
  [HOUR, "1 h"],
  [6 * HOUR, "6 h"],
  [DAY, "24 h"],
  [7 * DAY, "1 wk"],
  [28 * DAY, "4 wk"],
];
const REDRAWS_PER_PERIOD = 200; // about as often as the picture can change

export async function trendsTab({ patient, signal }) {
  const limits = await api.get(`patients/${patient.id}/limits`);
  const viewOf = (metric) => trendView(patient.id, metric, limits[metric] ?? [], signal);
  const usual = WARD_METRICS.filter((metric) => metric !== "spo2" || beds.get(patient.id)?.vitals.spo2);
  const [views, extraSlot] = [usual.map(viewOf), el("div")];
  let [length, extra, shownAt] = [HOUR, null, -Infinity];

  function show() {
    const to = (shownAt = patientNow(patient.id));
    return Promise.all([...views, extra].map((view) => view?.show({ from: to - length, to })));
  }

  function chooseExtra({ target }) {
    extra = target.value ? viewOf(target.value) : null;
    fill(extraSlot, extra?.node);
    show();
  }

  repeat(() => patientNow(patient.id) - shownAt > length / REDRAWS_PER_PERIOD && show(), 5 * SECOND, signal);
  const others = Object.entries(METRICS)
    .filter(([metric]) => !usual.includes(metric))
    .map(([metric, { name }]) => [metric, name]);
  return card(
    "Trends",
    switcher("Period", PERIODS, length, (chosen) => show((length = chosen))),
    views.map((view) => view.node),
    extraSlot,
    el(
      "p.quiet.legend",
      "The line is the mean, and the band runs from the lowest to the highest value. ",
      "A break means that nothing was measured. The limits are today's.",
    ),
    el(
      "div.narrow",
      field("Also show", { options: [["", "Nothing more"], ...others], required: false, onchange: chooseExtra }),
    ),
  );
}
