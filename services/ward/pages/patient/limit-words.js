// The limits that can be set, in a clinician's words.

import { kindOf, METRICS, plain } from "../../words.js";

// `max` and `min` are the server's bounds. A value outside `usual` is more likely a slip than meant.
export const RANGES = {
  heart_rate: {
    max: 350,
    sides: [
      { kind: "bradycardia", usual: [30, 100] },
      { kind: "tachycardia", usual: [80, 200] },
    ],
  },
  respiration_rate: {
    max: 150,
    sides: [
      { kind: "bradypnea", usual: [5, 20] },
      { kind: "tachypnea", usual: [15, 40] },
    ],
  },
  spo2: {
    max: 100,
    sides: [
      { kind: "low_spo2", usual: [75, 96] },
      { kind: "high_spo2", usual: [88, 99] },
    ],
  },
};
export const DURATIONS = {
  asystole_s: { name: "Asystole: no heartbeat for", kind: "asystole", min: 2, max: 10, usual: [2, 6] },
  apnea_s: { name: "Apnea: no breath for", kind: "apnea", min: 10, max: 120, usual: [10, 60] },
};

const OFF = "Off: no alerts";

export function rangeWords([low, high], unit) {
  const sides = [low !== null && `below ${low}`, high !== null && `above ${high}`].filter(Boolean);
  return sides.length ? `Alert ${sides.join(" or ")} ${unit}` : OFF;
}

export function bedExitWords({ bed_exit: on, bed_exit_hours: hours }, zone) {
  if (!on) return OFF;
  return hours ? `Alert from ${hours[0]} to ${hours[1]}, ${zone} time` : "Alert at any hour";
}

/** One of an audit entry's `changes`. */
export function changeWords(key, { old, new: now }) {
  const fromTo = (words) => `${words(old)} → ${words(now)}`;
  if (key in RANGES) {
    const side = (name, index) => old[index] !== now[index] && `${name} ${fromTo((pair) => pair[index] ?? "off")}`;
    return `${METRICS[key].name}: ${["low", "high"].map(side).filter(Boolean).join(", ")}`;
  }
  if (key in DURATIONS) return `${DURATIONS[key].name} ${fromTo((seconds) => `${seconds} s`)}`;
  if (key === "bed_exit") return `Leaving the bed: ${fromTo((on) => (on ? "on" : "off"))}`;
  if (key === "bed_exit_hours") return `Leaving the bed: ${fromTo((hours) => hours?.join(" to ") ?? "all day")}`;
  if (key === "preset") return `Preset: ${fromTo(plain)}`;
  if (key === "delays_s" || key === "priorities") {
    const kinds = Object.keys({ ...old, ...now }).filter((kind) => old[kind] !== now[kind]);
    const own = (kind) => `${kindOf({ kind }).name} ${fromTo((each) => each[kind] ?? "the preset's")}`;
    return `${key === "delays_s" ? "Delay (s)" : "Priority"}: ${kinds.map(own).join(", ")}`;
  }
  return `${plain(key)}: ${fromTo(JSON.stringify)}`;
}
