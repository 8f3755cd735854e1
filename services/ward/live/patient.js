// The patient whom a page is about.

import * as api from "../api.js";
import { closeDialogs } from "../dom.js";
import { wardLoaded } from "./connection.js";
import { beds, loadWard, onTick } from "./ward.js";

/** Gives the patient. Once they have left the user's ward, the page is loaded again, and so is not found. */
export async function followPatient(id, { signal, reload }) {
  const [patient] = await Promise.all([api.get(`patients/${id}`), wardLoaded(signal)]);
  if (!beds.has(patient.id)) await loadWard();
  if (!beds.has(patient.id)) throw api.notFound("There is no such patient.");
  onTick(() => {
    if (beds.has(patient.id) || signal.aborted) return;
    closeDialogs();
    reload();
  }, signal);
  return patient;
}
