// What a shirt gives once it is fitted to its wearer.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { card, empty } from "../../parts/controls.js";
import { cardiacOutputCard } from "./shirt-output.js";
import { stretchesCard } from "./shirt-stretches.js";

const isShirt = ({ channels }) => [1, 2, 3, 4].every((number) => channels[`coil${number}`] === "mi");

export async function shirtTab({ patient, signal }) {
  const path = `patients/${patient.id}/shirt`;
  const [devices, ...earlier] = await Promise.all([
    api.all("devices", { patient_id: patient.id }),
    api.get(`${path}/stretches`, { limit: 1 }),
    api.get(`${path}/calibrations`, { limit: 1 }),
  ]);
  if (!devices.some(isShirt) && !earlier.some(({ items }) => items.length)) {
    const link = el("a", { href: `#/patients/${patient.id}/devices` }, "Devices");
    return card("Shirt", [], empty("This patient has no shirt with four coils. See ", link, "."));
  }
  return [stretchesCard(patient, signal), cardiacOutputCard(patient, signal)];
}
