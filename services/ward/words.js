// The API's terms in a clinician's words. A term that is not listed is shown as it is spelt.

export const plain = (term) => `${term[0].toUpperCase()}${term.slice(1).replace(/[_.]/g, " ")}`;

export const METRICS = {
  heart_rate: { name: "Heart rate", unit: "/min" },
  respiration_rate: { name: "Breathing", unit: "/min" },
  spo2: { name: "SpO₂", unit: "%" },
  pulse_delay: { name: "Pulse delay", unit: "ms" },
  sdnn: { name: "SDNN", unit: "ms" },
  rmssd: { name: "RMSSD", unit: "ms" },
  pnn50: { name: "pNN50", unit: "%" },
  lf_power: { name: "LF power", unit: "ms²" },
  hf_power: { name: "HF power", unit: "ms²" },
  cardiac_output_experimental: { name: "Cardiac output (experimental)", unit: "l/min", leastRange: 2, digits: 1 },
};
export const WARD_METRICS = ["heart_rate", "respiration_rate", "spo2"];

/** `unit` is that of an alert's value and limit; `metric` is the vital that shows it. */
export const KINDS = {
  asystole: { name: "Asystole", metric: "heart_rate", unit: "s" },
  ventricular_fibrillation: { name: "Ventricular fibrillation", metric: "heart_rate", unit: "s" },
  ventricular_tachycardia: { name: "Ventricular tachycardia", metric: "heart_rate", unit: "s" },
  atrial_fibrillation: {
    name: "New atrial fibrillation",
    metric: "heart_rate",
    unit: "/min",
    advice: "This is told once, and stays until someone clears it. The Rhythm tab has each episode.",
  },
  bradycardia: { name: "Slow heart rate", metric: "heart_rate", unit: "/min" },
  tachycardia: { name: "Fast heart rate", metric: "heart_rate", unit: "/min" },
  apnea: { name: "Apnea", metric: "respiration_rate", unit: "s" },
  bradypnea: { name: "Slow breathing", metric: "respiration_rate", unit: "/min" },
  tachypnea: { name: "Fast breathing", metric: "respiration_rate", unit: "/min" },
  low_spo2: { name: "Low SpO₂", metric: "spo2", unit: "%" },
  high_spo2: { name: "High SpO₂", metric: "spo2", unit: "%" },
  fall: { name: "Fall", unit: "g", advice: "Reach the patient. This alert stays until someone clears it." },
  bed_exit: { name: "Out of bed" },
  call_for_help: { name: "Call for help", advice: "The patient has called for help. Ring them now." },
  news2: { name: "Early warning score", unit: "points" },
  baseline_change: { name: "Lasting change", advice: "Several days in a row are unlike this patient's usual ones." },
  missed_nights: { name: "Missed nights", unit: "nights", advice: "Ask whether they are well, and wear the sensor." },
  signal_lost: {
    name: "Signal lost",
    advice: "A sensor stopped sending. Check that it is worn, charged and in range.",
  },
  poor_signal: { name: "Poor signal", advice: "The signal cannot be read. Check the sensor's fit and contact." },
  gateway_offline: { name: "Gateway offline", advice: "Nothing arrives from the home. Check its power and internet." },
  clock_skew: { name: "Gateway clock wrong", unit: "s", advice: "Alarms still work, but recorded times are off." },
  analysis_stalled: {
    name: "Analysis stalled",
    advice: "The server raises no alarms for this patient. The sensors are not the cause. Call your administrator.",
  },
};
export const DAILY = {
  resting_heart_rate: { name: "Resting heart rate", unit: "/min", leastRange: 15 },
  respiration_rate: { name: "Breathing rate", unit: "/min", leastRange: 6 },
  rmssd: { name: "Heart rate variability", unit: "ms", leastRange: 20 },
  apnea_index: { name: "Apnea index", unit: "/h", leastRange: 15 },
  spo2_below_90: { name: "Time under 90 %", unit: "min", leastRange: 30 },
  periodic_breathing: { name: "Periodic breathing", unit: "%", leastRange: 15 },
  active_minutes: { name: "Activity", unit: "min", leastRange: 30 },
  weight: { name: "Weight", unit: "kg", leastRange: 4 },
};

export function kindOf({ kind, source, value, limit }) {
  const daily = kind === "baseline_change" && DAILY[source];
  if (daily) return { ...KINDS[kind], name: `${daily.name} ${value < limit ? "down" : "up"}`, unit: daily.unit };
  return KINDS[kind] ?? { name: plain(kind) };
}

export const ACTIVITIES = {
  lying: "Lying",
  sitting: "Sitting",
  standing: "Standing",
  still: "Still",
  slow_walking: "Walking slowly",
  fast_walking: "Walking fast",
  jogging: "Jogging",
  unknown: "Not known",
};
export const activityWords = (activity) => ACTIVITIES[activity] ?? plain(activity);

const ENDINGS = {
  recovered: "Recovered",
  by_user: "Cleared by hand",
  marked_false: "Marked false",
  discharged: "Discharged",
  struck_out: "Its reading was struck out",
  worsened: "Replaced by a graver alert",
};
/** Why an alert was cleared. That was not always recorded. */
export const endingWords = ({ cleared_reason: reason }) => ENDINGS[reason] ?? plain(reason ?? "cleared");

export const PRIORITIES = { high: "High", medium: "Medium", low: "Low" };
export const PRESETS = {
  home: "Home: urgency rests on how deep and how long",
  acute: "Acute: every breach of a limit is urgent",
};
export const ROLES = { clinician: "Clinician", "read-only": "Read-only", admin: "Admin" };

const REASONS = {
  not_enough_data: "too little data",
  missing_samples: "gap in signal",
  flat_signal: "flat signal",
  artefact: "noisy signal",
  no_beats: "no beats",
  no_breaths: "no breaths",
  outside_calibration: "beats unlike those calibrated on",
  sampling_rate_too_low: "too few samples",
  bed_empty: "bed empty",
};
export const reasonWords = (reason) => REASONS[reason] ?? plain(reason ?? "no value").toLowerCase();

export const qualityWords = (quality) => `${quality >= 0.8 ? "good" : quality >= 0.5 ? "fair" : "poor"} signal`;
export const amount = (value, unit = "") => `${Number(value.toFixed(1))} ${unit}`.trim();
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const byName = (a, b) => COLLATOR.compare(a.name, b.name);

const COLLATOR = new Intl.Collator(undefined, { numeric: true });
