// Short messages about what an action did.

import { el, fill } from "../dom.js";
import { SECOND } from "../time.js";

export const toasts = el("div.toasts", { role: "status" });

export function tell(text) {
  const toast = el("p.toast", text);
  fill(toasts, toast);
  setTimeout(() => toast.remove(), 5 * SECOND);
}

/** It stays until dismissed: a nurse must not believe that she did what she did not. */
export function tellUntilSeen(...words) {
  const dismiss = el("button", { type: "button", onclick: () => fill(toasts) }, "Dismiss");
  fill(toasts, el("p.toast.failure", el("span", words), dismiss));
}

export const tellFailure = (text) => tellUntilSeen(el("strong", "That failed. "), text);
