// The screen that stays open: whether data is getting through, and each sensor.

import { el, redraw } from "../../web/dom.js";
import { helpCard } from "./help.js";
import { banner } from "./notices.js";
import { readingsCard } from "./readings.js";
import { describeDevice, notes, verdict } from "./words.js";

export function homeScreen({ gateway, wakeLock, installation, pairAgain }) {
  const headline = el("div", { role: "status" });
  const remarks = el("ul.notes", { "aria-live": "polite" });
  const sensors = el("div.stack");
  const more = el("div.stack");
  const [help, readings] = [helpCard(gateway), readingsCard(gateway)];

  function update() {
    help.update();
    readings.update();
    const said = verdict(gateway);
    redraw(headline, said, () => banner(said));
    const noted = notes(gateway, wakeLock);
    redraw(remarks, noted, () => noted.map((note) => el("li", note)));
    const cards = gateway.devices.map(cardOf);
    redraw(sensors, cards, () => cards.map((card, index) => sensorCard(card, gateway, index)));
    const { name, ended } = gateway.pairing;
    redraw(more, [name, ended, installation.updateReady, installation.canAddToHomeScreen], () => [
      installation.updateReady && el("button", { onclick: () => location.reload() }, "Load the new version"),
      installation.canAddToHomeScreen &&
        el("button", { onclick: () => installation.addToHomeScreen() }, "Add to home screen"),
      el(ended ? "button.primary" : "button", { onclick: pairAgain }, "Enter a new code"),
      !ended && el("p.quiet", `Paired as ${name}`),
    ]);
  }

  return { node: el("div.stack", headline, help.node, remarks, sensors, readings.node, more), update };
}

function cardOf(device) {
  const { id, gatewayId, sensor } = device;
  return {
    id,
    gatewayId,
    ...describeDevice(device),
    batteryPercent: sensor?.connected ? sensor.batteryPercent : null,
    // Also while it is being looked for: browsers give up on a sensor that was long out of reach.
    canConnect: Boolean(sensor) && sensor.obstacle !== "unsupported" && !sensor.connected,
    canStop: Boolean(sensor?.wanted),
  };
}

function sensorCard({ name, state, advice, batteryPercent, canConnect, canStop }, gateway, index) {
  const device = gateway.devices[index];
  const { sensor } = device;
  return el(
    "section.card",
    { "aria-label": name },
    el("h2", name),
    el(advice ? "p.state" : "p.state.recording", state),
    batteryPercent !== null && el("p.quiet", `Battery ${batteryPercent} %`),
    (!sensor || (device.isSpot && advice)) && el("p", advice),
    canConnect && el("button.primary", { onclick: () => gateway.connect(device) }, "Connect"),
    canStop && el("button", { onclick: () => confirm("Stop recording with this sensor?") && sensor.stop() }, "Stop"),
  );
}
