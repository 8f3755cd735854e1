// A patient's details, their data as files, and erasing them.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { serverNow } from "../../live/clock.js";
import { refreshWard } from "../../live/connection.js";
import { contactFacts } from "../../parts/contact.js";
import { actions, button, card, facts } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { download } from "../../parts/download.js";
import { field } from "../../parts/form.js";
import { tell } from "../../parts/toast.js";
import { DAY, HOUR, iso, MINUTE, moment, ownZone, toWallClock } from "../../time.js";
import { isAdmin, mayChange } from "../../user.js";
import { METRICS } from "../../words.js";
import { patientForm } from "../setup/patients.js";
import { readTeams } from "../setup/teams.js";
import { notesCard } from "./notes.js";

/** The period is the last `length` to begin with. Without a length it is the whole record. */
function exportButton(patient, { title, route, filename = route, asks, length, more = () => null }) {
  function describe() {
    const end = serverNow() + MINUTE;
    const time = (label, name, at) =>
      field(label, { name, type: "datetime-local", required: false, value: length && toWallClock(at, ownZone) });
    const action = ({ from, to, metric }) => {
      const query = { from: from && iso(from), to: to && iso(to), metric, ...asks };
      return download(`patients/${patient.id}/${route}`, query, `${patient.id}-${filename}`);
    };
    const intro = `Times are yours (${ownZone}). Leave them empty for the whole record, which can take a while.`;
    return {
      title,
      intro,
      fields: [more(), time("From", "from", end - length), time("To", "to", end)],
      submit: "Download",
      action,
    };
  }
  return formButton(`${title}…`, describe);
}

function exportsCard(patient) {
  const metrics = [["", "All"], ...Object.entries(METRICS).map(([metric, { name }]) => [metric, name])];
  const metricField = () => field("Measurement", { name: "metric", options: metrics, required: false });
  const cyclesButton = (title, cycle) =>
    exportButton(patient, { title, route: "cycles.csv", filename: `${cycle}s.csv`, asks: { cycle }, length: DAY });
  return card(
    "Export",
    [],
    el("p.quiet", "Each download is written to the audit log."),
    actions(
      exportButton(patient, { title: "Vitals as CSV", route: "vitals.csv", length: DAY, more: metricField }),
      cyclesButton("Beats as CSV", "beat"),
      cyclesButton("Breaths as CSV", "breath"),
      exportButton(patient, { title: "Waveforms as EDF+", route: "waveforms.edf", length: HOUR }),
      exportButton(patient, { title: "Everything as ZIP", route: "export", filename: "export.zip" }),
    ),
  );
}

function eraseCard(patient) {
  const spaced = (text) => text.normalize().trim().replace(/\s+/g, " ");
  const describe = () => ({
    title: `Erase ${patient.name}?`,
    intro: "Monitoring stops, and all of their data is deleted for good. Export it first if it must be kept.",
    fields: [field("Type the patient's name to confirm", { name: "name" })],
    submit: "Erase for good",
    style: "danger",
    async action({ name }) {
      if (spaced(name) !== spaced(patient.name))
        throw new Error("That is not this patient's name. Nothing was erased.");
      await api.request("DELETE", `patients/${patient.id}`, { signal: null }); // a long record takes long
    },
  });
  async function erased() {
    await refreshWard();
    tell("The patient is erased.");
    location.hash = "#/";
  }
  const warning = el(
    "p.quiet",
    "Deletes the patient with all their waveforms, vitals, alerts and nights. It cannot be undone.",
  );
  return card("Erase", [], warning, formButton("Erase this patient…", describe, erased));
}

function stayButton(patient, after) {
  if (patient.discharged_at) return button("Admit again", () => api.post(`patients/${patient.id}/admission`).then(after));
  const describe = () => ({
    title: `Discharge ${patient.name}?`,
    intro: "Monitoring stops, their alerts end, and their devices become spare. Their record stays.",
    submit: "Discharge",
    style: "danger",
    action: () => api.post(`patients/${patient.id}/discharge`),
  });
  return formButton("Discharge…", describe, after);
}

export async function recordTab({ patient, reload }) {
  const teams = await readTeams();
  const change = formButton(
    "Change…",
    () => patientForm(teams, patient),
    () => refreshWard().then(reload),
  );
  const details = facts(
    ["Time zone", patient.time_zone],
    ["Team", teams.nameOf(patient.team_id)],
    ["Added", moment(patient.created_at)],
    ["Id", el("code", patient.id)],
  );
  const controls = mayChange() && [change, stayButton(patient, () => refreshWard().then(reload))];
  return [
    card("Details", controls, contactFacts(patient), details),
    notesCard(patient),
    exportsCard(patient),
    isAdmin() && eraseCard(patient),
  ];
}
