// Cuffs, scales, thermometers and spot oximeters. Their frames go to the server as they are.

const GATHER_MS = 2000;
const SERVICES = {
  "blood-pressure-cuff": [0x1810, 0x2a35],
  scale: [0x181d, 0x2a9d],
  thermometer: [0x1809, 0x2a1c],
  "spot-oximeter": [0x1822, 0x2a5e],
};
const CLOCK = [0x1805, 0x2a2b];

export const SPOT_PROFILES = Object.keys(SERVICES);

function hex(view) {
  const bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export function spotModel(profile, deviceId, gatewayId, messages) {
  const [service, measurement] = SERVICES[profile];
  return {
    filters: [{ services: [service] }],
    services: [service, CLOCK[0]],
    sleeps: true,

    async begin(link) {
      const time = await link.read(...CLOCK).catch(() => null); // not every device tells
      const clock = time && { clock: hex(time), clock_us: Date.now() * 1000 };
      let message = null;
      link.onSecond(link.heard); // it is silent until it has measured
      await link.listen(service, measurement, (view) => {
        if (message && messages.extend(message, hex(view))) return;
        message = messages.add(gatewayId, "frames", { device: deviceId, frames: [hex(view)], ...clock }, GATHER_MS);
      });
    },
  };
}
