// Devices: all of them, or one patient's.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { refreshWard } from "../../live/connection.js";
import { beds } from "../../live/ward.js";
import { patientLink } from "../../parts/alerts.js";
import { actions, card, tag } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { gatewayReport, sensorReport } from "../../parts/equipment.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { tellFailure } from "../../parts/toast.js";
import { repeat, SECOND } from "../../time.js";
import { mayChange } from "../../user.js";
import { CHOOSE, gatewayChoice } from "./gateway-choice.js";
import { addGatewayButton, lastHeard } from "./gateways.js";
import { pairButton, showPairingCode } from "./pairing.js";
import { namedOptions } from "./patients.js";
import { readTeams } from "./teams.js";

const WITH_USERS = ["blood-pressure-cuff", "scale"];

const sensorWords = (profile, channels) => `${profile} (${Object.keys(channels).join(", ") || "single readings"})`;
const serialField = (value) => field("Serial number", { name: "serial_number", value, required: false, maxlength: 200 });

function markingsForm(device) {
  const hint = "As the device counts its users. If empty: user 1, or a guest. Other users' readings are left out.";
  const user = { name: "user_number", type: "number", min: 0, max: 255, value: device.user_number, required: false, hint };
  return {
    title: "This device",
    fields: [
      serialField(device.serial_number),
      WITH_USERS.includes(device.profile) && field("The patient's user number", user),
    ],
    action: ({ serial_number: serial, user_number: number }) =>
      api.patch(`devices/${device.id}`, { serial_number: serial || null, user_number: number ? Number(number) : null }),
  };
}

const removal = (device) => ({
  title: "Delete this device?",
  intro: "Only one that has sent no data can be deleted. It then monitors nobody.",
  action: () => api.remove(`devices/${device.id}`),
});

function parseChannels(text) {
  const pairs = text.split(",").map((pair) => pair.split("=").map((side) => side.trim()));
  if (pairs.some((pair) => pair.length !== 2))
    throw new Error("Write each channel as name=kind, with commas between them.");
  return Object.fromEntries(pairs);
}

async function deviceForm(patient) {
  const [profiles, gateway] = await Promise.all([api.all("profiles"), gatewayChoice()]);
  gateway.setPatient(patient);
  const sensors = profiles.map(({ name, channels }) => [name, sensorWords(name, channels)]);
  const custom = field("Channels", {
    name: "channels",
    required: false,
    hint: "Each as name=kind, such as finger=ppg, oxygen=spo2.",
  });
  custom.hidden = true;
  const onchange = ({ target }) => (custom.hidden = target.value !== "custom");
  async function action(values) {
    await api.post("devices", {
      patient_id: patient?.id ?? values.patient_id,
      profile: values.profile,
      serial_number: values.serial_number || null,
      channels: custom.hidden ? null : parseChannels(values.channels),
      gateway_id: await gateway.chosen(values),
    });
    return gateway.made;
  }
  return {
    title: patient ? `Add a device for ${patient.name}` : "Add a device",
    fields: [
      !patient && patientField("Patient", CHOOSE, gateway),
      gateway.fields,
      field("Sensor", { name: "profile", options: [...sensors, ["custom", "Another sensor"]], onchange }),
      custom,
      serialField(),
    ],
    action,
  };
}

function patientField(label, blank, gateway, more) {
  const onchange = ({ target }) => gateway.setPatient(beds.get(target.value));
  return field(label, { name: "patient_id", options: [blank, ...namedOptions(beds.values())], onchange, ...more });
}

async function handoverForm(device) {
  await refreshWard(); // or a patient who is not yet listed would seem to be "Nobody"
  const gateway = await gatewayChoice(device);
  gateway.setPatient(beds.get(device.patient_id));
  const nobody = ["", "Nobody: take it out of use"];
  return {
    title: "Hand this device on",
    intro: "What it has recorded stays with the earlier patient, who is no longer monitored by it.",
    fields: [
      patientField("Patient from now on", nobody, gateway, { value: device.patient_id, required: false }),
      gateway.fields,
    ],
    action: (values) => place(device, gateway, values, { patient_id: values.patient_id || null }),
  };
}

async function moveForm(device) {
  await refreshWard();
  const gateway = await gatewayChoice(device);
  gateway.setPatient(beds.get(device.patient_id));
  return {
    title: "Change this device's gateway",
    intro: "Unless it is revoked, the earlier gateway still delivers what it has recorded until now, and no more.",
    fields: gateway.fields,
    action: (values) => place(device, gateway, values),
  };
}

async function place(device, gateway, values, more) {
  await api.patch(`devices/${device.id}`, { ...more, gateway_id: await gateway.chosen(values) });
  return gateway.made;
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
      ? "No devices yet. Add one, and pair the phone or computer that will send its data."
      : "No devices yet. A clinician can add one.",
    columns: {
      Sensor: (device) => [sensorWords(device.profile, device.channels), el("div.quiet", device.serial_number)],
      Patient: !patient && ((device) => (device.patient_id ? patientLink(device.patient_id) : "Not in use")),
      "Sensor's state": (device) =>
        device.patient_id && device.gateway?.revoked_at ? tag("Not monitored", "medium") : sensorReport(device),
      Gateway: ({ gateway }) =>
        gateway ? [el("p", gateway.name), gateway.status && gatewayReport(gateway)] : "Shared between teams",
      "Gateway heard": (device) => device.gateway && lastHeard(device.gateway),
      "Device id": (device) => el("code.whole", device.id),
      Actions:
        mayChange() &&
        ((device) =>
          actions(
            device.gateway && pairButton(device.gateway),
            formButton("Hand on…", () => handoverForm(device), placed),
            device.patient_id && formButton("Change gateway…", () => moveForm(device), placed),
            formButton("Details…", () => markingsForm(device), list.refresh),
            confirmButton("Delete", removal(device), list.refresh),
          )),
    },
  });
  repeat(list.refresh, 10 * SECOND, signal);
  async function placed(newGateway) {
    list.refresh();
    if (newGateway) await showPairingCode(newGateway).catch((error) => tellFailure(error.message));
  }
  const adding = [
    addGatewayButton(teams, { teamId: patient?.team_id }),
    formButton("Add a device…", () => deviceForm(patient), placed, "primary"),
  ];
  return card("Devices", mayChange() && adding, list.node);
}
