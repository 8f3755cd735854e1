// Typing a reading, and what has become of the last ones.

import { el, redraw } from "../../web/dom.js";
import { NUMBERS, OXYGEN, readingOf } from "../../web/reading-fields.js";
import { remember, remembered } from "../browser/memory.js";

const SHOWN_FOR_MS = 12 * 3600_000;
const TIME = new Intl.DateTimeFormat([], { weekday: "short", hour: "numeric", minute: "2-digit" });

function select(name, options, label) {
  const option = ([value, words]) => el("option", { value, selected: value === remembered(`unit.${name}`) }, words);
  return el("select", { name, "aria-label": label }, options.map(option));
}

function numberField([name, { label, units }]) {
  const input = el("input", { name, inputmode: "decimal", autocomplete: "off", maxlength: 12 });
  if (units.length === 1) return el("label", `${label} (${units[0]})`, input);
  const options = units.map((unit) => [unit, unit]);
  return el("div.beside", el("label", label, input), select(`${name}.unit`, options, `Unit of ${label.toLowerCase()}`));
}

function outcome({ body, answer, refusal }) {
  const which = `The reading of ${TIME.format(body.taken_us / 1000)}`;
  const why = refusal ?? answer?.refused[0];
  if (why) return ["p.problem", `${answer?.stored ? "One stored reading" : which} was not saved: ${why}.`];
  return answer ? ["p.recording", `${which} has arrived.`] : ["p", `${which} is kept here, and is sent when it can be.`];
}

export function readingsCard(gateway) {
  const outcomes = el("div", { "aria-live": "polite" });
  const oxygen = el("label", "You are breathing", select("on_oxygen", OXYGEN));
  const fields = [Object.entries(NUMBERS).map(numberField), oxygen];
  const form = el("form.stack", { onsubmit }, fields, el("button.primary", "Send"));
  const entry = el("details", el("summary", "Type a reading"), form);

  function onsubmit(event) {
    event.preventDefault();
    const entries = Object.fromEntries(new FormData(form));
    const values = readingOf(entries);
    if (!Object.keys(values).length) return;
    for (const name of Object.keys(entries)) if (name.endsWith(".unit")) remember(`unit.${name}`, entries[name]);
    gateway.messages.add(gateway.pairing.id, "readings", { values });
    for (const input of form.querySelectorAll("input, [name=on_oxygen]")) input.value = "";
    entry.open = false;
  }

  const node = el("section.card", { "aria-label": "Readings" }, entry, outcomes);
  function update() {
    const isRecent = ({ body, answer, refusal }) =>
      !(answer || refusal) || Date.now() - body.taken_us / 1000 < SHOWN_FOR_MS;
    const said = gateway.messages.readings.filter(isRecent).slice(-3).reverse().map(outcome);
    redraw(outcomes, said, () => said.map((words) => el(...words)));
    entry.hidden = gateway.pairing.ended || gateway.pairing.patientCount !== 1;
    node.hidden = entry.hidden && !said.length;
  }
  return { node, update };
}
