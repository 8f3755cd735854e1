// Forms and their fields.

import { el } from "../dom.js";
import { refusalWords } from "../refusals.js";
import { actions } from "./controls.js";

let fieldCount = 0;

/** A select if it has `options`, which are pairs of a value and its name. With `rows` it has several lines. */
export function field(label, { options, hint, value, required = true, ...attributes }) {
  const id = `field-${++fieldCount}`;
  const common = { id, required, "aria-describedby": hint && `${id}-hint`, ...attributes };
  const control = options
    ? el(
        "select",
        common,
        options.map(([key, name]) => el("option", { value: key, selected: key === value }, name)),
      )
    : attributes.rows
      ? el("textarea", common, value)
      : el("input", { autocomplete: "off", value, ...common });
  return el("div.field", el("label", { for: id }, label), control, hint && el("small", { id: `${id}-hint` }, hint));
}

export function checkboxes(legend, name, options, chosen) {
  const box = ([value, label]) =>
    el("label.check", el("input", { type: "checkbox", name, value, checked: chosen?.includes(value) }), label);
  return el("fieldset", el("legend", legend), options.map(box));
}

/** `action` gets the values by name, then the FormData. What it throws is shown in the form. */
export function form({ fields, submit, style = "primary", action, beside, problem }) {
  const message = el("p.problem", { role: "alert" }, problem);
  const send = el("button", { class: style }, submit);
  const node = el("form", { onsubmit }, fields, message, actions(send, beside));
  async function onsubmit(event) {
    event.preventDefault();
    if (send.ariaDisabled) return;
    [send.ariaDisabled, message.textContent] = ["true", ""];
    try {
      const data = new FormData(node);
      await action(Object.fromEntries(data), data);
    } catch (error) {
      const labelOf = (name) => node.elements[name]?.labels?.[0]?.textContent.replace(/ \(.*\)$/, "");
      message.textContent = error.detail ? refusalWords(error.detail, labelOf) : error.message;
    }
    send.ariaDisabled = null;
  }
  return node;
}

export const newPassword = (label, more) =>
  field(label, {
    name: "password",
    type: "password",
    minlength: 12,
    autocomplete: "new-password",
    hint: "At least 12 characters.",
    ...more,
  });
