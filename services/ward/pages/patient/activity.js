// What a patient has been doing, whether they are in bed, and the totals of their days.

import * as api from "../../api.js";
import { duration, lanes, WINDOW } from "../../charts/lanes.js";
import { timeChart } from "../../charts/plot.js";
import { el, fill } from "../../dom.js";
import { patientNow } from "../../live/ward.js";
import { partLoader } from "../../loading.js";
import { card, empty, facts, switcher } from "../../parts/controls.js";
import { listed, table } from "../../parts/table.js";
import { calendarDate, DAY, HOUR, iso, MINUTE, repeat, SECOND, toWallClock } from "../../time.js";
import { ACTIVITIES, activityWords, counted } from "../../words.js";

const PERIODS = [
  [15 * MINUTE, "15 min"],
  [HOUR, "1 h"],
  [6 * HOUR, "6 h"],
  [DAY, "24 h"],
];
const REDRAWS_PER_PERIOD = 200;
const CURRENT_FOR = 3 * WINDOW;
const DAYS = 14;
const PRESENCES = { in_bed: "In bed", empty: "Bed empty", unknown: "Not known" };
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

function rows(activity, bed) {
  return [
    ...Object.entries(ACTIVITIES).map(([key, name]) => [name, activity.filter((window) => window.activity === key)]),
    ["In bed", bed.filter((window) => window.in_bed_s), duration(sum(bed, "in_bed_s") * SECOND)],
    ["Moving in bed", bed.filter((window) => window.moving_s), duration(sum(bed, "moving_s") * SECOND)],
    ["Turning over", bed.filter((window) => window.position_changes), counted(sum(bed, "position_changes"), "time")],
    ["Bed empty", bed.filter((window) => window.presence === "empty")],
  ];
}

/** Times and levels, with a break wherever a window is missing. */
function levels(activity) {
  const points = activity.flatMap((window, index) => {
    const time = Date.parse(window.time);
    const broken = index && time - Date.parse(activity[index - 1].time) > WINDOW;
    return [...(broken ? [[time - WINDOW, null]] : []), [time, window.level_g]];
  });
  return [points.map(([time]) => time), points.map(([, level]) => level)];
}

function recentCard(patient, signal) {
  const [now, timeline] = [el("div"), el("div", empty("Loading…"))];
  const level = timeChart({ title: "Activity level", unit: "g", height: 150, leastRange: 0.1, signal });
  let [length, shownAt] = [HOUR, -Infinity];

  function draw([activity, bed], from, to) {
    const current = (windows, words) =>
      to - Date.parse(windows.at(-1).time) <= CURRENT_FOR ? words(windows.at(-1)) : "No recent data";
    fill(
      now,
      facts(
        activity.length > 0 && ["Latest", current(activity, (window) => activityWords(window.activity))],
        bed.length > 0 && ["Bed", current(bed, (window) => PRESENCES[window.presence])],
      ),
    );
    const advice = "Nothing in this period. It takes an accelerometer, a shirt that has been fitted, or a bed sensor.";
    fill(timeline, activity.length + bed.length ? lanes(rows(activity, bed), from, to) : empty(advice));
    level.node.hidden = activity.every((window) => window.level_g === null);
    level.show({ data: levels(activity), from, to });
  }

  function read(from, to) {
    const query = { from: iso(from), to: iso(to + WINDOW), limit: 10_000 };
    return Promise.all(["activity", "bed"].map((route) => api.all(`patients/${patient.id}/${route}`, query)));
  }

  const { problem, load } = partLoader({ warning: "This is not up to date.", read, draw });

  function show() {
    shownAt = patientNow(patient.id);
    return load(shownAt - length, shownAt);
  }

  level.node.hidden = true;
  repeat(() => patientNow(patient.id) - shownAt > length / REDRAWS_PER_PERIOD && show(), 5 * SECOND, signal);
  const periods = switcher("Period", PERIODS, length, (chosen) => show((length = chosen)));
  return card("Activity", periods, problem, now, timeline, level.node);
}

function daysCard(patient, signal) {
  const dateOf = (time) => toWallClock(time, patient.time_zone).slice(0, 10);
  async function read() {
    const now = patientNow(patient.id);
    const period = { from: dateOf(now - (DAYS - 1) * DAY), to: dateOf(now) };
    return (await api.all(`patients/${patient.id}/activity/days`, period)).toReversed();
  }
  const spent =
    (...classes) =>
    ({ seconds }) => {
      const total = classes.reduce((part, name) => part + seconds[name], 0);
      return total ? duration(total * SECOND) : "–";
    };
  const days = table({
    source: listed(read),
    advice: "Nothing in the last two weeks.",
    columns: {
      Day: (day) => calendarDate(day.date),
      Walking: spent("slow_walking", "fast_walking"),
      Jogging: spent("jogging"),
      Standing: spent("standing"),
      Sitting: spent("sitting"),
      Lying: spent("lying"),
      "Still, posture not known": spent("still"),
      "Mean level": (day) => (day.mean_level_g === null ? "–" : `${day.mean_level_g.toFixed(3)} g`),
      "In bed": ({ bed }) => (bed ? duration(bed.in_bed_s * SECOND) : "–"),
    },
  });
  repeat(days.refresh, 5 * MINUTE, signal);
  const legend = el("p.quiet.legend", `Days run from midnight to midnight, ${patient.time_zone} time.`);
  return card("Daily totals", [], days.node, legend);
}

export function activityTab({ patient, signal }) {
  return [recentCard(patient, signal), daysCard(patient, signal)];
}
