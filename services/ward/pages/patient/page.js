// One patient: how they are now, above whichever tab is open.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { followPatient } from "../../live/patient.js";
import { beds, onTick } from "../../live/ward.js";
import { alertLines } from "../../parts/alerts.js";
import { heading, tabs } from "../../parts/controls.js";
import { equipmentLines } from "../../parts/equipment.js";
import { scoreTag } from "../../parts/news2.js";
import { pauseButton, silenceButton, silenceLines } from "../../parts/silences.js";
import { vitalsView } from "../../parts/vitals.js";
import { moment } from "../../time.js";
import { mayChange } from "../../user.js";
import { activityTab } from "./activity.js";
import { alertsTab } from "./alerts.js";
import { rhythmTab } from "../rhythm/tab.js";
import { devicesTab } from "../setup/devices.js";
import { limitsTab } from "./limits.js";
import { liveTab } from "./live.js";
import { nightsTab } from "./nights.js";
import { readingsTab } from "./readings.js";
import { recordTab } from "./record.js";
import { shirtTab } from "./shirt.js";
import { trendsTab } from "./trends.js";
import { uploadsTab } from "./uploads.js";
import { weeksTab } from "./weeks.js";

const MOST_ALERTS = 3;
const HEART = ["ecg", "ppg", "rr_interval"];
const RATES = [...HEART, "mi", "effort", "airflow", "spo2", "heart_rate", "respiration_rate"];
// A tab with kinds of signal is offered only to a patient who has had one of them. Its address always works.
const TABS = {
  live: ["Live", liveTab, [...RATES, "acceleration", "other"]],
  trends: ["Trends", trendsTab, RATES],
  readings: ["Readings", readingsTab],
  weeks: ["Weeks", weeksTab],
  rhythm: ["Rhythm", rhythmTab, HEART],
  activity: ["Activity", activityTab, ["acceleration", "mi"]],
  alerts: ["Alerts", alertsTab],
  nights: ["Nights", nightsTab, RATES],
  shirt: ["Shirt", shirtTab, ["mi"]],
  limits: ["Limits", limitsTab],
  devices: ["Devices", devicesTab],
  uploads: ["Uploads", uploadsTab],
  record: ["Record", recordTab],
};

function present(id, signal) {
  const [vitals, alerts, score] = [vitalsView(), alertLines(MOST_ALERTS), scoreTag()];
  onTick(() => {
    const bed = beds.get(id);
    vitals.update(bed);
    alerts.update(bed);
    score.update(bed);
  }, signal);
  const notes = el("div", score.node, alerts.node, silenceLines(id, signal), equipmentLines(id, signal));
  return el("section.card.present", { "aria-label": "Now" }, vitals.node, notes);
}

export async function patientPage({ id, tab, signal, reload }) {
  if (tab && !Object.hasOwn(TABS, tab)) throw api.notFound();
  const patient = await followPatient(id, { signal, reload });
  const canFill = ([, [, , kinds]]) => kinds?.some((kind) => patient.signal_kinds.includes(kind)) ?? true;
  tab ??= patient.discharged_at ? "record" : Object.entries(TABS).find(canFill)[0];
  const offered = Object.entries(TABS).filter((entry) => entry[0] === tab || canFill(entry));
  const address = (key) => `#/patients/${id}/${key}`;
  return [
    el("a.back", { href: "#/" }, "Ward"),
    heading(patient.name, !patient.discharged_at && mayChange() && [pauseButton(patient), silenceButton(patient)]),
    patient.discharged_at
      ? el("p.card", `Discharged on ${moment(patient.discharged_at)}. This patient is not monitored.`)
      : present(id, signal),
    tabs(
      "Patient",
      offered.map(([key, [name]]) => [address(key), name]),
      address(tab),
    ),
    await TABS[tab][1]({ patient, signal, reload }),
  ];
}
