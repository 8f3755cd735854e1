// The fields of a reading, for a clinician's form and for the patient's phone.

/** The server reads decimal commas and units, and says why it refuses a value. */
export const NUMBERS = {
  systolic_mmhg: { label: "Upper blood pressure", units: ["mmHg"] },
  diastolic_mmhg: { label: "Lower blood pressure", units: ["mmHg"] },
  heart_rate: { label: "Pulse", units: ["/min"] },
  weight_kg: { label: "Weight", units: ["kg", "lb"] },
  temperature_c: { label: "Temperature", units: ["°C", "°F"] },
  spo2_percent: { label: "Oxygen saturation", units: ["%"] },
  respiration_rate: { label: "Breathing rate", units: ["/min"] },
};
export const OXYGEN = [
  ["", "Not stated"],
  ["false", "Air"],
  ["true", "Oxygen"],
];

/** From a form's entries, in which a field's unit is under its name and `.unit`. */
export function readingOf(entries) {
  const values = {};
  for (const name of Object.keys(NUMBERS)) {
    const typed = entries[name]?.trim();
    if (typed) values[name] = /\d$/.test(typed) ? `${typed} ${entries[`${name}.unit`] ?? ""}` : typed;
  }
  if (entries.consciousness) values.consciousness = entries.consciousness;
  if (entries.on_oxygen) values.on_oxygen = entries.on_oxygen === "true";
  return values;
}
