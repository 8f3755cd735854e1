// The patient whom a page is about.

import * as api from "../api.js";
import { closeDialogs } from "../dom.js";
import { wardLoaded } from "./connection.js";
import { beds, loadWard, onTick } from "./ward.js";

/** Gives the patient. The page is loaded again once they leave the user's ward, or come back to it. */
export async function followPatient(id, { signal, reload }) {
  const [patient] = await Promise.all([api.get(`patients/${id}`), wardLoaded(signal)]);
  const isAsRead = () => beds.has(patient.id) === !patient.discharged_at;
  if (!isAsRead()) await loadWard();
  if (!isAsRead()) throw api.notFound("There is no such patient.");
  onTick(() => {
    if (isAsRead() || signal.aborted) return;
    closeDialogs();
    reload();
  }, signal);
  return patient;
}
