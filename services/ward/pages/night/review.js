// Checking a night against its raw signals, and editing its events.

import * as api from "../../api.js";
import { waveformsView } from "../../charts/waveforms.js";
import { el, fill } from "../../dom.js";
import { actions, button, card, empty, switcher } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { iso, MINUTE, SECOND, secondIn } from "../../time.js";
import { counted } from "../../words.js";
import { EVENTS, overview } from "./overview.js";

const LENGTHS = [
  [30 * SECOND, "30 s"],
  [2 * MINUTE, "2 min"],
  [5 * MINUTE, "5 min"],
];

const asSent = ({ kind, start, end }) => ({ kind, start: iso(start), end: iso(end) });
const middleOf = (event) => (event.start + event.end) / 2;

/** Times are seconds into the view, as a clock time can come twice in a night. */
function eventForm(title, event, { kinds, from, zone }, save) {
  const [start, length] = [event.start - from, event.end - event.start].map((time) => Math.round(time / SECOND));
  return {
    title,
    fields: [
      field("Kind", { name: "kind", options: kinds.map((kind) => [kind, EVENTS[kind]]), value: event.kind }),
      field(`Starts, in seconds after ${secondIn(zone, from)}`, { name: "start", type: "number", value: start }),
      field("Lasts, in seconds", { name: "length", type: "number", min: 1, value: length }),
    ],
    action(values) {
      const first = values.start === String(start) ? event.start : from + values.start * SECOND;
      const last = first + (values.length === String(length) ? event.end - event.start : values.length * SECOND);
      return save(asSent({ kind: values.kind, start: first, end: last }));
    },
  };
}

/** `show` takes the night and its review. `changed` is called after each attempt to edit. */
export function reviewCard({ night: first, review: { channels }, zone, mayEdit, changed, signal }) {
  const [whole, inView, tools] = [el("div"), el("div"), actions()];
  const waveforms = waveformsView(first.patient_id, Object.entries(channels), signal, zone);
  let [night, review, events, chart] = [first, null, [], null];
  let [middle, length] = [null, 2 * MINUTE];
  const slider = el("input", { type: "range", step: 15 * SECOND, "aria-label": "Time in view" });
  slider.addEventListener("change", () => zoomTo(Number(slider.value)));

  async function save(edits) {
    try {
      await api.put(`nights/${night.id}/edits`, { version: review.version, edits });
    } finally {
      await changed();
    }
  }
  const edit = (change) => save([...review.edits, change]);

  function zoomTo(time) {
    const [start, end] = [Date.parse(night.start), Date.parse(night.end)];
    middle = Math.round(Math.max(Math.min(time, end - length / 2), start + length / 2) / SECOND) * SECOND;
    const [from, to] = [middle - length / 2, middle + length / 2];
    const shown = events.filter((event) => event.start < to && event.end > from);
    const view = { kinds: review.kinds, from, zone };
    Object.assign(slider, { min: start, max: end, value: middle, ariaValueText: secondIn(zone, middle) });
    chart.showPeriod(from, to);
    waveforms.show({ from, to, spans: shown.map((event) => [EVENTS[event.kind], event.start, event.end]) });

    function row(event) {
      const name = `${EVENTS[event.kind]} at ${secondIn(zone, event.start)}`;
      const change = () => eventForm(`Change: ${name}`, event, view, (add) => edit({ remove: asSent(event), add }));
      return el(
        "li.heading",
        el("span", `${name}, ${Math.round((event.end - event.start) / SECOND)} s`),
        mayEdit &&
          actions(
            formButton("Change…", change),
            button("Remove", () => edit({ remove: asSent(event) })),
          ),
      );
    }
    fill(inView, shown.length ? el("ul.night-events", shown.map(row)) : el("p.quiet", "No event is in view."));
    const blank = { kind: review.kinds[0], start: middle - 10 * SECOND, end: middle + 10 * SECOND };
    const adding = () => eventForm("Add an event", blank, view, (add) => edit({ add }));
    fill(
      tools,
      mayEdit && review.kinds.length > 0 && formButton("Add an event…", adding),
      mayEdit && review.edits.length > 0 && button("Undo the last change", () => save(review.edits.slice(0, -1))),
      review.edits.length > 0 && el("span.quiet", `${counted(review.edits.length, "change")} so far`),
    );
  }

  function jump(direction) {
    const beyond = events.map(middleOf).filter((time) => direction * (time - middle) > SECOND);
    if (beyond.length) zoomTo(direction > 0 ? Math.min(...beyond) : Math.max(...beyond));
  }

  function show(newNight, newReview) {
    [night, review] = [newNight, newReview];
    events = review.events.map(({ kind, start, end }) => ({ kind, start: Date.parse(start), end: Date.parse(end) }));
    chart = overview({ night, review, events, zone, zoomTo });
    fill(whole, chart.node);
    zoomTo(middle ?? (events.length ? Math.min(...events.map(middleOf)) : 0));
  }

  const controls = [
    el(
      "div.switcher",
      button("Previous event", () => jump(-1)),
      button("Next event", () => jump(1)),
    ),
    switcher("Length", LENGTHS, length, (chosen) => {
      length = chosen;
      zoomTo(middle);
    }),
  ];
  const signals = Object.keys(channels).length ? waveforms.node : empty("This night has no signal to show.");
  return { node: card("Review", controls, whole, el("div.night-slider", slider), inView, tools, signals), show };
}
