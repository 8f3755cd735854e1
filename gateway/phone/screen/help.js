// The call for help, and whether it has arrived.

import { el, redraw } from "../../web/dom.js";
import { EMERGENCY_NUMBER } from "../settings.js";

const SLOW_MS = 5000;
const DIAL = `call ${EMERGENCY_NUMBER ?? "the emergency number"}`;
const TIME = new Intl.DateTimeFormat([], { hour: "numeric", minute: "2-digit" });

/** On every screen. */
export function showEmergencyNumber(footer) {
  if (!EMERGENCY_NUMBER) return;
  const link = el("a", { href: `tel:${EMERGENCY_NUMBER.replace(/[^+\d]/g, "")}` }, EMERGENCY_NUMBER);
  footer.replaceChildren("If you feel very unwell, call ", link, ". Do not wait for someone to call you.");
}

function standing({ body, answer, refusal, hasFailed }) {
  const call = `Your call at ${TIME.format(body.taken_us / 1000)}`;
  if (answer?.acknowledged) return ["good", `${call} has been seen by your care team.`];
  if (answer?.raised)
    return ["warning", `${call} has arrived, and nobody has answered yet. If you cannot wait, ${DIAL}.`];
  if (refusal) return ["bad", `${call} has NOT reached anyone. Phone your care team, or ${DIAL}.`];
  if (!hasFailed && Date.now() - body.taken_us / 1000 < SLOW_MS) return ["warning", "Sending your call…"];
  return ["bad", `${call} has NOT arrived. This phone keeps trying. Phone your care team, or ${DIAL}.`];
}

export function helpCard(gateway) {
  const state = el("div", { role: "alert" });
  const call = () => confirm("Call your care team for help?") && gateway.messages.add(gateway.pairing.id, "help");
  const button = el("button.help", { onclick: call }, "Call for help");
  function update() {
    button.hidden = gateway.pairing.ended;
    const said = gateway.messages.help && standing(gateway.messages.help);
    redraw(state, said, () => said && el(`p.banner.${said[0]}`, said[1]));
  }
  return { node: el("div.stack", button, state), update };
}
