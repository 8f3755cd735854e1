// One patient: how they are now, above whichever tab is open.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { followPatient } from "../../live/patient.js";
import { beds, onTick } from "../../live/ward.js";
import { alertLines } from "../../parts/alerts.js";
import { heading, tabs } from "../../parts/controls.js";
import { equipmentLines } from "../../parts/equipment.js";
import { pauseButton, silenceButton, silenceLines } from "../../parts/silences.js";
import { vitalsView } from "../../parts/vitals.js";
import { mayChange } from "../../user.js";
import { activityTab } from "./activity.js";
import { alertsTab } from "./alerts.js";
import { rhythmTab } from "../rhythm/tab.js";
import { devicesTab } from "../setup/devices.js";
import { limitsTab } from "./limits.js";
import { liveTab } from "./live.js";
import { nightsTab } from "./nights.js";
import { recordTab } from "./record.js";
import { shirtTab } from "./shirt.js";
import { trendsTab } from "./trends.js";
import { uploadsTab } from "./uploads.js";

const MOST_ALERTS = 3;
const TABS = {
  live: ["Live", liveTab],
  trends: ["Trends", trendsTab],
  rhythm: ["Rhythm", rhythmTab],
  activity: ["Activity", activityTab],
  alerts: ["Alerts", alertsTab],
  nights: ["Nights", nightsTab],
  shirt: ["Shirt", shirtTab],
  limits: ["Limits", limitsTab],
  devices: ["Devices", devicesTab],
  uploads: ["Uploads", uploadsTab],
  record: ["Record", recordTab],
};

function present(id, signal) {
  const [vitals, alerts] = [vitalsView(), alertLines(MOST_ALERTS)];
  onTick(() => {
    const bed = beds.get(id);
    vitals.update(bed);
    alerts.update(bed);
  }, signal);
  const notes = el("div", alerts.node, silenceLines(id, signal), equipmentLines(id, signal));
  return el("section.card.present", { "aria-label": "Now" }, vitals.node, notes);
}

export async function patientPage({ id, tab = "live", signal, reload }) {
  if (!Object.hasOwn(TABS, tab)) throw api.notFound();
  const patient = await followPatient(id, { signal, reload });
  const address = (key) => `#/patients/${id}/${key}`;
  return [
    el("a.back", { href: "#/" }, "Ward"),
    heading(patient.name, mayChange() && [pauseButton(patient), silenceButton(patient)]),
    present(id, signal),
    tabs(
      "Patient",
      Object.entries(TABS).map(([key, [name]]) => [address(key), name]),
      address(tab),
    ),
    await TABS[tab][1]({ patient, signal, reload }),
  ];
}
