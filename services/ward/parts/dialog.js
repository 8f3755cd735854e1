// Dialogs: a form, a question, and a secret that is shown once.

import * as api from "../api.js";
import { el } from "../dom.js";
import { actions, button } from "./controls.js";
import { saveFile } from "./download.js";
import { field, form } from "./form.js";

export function openDialog(title, content) {
  const dialog = el("dialog", { "aria-label": title, onclose: () => dialog.remove() }, el("h2", title), content);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** A button that opens a form. `describe` gives the form's options and `intro`; `after` gets what its action gave. */
export function formButton(label, describe, after, style) {
  async function ask() {
    const { title = label, intro, action, fields = [], ...options } = await describe();
    const beside = el("button", { type: "button", autofocus: !fields.length, onclick: () => dialog.close() }, "Cancel");
    async function act(...values) {
      const result = await action(...values);
      dialog.close();
      await after?.(result);
    }
    const dialog = openDialog(title, [
      intro && el("p", intro),
      form({ submit: "Save", ...options, fields, beside, action: act }),
    ]);
  }
  return button(label, ask, style);
}

/** For what cannot be undone. */
export const confirmButton = (label, { title, intro, action }, after) =>
  formButton(label, () => ({ title, intro, action, submit: label, style: "danger" }), after);

export function renameButton(path, name, after) {
  const fields = () => [field("Name", { name: "name", value: name, maxlength: 200 })];
  const describe = () => ({ title: `Rename ${name}`, fields: fields(), action: (values) => api.patch(path, values) });
  return formButton("Rename…", describe, after);
}

/** A question on top of an open form. Resolves to whether it was answered with `yes`; Enter and Escape say no. */
export function agrees({ title, points, yes, no }) {
  const dialog = openDialog(title, [
    points.map((point) => el("p.problem", point)),
    actions(
      el("button", { type: "button", class: "primary", autofocus: true, onclick: () => dialog.close() }, no),
      button(yes, () => dialog.close(yes), "danger"),
    ),
  ]);
  dialog.setAttribute("role", "alertdialog");
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === yes)));
}

/** Resolves when the dialog is closed. */
export function showSecret({ title, intro, secret, filename }) {
  const text = el(
    "textarea.code",
    { readonly: true, rows: secret.split("\n").length + 1, "aria-label": title },
    secret,
  );
  const outcome = el("p.quiet", { role: "status" });
  async function copy() {
    text.select();
    try {
      await navigator.clipboard.writeText(secret);
      outcome.textContent = "Copied.";
    } catch {
      outcome.textContent = "The browser did not allow it. The text is selected: copy it from there.";
    }
  }
  const dialog = openDialog(title, [
    el("p", el("strong", "This is shown only once. "), intro),
    text,
    outcome,
    actions(
      button("Download", () => saveFile(new Blob([secret]), filename), "primary"),
      button("Copy", copy),
      button("Done", () => dialog.close()),
    ),
  ]);
  return new Promise((resolve) => dialog.addEventListener("close", resolve));
}
