// One value a day, against what is usual for this patient.

import * as api from "../../api.js";
import { COLOURS, line, timeChart } from "../../charts/plot.js";
import { el, fill } from "../../dom.js";
import { partLoader } from "../../loading.js";
import { card, empty, switcher, tag } from "../../parts/controls.js";
import { DAY, dayOf } from "../../time.js";
import { mayChange } from "../../user.js";
import { amount, DAILY } from "../../words.js";
import { noteButton } from "./notes.js";

const LENGTHS = [4, 8, 26].map((weeks) => [7 * weeks, `${weeks} weeks`]);
const EDGE = { stroke: COLOURS.band, width: 1, points: { show: false } };
const LONGEST_MARK = 24;

/** Midnight by the viewer's clock, so that the axis names that date wherever the patient is. */
const timeOf = (date) => new Date(`${date}T00:00`).getTime();

function measureView({ measure, days }, period, signal) {
  const { name, unit, leastRange } = DAILY[measure];
  const series = [{ ...line, points: { ...line.points, filter: null } }, EDGE, EDGE];
  const bands = [{ series: [3, 2], fill: COLOURS.band }];
  const chart = timeChart({ title: name, unit, height: 150, leastRange, series, bands, signal });
  // A day with no value is a gap in the line.
  const points = days.flatMap((day, at) => {
    const follows = at === 0 || timeOf(day.date) - timeOf(days[at - 1].date) < 1.5 * DAY;
    const point = [timeOf(day.date), day.value, day.usual_low, day.usual_high];
    return follows ? [point] : [[point[0] - DAY, null, point[2], point[3]], point];
  });
  const last = days.at(-1);
  const usual =
    last.usual_low === null ? "too few days to know what is usual" : `usually ${last.usual_low} to ${last.usual_high}`;
  const summary = `${amount(last.value, unit)} on ${dayOf(timeOf(last.date))}; ${usual}`;
  const changes = Map.groupBy(days, (day) => day.changed_since);
  changes.delete(null);
  const spans = [...changes].map(([since, own]) => ["", timeOf(since), timeOf(own.at(-1).date)]);
  chart.show({ data: [0, 1, 2, 3].map((column) => points.map((point) => point[column])), ...period, spans, summary });
  const change = last.changed_since && tag(`Changed since ${dayOf(timeOf(last.changed_since))}`, "low");
  return el("div", chart.node, el("p.legend", summary, " ", change));
}

export function weeksCard(patient, signal, only) {
  const charts = el("div.fields");
  let [length, drawing] = [LENGTHS[1][0], null];
  const read = () =>
    Promise.all([
      api.all(`patients/${patient.id}/daily-values`, { days: length }),
      api.all(`patients/${patient.id}/notes`),
    ]);

  function draw([measures, notes]) {
    drawing?.abort();
    drawing = new AbortController();
    const marked = notes.filter((note) => note.marks && !note.struck_at);
    const moments = marked.map((note) => [note.text.slice(0, LONGEST_MARK), timeOf(note.marks)]);
    const period = { from: Date.now() - (length + 1) * DAY, to: Date.now() + DAY, moments };
    const shown = measures.filter(({ measure }) => !only || measure === only);
    const views = shown.map((each) => measureView(each, period, AbortSignal.any([signal, drawing.signal])));
    fill(charts, views.length ? views : empty("No values in this period. They come from nights, activity and weights."));
  }

  const { problem, load } = partLoader({ warning: "These values are not up to date.", read, draw });
  load();
  const controls = [
    switcher("Period", LENGTHS, length, (chosen) => load((length = chosen))),
    mayChange() && noteButton(patient, load, { marking: true }),
  ];
  const legend = el("p.quiet", "The band is this patient's usual range, from their earlier days.");
  return card("Day by day", controls, problem, charts, legend);
}

export const weeksTab = ({ patient, signal }) => weeksCard(patient, signal);
