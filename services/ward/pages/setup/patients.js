// Adding and listing patients, and choosing one in a form.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { refreshWard } from "../../live/connection.js";
import { beds } from "../../live/ward.js";
import { patientLink } from "../../parts/alerts.js";
import { card, switcher } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { listed, table } from "../../parts/table.js";
import { tellFailure } from "../../parts/toast.js";
import { ownZone } from "../../time.js";
import { isAdmin } from "../../user.js";
import { byName, PRESETS } from "../../words.js";
import { detailFields, detailsOf } from "../patient/details-form.js";
import { readTeams } from "./teams.js";

const STAYS = [
  [false, "On the ward"],
  [true, "Discharged"],
];

/** Namesakes are told apart by the start of their id. */
export function namedOptions(items) {
  const sorted = [...items].sort(byName);
  const hasNamesake = ({ name }, index) => sorted[index - 1]?.name === name || sorted[index + 1]?.name === name;
  return sorted.map((item, index) => [
    item.id,
    hasNamesake(item, index) ? `${item.name} (${item.id.slice(0, 8)})` : item.name,
  ]);
}

function presetField({ haveDefaultLimits }) {
  const options = [...Object.entries(PRESETS), ...(haveDefaultLimits ? [["", "As in the team's limits"]] : [])];
  const value = haveDefaultLimits && !isAdmin() ? "" : "home";
  return field("Alarms", { name: "preset", options, value, required: false });
}

/** For a new patient, or to change the one given. */
export function patientForm(teams, patient) {
  const zone = patient?.time_zone ?? ownZone;
  const zones = [...new Set([zone, "UTC", ...Intl.supportedValuesOf("timeZone")])].sort();
  return {
    title: patient ? `Change ${patient.name}` : "Add a patient",
    fields: [
      field("Name", { name: "name", value: patient?.name, maxlength: 200 }),
      field("Time zone", {
        name: "time_zone",
        value: zone,
        options: zones.map((name) => [name, name]),
        hint: "Where the patient sleeps. Nights are found by it.",
      }),
      !patient && presetField(teams),
      teams.field(patient?.team_id, "Clinicians see only their own team's patients and alerts. Their gateways follow."),
      detailFields(patient),
    ],
    action(values, data) {
      const body = { name: values.name, time_zone: values.time_zone, ...teams.chosen(values), ...detailsOf(data) };
      if (patient) return api.patch(`patients/${patient.id}`, body);
      return api.post("patients", { ...body, preset: values.preset || null });
    },
  };
}

export function addPatientButton() {
  const goOn = (patient) => (location.hash = `#/patients/${patient.id}/devices`);
  return formButton("Add a patient…", async () => patientForm(await readTeams()), goOn, "primary");
}

export async function patientsTab() {
  const [teams] = await Promise.all([readTeams(), refreshWard()]);
  const search = el("input", {
    type: "search",
    placeholder: "Search by name",
    "aria-label": "Search by name",
    oninput: () => list.refresh(),
  });
  let discharged = null; // read when they are asked for
  const matches = ({ name }) => name.toLowerCase().includes(search.value.trim().toLowerCase());
  async function choose(gone) {
    discharged = gone
      ? await api.all("patients", { discharged: true }).catch(({ message }) => void tellFailure(message))
      : null;
    list.refresh();
  }
  const which = switcher("Patients to show", STAYS, false, choose);
  const list = table({
    source: listed(() =>
      (discharged ?? [...beds.values()])
        .filter(matches)
        .sort(byName)
        .map(({ id, name, team_id, time_zone }) => ({ id, name, team_id, time_zone })),
    ),
    advice: "No patients to show. Add one, then give them a gateway and a device.",
    columns: {
      Name: (patient) => patientLink(patient.id, patient.name),
      Team: (patient) => teams.nameOf(patient.team_id),
      "Time zone": (patient) => patient.time_zone,
      Actions: (patient) => el("a", { href: `#/patients/${patient.id}/record` }, "Details and export"),
    },
  });
  return card("Patients", [search, which, addPatientButton()], list.node);
}
