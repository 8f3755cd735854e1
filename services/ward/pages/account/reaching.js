// Being on call, and the ways in which alerts reach this user while the page is closed.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { actions, button, card, tag } from "../../parts/controls.js";
import { formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { listed, table } from "../../parts/table.js";
import { tell } from "../../parts/toast.js";
import { moment, repeat, SECOND } from "../../time.js";
import { mayChange } from "../../user.js";

const NO_PUSH =
  "This browser cannot take push messages here. The address must start with https, " +
  "and on an iPhone the page must first be added to the Home Screen.";
const WORKER = "web/push-worker.js";
const asScript = window.trustedTypes?.createPolicy("service-worker", { createScriptURL: () => WORKER });

async function subscribe(key) {
  if (!(window.PushManager && window.Notification && navigator.serviceWorker)) throw new Error(NO_PUSH);
  // First of all, as Safari asks only straight after a tap.
  if ((await Notification.requestPermission()) !== "granted")
    throw new Error("Notifications are blocked for this site. Allow them in the browser's settings.");
  const registration = await navigator.serviceWorker.register(asScript?.createScriptURL("") ?? WORKER);
  while (!registration.active) await new Promise((resolve) => setTimeout(resolve, 50));
  await (await registration.pushManager.getSubscription())?.unsubscribe(); // it may be for another server's key
  const subscription = await registration.pushManager.subscribe({ userVisibleOnly: true, applicationServerKey: key });
  await api.post("me/push-subscriptions", subscription.toJSON());
}

export function onCallCard(me, reload) {
  const list = table({
    source: listed(() => api.all("on-call")),
    advice: "Nobody is on call, so every clinician of the team is told.",
    columns: {
      Who: (entry) => [entry.name, !entry.reachable && tag("Cannot be reached", "medium")],
      Until: (entry) => moment(entry.until),
    },
  });
  const shift = () => ({
    title: "Go on call",
    intro: "You are told of alerts first. The whole team is told if nobody acknowledges.",
    fields: [field("For how many hours", { name: "hours", type: "number", min: 0.25, max: 336, step: 0.25, value: 12 })],
    submit: "Go on call",
    action: ({ hours }) => api.put("me/on-call", { hours: Number(hours) }),
  });
  const control =
    Date.parse(me.on_call_until) > Date.now()
      ? button("Go off call", () => api.remove("me/on-call").then(reload))
      : mayChange() && formButton("Go on call…", shift, reload, "primary");
  return card("On call", control, list.node);
}

function outcome({ last_tried_at: triedAt, delivered_at: deliveredAt, status, error }) {
  if (deliveredAt) return `Sent, ${moment(deliveredAt)}`;
  return triedAt ? tag(`Failing: ${error ?? `the answer was ${status}`}`, "medium") : "None yet";
}

export async function reachingCard(me, signal, reload) {
  const { can_mail: canMail, push_key: key } = await api.get("me/contacts");
  const list = table({
    source: listed(async () => (await api.get("me/contacts")).items),
    advice: "Nothing reaches you while this page is closed.",
    columns: {
      Way: ({ way, address }) => (way === "mail" ? `E-mail to ${address}` : `Push through ${new URL(address).host}`),
      "Last message": outcome,
      Actions: ({ way, id }) =>
        way === "push" && button("Remove", () => api.remove(`me/push-subscriptions/${id}`).then(list.refresh)),
    },
  });
  repeat(list.refresh, 3 * SECOND, signal);
  const address = () => ({
    title: "Your e-mail address",
    fields: [field("E-mail", { name: "email", type: "email", value: me.email, required: false })],
    action: ({ email }) => api.patch("me", { email: email || null }),
  });
  const test = () => api.post("me/test-messages").then(() => tell("A test is on its way. Check that it arrives."));
  return card(
    "How alerts reach you",
    [],
    list.node,
    !canMail && el("p.quiet", "This server sends no e-mail. Your administrator can set that up."),
    actions(
      canMail && formButton("E-mail address…", address, reload),
      button("Push to this browser", () => subscribe(key).then(list.refresh)),
      button("Send me a test", test),
    ),
  );
}
