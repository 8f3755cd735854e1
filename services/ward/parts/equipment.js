// What gateways report about themselves and their sensors. It is always shown with its age.

import * as api from "../api.js";
import { el, fill } from "../dom.js";
import { DAY, moment, repeat, SECOND, span } from "../time.js";
import { tag } from "./controls.js";

const LOW_BATTERY_PERCENT = 20;
const CURRENT_S = 60; // a gateway reports every 15 s
const BEHIND = 30 * SECOND;
const GAP_SHOWN_FOR = 7 * DAY;

function battery({ battery_percent: percent }) {
  if (percent === null) return null;
  const words = `Battery ${Math.round(percent)} %`;
  return percent <= LOW_BATTERY_PERCENT ? tag(words, "medium") : words;
}

function withAge({ age_s: ageS }, ...facts) {
  const age = `${span(ageS * SECOND)} ago`;
  return el(
    "span.report-facts",
    ageS > CURRENT_S && el("strong", `Last known, ${age}:`),
    facts.filter(Boolean).map((fact) => el("span", fact)),
    ageS <= CURRENT_S && el("span.quiet", `as of ${age}`),
  );
}

export function sensorReport({ status }) {
  if (!status) return el("span.quiet", "No report");
  const connection = { true: "Connected", false: tag("Not connected", "medium") }[status.connected];
  const contact = { true: "On the skin", false: tag("No skin contact", "medium") }[status.contact];
  return withAge(status, connection, contact, battery(status));
}

export function gatewayReport({ status, clock_skew_s: skewS }) {
  if (!status) return el("span.quiet", "No report");
  const reportedAt = Date.parse(status.received_at) + (skewS ?? 0) * SECOND; // by the gateway's clock, like the rest
  const [count, oldestAge] = [status.spool_chunks, reportedAt - Date.parse(status.spool_oldest_at)];
  const waiting = count ? `${count.toLocaleString("en-GB")} ${count === 1 ? "chunk" : "chunks"} waiting` : null;
  const lost =
    status.dropped_chunks > 0 &&
    reportedAt - Date.parse(status.dropped_to) < GAP_SHOWN_FOR &&
    status.dropped_from &&
    [tag("Data lost", "medium"), ` from ${moment(status.dropped_from)} to ${moment(status.dropped_to)}`];
  return withAge(
    status,
    count === 0 && "Nothing waiting",
    waiting && (oldestAge > BEHIND ? [tag(`${span(oldestAge)} behind`, "low"), ` ${waiting}`] : waiting),
    status.spool_full && tag("Storage full", "medium"),
    lost,
    battery(status),
  );
}

/** A line for each of a patient's sensors and gateways that has reported. */
export function equipmentLines(patientId, signal) {
  const node = el("div");
  const line = (name, report) => el("p.remark", el("strong", `${name} `), report);
  async function refresh() {
    try {
      const devices = await api.all("devices", { patient_id: patientId });
      const ids = [...new Set(devices.map((device) => device.gateway_id))];
      const ours = (error) => (error.status === 404 ? {} : Promise.reject(error)); // another team's is not shown
      const gateways = await Promise.all(ids.map((id) => api.get(`gateways/${id}`).catch(ours)));
      const isCutOff = (device) => gateways.some(({ id, revoked_at: at }) => at && id === device.gateway_id);
      fill(
        node,
        devices.map((device) =>
          isCutOff(device)
            ? line(device.profile, [tag("Not monitored", "medium"), " Its gateway is revoked."])
            : device.status && line(device.profile, sensorReport(device)),
        ),
        gateways.map((gateway) => !gateway.revoked_at && gateway.status && line("Gateway", gatewayReport(gateway))),
      );
    } catch {
      fill(node, node.hasChildNodes() && el("p.remark", "The state of the equipment is not known just now."));
    }
  }
  repeat(refresh, 10 * SECOND, signal);
  return node;
}
