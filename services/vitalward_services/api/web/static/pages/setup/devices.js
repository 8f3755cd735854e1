// Devices: all of them, or one patient's.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { beds } from "../../live/ward.js";
import { patientLink } from "../../parts/alerts.js";
import { card } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { repeat, SECOND } from "../../time.js";
import { mayChange } from "../../user.js";
import { addGatewayButton, lastHeard } from "./gateways.js";
import { namedOptions } from "./patients.js";
import { readTeams } from "./teams.js";

const CHOOSE = ["", "Choose…"];

function parseChannels(text) {
  const pairs = text.split(",").map((pair) => pair.split("=").map((side) => side.trim()));
  if (pairs.some((pair) => pair.length !== 2))
    throw new Error("Write each channel as name=kind, with commas between them.");
  return Object.fromEntries(pairs);
}

async function deviceForm(patient) {
  const [profiles, gateways] = await Promise.all([api.all("profiles"), api.all("gateways")]);
  const usable = gateways.filter((gateway) => !gateway.revoked_at);
  const sensors = profiles.map(({ name, channels }) => [name, `${name} (${Object.keys(channels).join(", ")})`]);
  const custom = field("Channels", {
    name: "channels",
    required: false,
    hint: "Each as name=kind, such as finger=ppg, oxygen=spo2.",
  });
  custom.hidden = true;
  const onchange = ({ target }) => (custom.hidden = target.value !== "custom");
  return {
    title: patient ? `Add a device for ${patient.name}` : "Add a device",
    fields: [
      !patient && field("Patient", { name: "patient_id", options: [CHOOSE, ...namedOptions(beds.values())] }),
      field("Gateway", {
        name: "gateway_id",
        options: [CHOOSE, ...namedOptions(usable)],
        hint: !usable.length && "There is none yet: cancel, and add a gateway first.",
      }),
      field("Sensor", { name: "profile", options: [...sensors, ["custom", "Another sensor"]], onchange }),
      custom,
    ],
    action: ({ channels, ...values }) =>
      api.post("devices", {
        patient_id: patient?.id,
        ...values,
        channels: custom.hidden ? null : parseChannels(channels),
      }),
  };
}

function handoverForm(device) {
  const options = [["", "Nobody: take it out of use"], ...namedOptions(beds.values())];
  return {
    title: "Hand this device on",
    intro: "What it has recorded stays with the earlier patient, who is no longer monitored by it.",
    fields: [field("Patient from now on", { name: "patient_id", options, value: device.patient_id, required: false })],
    action: (values) => api.patch(`devices/${device.id}`, { patient_id: values.patient_id || null }),
  };
}

export async function devicesTab({ patient, signal }) {
  const teams = await readTeams();
  const readDevices = paged("devices", () => ({ patient_id: patient?.id }));
  async function source(count) {
    const [page, gateways] = await Promise.all([readDevices(count), api.all("gateways")]);
    return {
      ...page,
      items: page.items.map((device) => ({ ...device, gateway: gateways.find(({ id }) => id === device.gateway_id) })),
    };
  }
  const list = table({
    source,
    advice: mayChange()
      ? "No devices yet. Add a gateway if the home has none, then add the device."
      : "No devices yet. A clinician can add one.",
    columns: {
      Sensor: (device) => `${device.profile} (${Object.keys(device.channels).join(", ")})`,
      Patient: !patient && ((device) => (device.patient_id ? patientLink(device.patient_id) : "Not in use")),
      Gateway: (device) => device.gateway?.name ?? "Another team's",
      "Gateway heard": (device) => device.gateway && lastHeard(device.gateway),
      "Device id": (device) => el("code.whole", device.id),
      Actions: mayChange() && ((device) => formButton("Hand on…", () => handoverForm(device), list.refresh)),
    },
  });
  repeat(list.refresh, 30 * SECOND, signal);
  const adding = [
    addGatewayButton(teams, { teamId: patient?.team_id }),
    formButton("Add a device…", () => deviceForm(patient), list.refresh, "primary"),
  ];
  return card("Devices", mayChange() && adding, list.node);
}
