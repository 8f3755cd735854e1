// Buttons, switches and the frames that pages are made of.

import { el } from "../dom.js";
import { tellFailure } from "./toast.js";

/** Runs one action at a time, and tells if it fails. `style` is `primary` or `danger`. */
export function button(label, action, style) {
  const node = el("button", { type: "button", class: style, onclick: run }, label);
  async function run() {
    if (node.ariaDisabled) return;
    node.ariaDisabled = "true"; // `disabled` would drop the keyboard's focus
    try {
      await action();
    } catch (error) {
      tellFailure(error.message);
    }
    node.ariaDisabled = null;
  }
  return node;
}

/** One of a few, as a row of buttons. `options` are pairs of a value and its name. */
export function switcher(label, options, chosen, onChoice) {
  const buttons = options.map(([value, name]) => {
    const onclick = ({ currentTarget }) => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === currentTarget);
      onChoice(value);
    };
    return el("button", { type: "button", "aria-pressed": String(value === chosen), onclick }, name);
  });
  return el("div.switcher", { role: "group", "aria-label": label }, buttons);
}

/** `links` are pairs of an address and its name. */
export function tabs(label, links, current) {
  const anchors = links.map(([href, name]) => el("a", { href, "aria-current": href === current && "page" }, name));
  return el("nav.tabs", { "aria-label": label }, anchors);
}

export const actions = (...controls) => el("div.actions", controls);
export const heading = (title, ...controls) => el("div.heading", el("h1", title), actions(controls));
export const card = (title, controls, ...body) =>
  el("section.card", el("div.heading", el("h2", title), actions(controls)), body);
export const empty = (...advice) => el("p.empty", advice);
export const tag = (text, tone = "neutral") => el(`span.tag.${tone}`, text);

/** Pairs of a name and a value. A false entry is left out. */
export const facts = (...pairs) =>
  el(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );
