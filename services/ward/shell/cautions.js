// Warnings about this tab itself. They stand under the bar of every page until they are dismissed.

import { el } from "../dom.js";

export const cautions = el("div");
const bySubject = new Map();

export const withdrawCaution = (subject) => bySubject.get(subject)?.remove();

/** It replaces an earlier one on the same subject. */
export function caution(subject, text) {
  withdrawCaution(subject);
  const dismiss = el("button", { type: "button", onclick: () => withdrawCaution(subject) }, "Understood");
  bySubject.set(subject, el("p.caution", { role: "alert" }, el("span", text), dismiss));
  cautions.append(bySubject.get(subject));
}
