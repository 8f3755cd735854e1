// What the patient is told. Only a receipt counts as getting through.

const RECENT_MS = 10_000;
const BACKLOG_MS = 30_000;
const LOW_BATTERY_PERCENT = 20;
const DAY_AND_TIME = new Intl.DateTimeFormat([], { weekday: "long", hour: "numeric", minute: "2-digit" });

const STRAP = {
  unsupported: "This browser has no Bluetooth. Use Chrome on an Android phone, or ask your care team for a computer.",
  denied: "Switch Bluetooth on, and allow this browser to use it. Then tap Connect.",
  no_adapter: "This device has no Bluetooth that the browser can use. Try another phone.",
  forgotten: "The browser has lost sight of it. Tap Connect, and choose it from the list again.",
  off: "Put the strap on, tap Connect, and choose it from the list.",
  silent: "Wear the strap, keep this phone near you, and check that Bluetooth is on.",
};
const SPOT = { ...STRAP, off: "Take a measurement, then tap Connect and choose it from the list." };
const SENSORS = new Map([
  ["blood-pressure-cuff", { name: "Blood pressure cuff", ...SPOT }],
  ["scale", { name: "Scale", ...SPOT }],
  ["thermometer", { name: "Thermometer", ...SPOT }],
  ["spot-oximeter", { name: "Finger oximeter", ...SPOT }],
  ["heart-rate-strap", { name: "Heart rate strap", ...STRAP }],
  ["polar-h10", { name: "Polar H10 strap", ...STRAP }],
  [
    "accelerometer",
    {
      name: "Movement sensor",
      unsupported: "This browser cannot sense movement. Open this page on a phone.",
      denied: "Close the browser and open this page again. Tap Connect, and allow motion.",
      off: "Tap Connect, and carry this phone at your waist.",
      silent: "Keep this page on the screen, and allow it to use motion sensors.",
    },
  ],
]);

const isRecent = (atMs) => performance.now() - atMs < RECENT_MS;

/** `{name, state, advice}`. Advice is null while the sensor records. */
export function describeDevice({ profile, sensor, isSpot, recordedAtMs }) {
  if (!sensor) {
    return { name: "Another sensor", state: "Needs a computer", advice: "A phone cannot read it. Ask your care team." };
  }
  const { name, ...advice } = SENSORS.get(profile);
  if (!sensor.wanted) return { name, state: "Not connected", advice: advice[sensor.obstacle ?? "off"] };
  if (isSpot) return { name, state: "Ready for a measurement", advice: null };
  if (sensor.contact === false) {
    return { name, state: "Not touching your skin", advice: "Wet the strap's pads, and make it a little tighter." };
  }
  if (!(sensor.connected && isRecent(recordedAtMs))) return { name, state: "No signal yet", advice: advice.silent };
  return { name, state: "Recording", advice: null };
}

/** `{tone, headline, advice}`: the one thing that matters most now. */
export function verdict({ pairing, devices, withdrawn, recording, uplink, spool }) {
  const say = (tone, headline, advice) => ({ tone, headline, advice });
  if (pairing.ended) {
    return say("bad", "This phone is no longer paired", "It records nothing. Ask your care team for a new code.");
  }
  if (!pairing.url) {
    return say("bad", "Your data is not getting through", "Call your care team: their system takes no phones.");
  }
  if (uplink.refusal && isRecent(uplink.refusal.atMs)) {
    return say("bad", "Your data is being refused", `Call your care team, and tell them: ${uplink.refusal.reason}.`);
  }
  if (withdrawn.length && !recording) {
    return say("bad", "Recording has stopped", "Your care team cannot see you now. If that is unexpected, call them.");
  }
  const readable = devices.filter(({ sensor, isSpot }) => sensor && !isSpot).map(describeDevice);
  if (!readable.length && pairing.devices.length && devices.every(({ isSpot }) => isSpot)) {
    return uplink.connected
      ? say("good", "Ready for your readings", "Nothing watches you between them.")
      : say("warning", "There is no connection", "Readings are kept on this phone, and are sent later.");
  }
  if (!readable.length) return say("bad", "No sensor is set up for this phone", "Call your care team.");
  const troubled = readable.find(({ advice }) => advice);
  if (readable.every(({ advice }) => advice)) return say("bad", "Nothing is being recorded", troubled.advice);
  if (!(uplink.connected && isRecent(uplink.storedAtMs))) {
    const keeping = spool.full ? "This phone has no room to keep it." : "It is kept on this phone, and is sent later.";
    const remedy = navigator.onLine ? "If this lasts, call your care team." : "Switch on Wi-Fi or mobile data.";
    const advice = `Your care team cannot see it now. ${keeping} ${remedy}`;
    return say(spool.full ? "bad" : "warning", "Your data is not getting through", advice);
  }
  if (troubled) return say("warning", `${troubled.name}: nothing is being recorded`, troubled.advice);
  return say("good", "Your data is getting through", "Leave this page open, and do not lock the screen.");
}

/** Lesser things to know or to do. */
export function notes(gateway, wakeLock) {
  const { spool, battery, oldestUs } = gateway;
  const backlog = oldestUs !== null && Date.now() - oldestUs / 1000 > BACKLOG_MS;
  const weak = gateway.devices.filter(({ sensor }) => (sensor?.batteryPercent ?? 100) < LOW_BATTERY_PERCENT);
  const stopped = gateway.pairing.ended ? [] : gateway.withdrawn.map((device) => describeDevice(device).name);
  return [
    ...stopped.map((name) => `${name}: stopped, as your care team has handed it on or taken it off this phone.`),
    spool.full && "This phone's storage is full. Delete some videos or apps, and stay online.",
    spool.dropped && "Some recordings were lost, as there was no room for them. Tell your care team.",
    wakeLock.refused && "The screen may lock, which can stop the recording. Tap it once, and switch off battery saving.",
    wakeLock.wasAway && "Recording may have stopped while this page was not on the screen. Please leave it open.",
    battery && !battery.charging && battery.level * 100 < LOW_BATTERY_PERCENT && "This phone needs its charger.",
    ...weak.map((device) => `${describeDevice(device).name}: its battery is low.`),
    backlog && `Recordings since ${DAY_AND_TIME.format(oldestUs / 1000)} are waiting to be sent.`,
    backlog && !gateway.storagePersists && "Add this page to your home screen, so that the phone keeps them safe.",
    gateway.stranded && "Recordings from an earlier pairing cannot be sent. They are kept. Tell your care team.",
  ].filter(Boolean);
}
