// Handing files to the user.

import * as api from "../api.js";
import { el } from "../dom.js";
import { MINUTE } from "../time.js";

export function saveFile(blob, filename) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}

/** Fetched and not linked, so that a refusal shows its cause and a broken transfer leaves no half file. */
export async function download(path, query, filename) {
  const response = await api.request("GET", path, { query, signal: null });
  const blob = await response.blob().catch(() => Promise.reject(new Error("The download broke off. Try again.")));
  saveFile(blob, filename);
}
