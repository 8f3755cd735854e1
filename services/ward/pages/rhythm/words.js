// Rhythms in a clinician's words.

import { duration } from "../../charts/lanes.js";
import { tag } from "../../parts/controls.js";
import { MINUTE, SECOND } from "../../time.js";

export const RHYTHMS = {
  ventricular_fibrillation: "Ventricular fibrillation or flutter",
  ventricular_tachycardia: "Ventricular tachycardia",
  ventricular_run: "Ventricular run",
  atrial_fibrillation: "Atrial fibrillation",
  supraventricular_tachycardia: "Supraventricular tachycardia",
  pause: "Pause",
};

export function lengthOf({ start, end }) {
  const length = Date.parse(end) - Date.parse(start);
  return length < MINUTE ? `${(length / SECOND).toFixed(1)} s` : duration(length);
}

export function reviewTags({ verdict, kind, found_as: foundAs, needs_ecg: needsEcg }) {
  const review = { confirmed: "Confirmed", rejected: "Rejected" }[verdict] ?? "Not reviewed";
  return [
    tag(review),
    kind !== foundAs && tag(`Found as: ${RHYTHMS[foundAs].toLowerCase()}`),
    needsEcg && tag("An ECG must confirm it", "medium"),
  ];
}
