// Set-up: each user sees the tabs that their role can use.

import * as api from "../../api.js";
import { wardLoaded } from "../../live/connection.js";
import { heading, tabs } from "../../parts/controls.js";
import { isAdmin, mayChange } from "../../user.js";
import { auditTab } from "./audit.js";
import { devicesTab } from "./devices.js";
import { gatewaysTab, rejectedMessages } from "./gateways.js";
import { patientsTab } from "./patients.js";
import { teamsTab } from "./teams.js";
import { tokensOfUser } from "./tokens.js";
import { usersTab } from "./users.js";
import { deliveriesOfWebhook } from "./deliveries.js";
import { webhooksTab } from "./webhooks.js";

const anyone = () => true;

// `detail` is the page of one item, which is for admins.
const TABS = {
  patients: { name: "Patients", list: patientsTab, allowed: mayChange },
  gateways: { name: "Gateways", list: gatewaysTab, detail: rejectedMessages, allowed: anyone },
  devices: { name: "Devices", list: devicesTab, allowed: anyone },
  users: { name: "Users", list: usersTab, detail: tokensOfUser, allowed: isAdmin },
  teams: { name: "Teams", list: teamsTab, allowed: isAdmin },
  webhooks: { name: "Webhooks", list: webhooksTab, detail: deliveriesOfWebhook, allowed: isAdmin },
  audit: { name: "Audit log", list: auditTab, allowed: isAdmin },
};

export async function setupPage({ tab, id, signal, reload }) {
  const offered = new Map(Object.entries(TABS).filter(([, { allowed }]) => allowed()));
  const content = id ? isAdmin() && offered.get(tab)?.detail : offered.get(tab)?.list;
  if (!content) throw api.notFound("There is no such page for your role.");
  await wardLoaded(signal);
  return [
    heading(mayChange() ? "Set-up" : "Equipment"),
    tabs(
      "Set-up",
      [...offered].map(([key, { name }]) => [`#/setup/${key}`, name]),
      `#/setup/${tab}`,
    ),
    await content({ id, signal, reload }),
  ];
}
