// NEWS2 in a few words.

import { el, redraw } from "../dom.js";
import { connection } from "../live/connection.js";
import { tag } from "./controls.js";

export const PARTS = {
  respiration_rate: { name: "Breathing rate", unit: "/min" },
  spo2: { name: "SpO₂", unit: "%" },
  oxygen: { name: "Air or oxygen" },
  blood_pressure: { name: "Blood pressure", unit: "mmHg" },
  heart_rate: { name: "Pulse", unit: "/min" },
  consciousness: { name: "Consciousness" },
  temperature: { name: "Temperature", unit: "°C" },
};

export const totalWords = ({ total, missing }) => `NEWS2 ${missing.length ? "at least " : ""}${total}`;
export const lackWords = ({ missing }) => `Lacking: ${missing.map((part) => PARTS[part].name).join(", ")}`;

/** A score that may be old is not shown. Nor is "at least 0", which says nothing. */
export function scoreTag() {
  const node = el("span.score");
  function update(bed) {
    const news2 = connection.state === "live" && bed?.news2;
    const shown = news2 && (news2.total > 0 || !news2.missing.length) && news2;
    redraw(node, shown ?? null, () => shown && tag(totalWords(shown), shown.priority ?? "neutral"));
    node.title = shown?.missing?.length ? lackWords(shown) : "";
  }
  return { node, update };
}
