// Gateways: the phones and computers in patients' homes that send their devices' data.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { serverNow } from "../../live/clock.js";
import { patientLink } from "../../parts/alerts.js";
import { actions, card, tag } from "../../parts/controls.js";
import { confirmButton, formButton, showSecret, renameButton } from "../../parts/dialog.js";
import { gatewayReport, sensorReport } from "../../parts/equipment.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { moment, repeat, SECOND, span } from "../../time.js";
import { isAdmin, mayChange } from "../../user.js";
import { namesOf } from "./gateway-choice.js";
import { pairButton } from "./pairing.js";
import { readTeams } from "./teams.js";

const NOTABLE_SKEW_S = 30;

export function addGatewayButton(teams, { teamId, after, style }) {
  const describe = () => ({
    title: "Add a gateway",
    intro: "A gateway is the phone or computer in a patient's home that sends their devices' data.",
    fields: [
      field("Name", { name: "name", maxlength: 200, hint: "Such as the address or the label on the box." }),
      teams.field(teamId),
    ],
    action: (values) => api.post("gateways", { ...values, ...teams.chosen(values) }),
  });
  function showLogin(gateway) {
    after?.();
    const intro = [
      "It is for your own MQTT client, or ",
      el("code", "vitalward-gateway --login"),
      ". A patient's phone or computer does not need it: add the devices, then press Pair.",
    ];
    return showSecret({
      title: "The gateway's login",
      intro,
      secret: JSON.stringify(gateway, null, 2),
      filename: "gateway.json",
    });
  }
  return formButton("Add a gateway…", describe, showLogin, style);
}

export function lastHeard(gateway) {
  if (gateway.revoked_at) return tag("Revoked");
  if (!gateway.seen_at) return "Never";
  const skewS = gateway.clock_skew_s ?? 0;
  const clock =
    Math.abs(skewS) > NOTABLE_SKEW_S &&
    tag(`Clock ${span(Math.abs(skewS) * SECOND)} ${skewS > 0 ? "ahead" : "behind"}`, "medium");
  return [`${span(serverNow() - Date.parse(gateway.seen_at))} ago`, clock];
}

export async function gatewaysTab({ signal }) {
  const teams = await readTeams();
  const revoke = (gateway) => ({
    title: `Revoke ${gateway.name}?`,
    intro: [
      "Nothing more that it sends is stored. It cannot be undone. ",
      gateway.patient_ids.length > 0 &&
        `Its devices' alerts end, and they stop monitoring ${namesOf(gateway.patient_ids)} until they have another.`,
    ],
    action: () => api.remove(`gateways/${gateway.id}`),
  });
  const readGateways = paged("gateways");
  async function source(count) {
    const [page, devices] = await Promise.all([readGateways(count), api.all("devices")]);
    const reporting = (gateway) => devices.filter((device) => device.gateway_id === gateway.id && device.status);
    return { ...page, items: page.items.map((gateway) => ({ ...gateway, devices: reporting(gateway) })) };
  }
  const list = table({
    source,
    advice: "No gateways yet. Each home needs one to send its devices' data.",
    columns: {
      Name: (gateway) => gateway.name,
      Patient: ({ patient_ids: ids }) => (ids.length ? ids.map((id) => el("p", patientLink(id))) : "None"),
      Team: (gateway) => teams.nameOf(gateway.team_id),
      "Last heard": lastHeard,
      State: gatewayReport,
      Sensors: (gateway) => gateway.devices.map((device) => el("p", `${device.profile}: `, sensorReport(device))),
      Actions:
        mayChange() &&
        ((gateway) =>
          actions(
            isAdmin() && el("a", { href: `#/setup/gateways/${gateway.id}` }, "Rejected messages"),
            pairButton(gateway),
            renameButton(`gateways/${gateway.id}`, gateway.name, list.refresh),
            !gateway.revoked_at && confirmButton("Revoke", revoke(gateway), list.refresh),
          )),
    },
  });
  repeat(list.refresh, 10 * SECOND, signal);
  return card("Gateways", mayChange() && addGatewayButton(teams, { after: list.refresh, style: "primary" }), list.node);
}

export async function rejectedMessages({ id }) {
  const gateway = await api.get(`gateways/${id}`);
  const start = ({ payload }) =>
    atob(payload)
      .replace(/[^ -~]/g, "·")
      .slice(0, 160);
  const list = table({
    source: paged(`gateways/${id}/rejected`),
    advice: "The server has refused nothing from this gateway.",
    columns: {
      When: (message) => moment(message.created_at),
      Reason: (message) => message.reason,
      Device: (message) => message.device && `${message.device}${message.seq === null ? "" : `, chunk ${message.seq}`}`,
      Size: (message) => `${message.size_bytes} bytes`,
      "It began": (message) => el("code", start(message)),
    },
  });
  return card(`Rejected messages of ${gateway.name}`, [], list.node);
}
