// Joins the sensors to the spool, and the spool to the server.

import { remember, remembered } from "./browser/memory.js";
import { Messages } from "./link/messages.js";
import { refreshPairing, tradeCode } from "./link/pairing.js";
import { Uplink } from "./link/uplink.js";
import { BluetoothSensor } from "./sensors/bluetooth.js";
import { HEART_RATE_STRAP } from "./sensors/heart-rate.js";
import { MotionSensor } from "./sensors/motion.js";
import { POLAR_H10 } from "./sensors/polar.js";
import { SPOT_PROFILES, spotModel } from "./sensors/spot.js";

const STATUS_EVERY_MS = 15_000;
const REFRESH_EVERY_MS = 30_000;
const SENSOR_OF_PROFILE = new Map([
  ["heart-rate-strap", (id, record) => new BluetoothSensor(id, record, HEART_RATE_STRAP)],
  ["polar-h10", (id, record) => new BluetoothSensor(id, record, POLAR_H10)],
  ["accelerometer", (id, record) => new MotionSensor(id, record)],
]);

export class Gateway {
  /** Each is `{id, profile, gatewayId, handedOnAt, recordedAtMs}`, with a `sensor` if a phone can read it. */
  devices = [];
  /** The devices that were recording when the care team took them off this phone, or handed them on. */
  withdrawn = [];
  /** When the oldest chunk that waits for a receipt was recorded, or null. */
  oldestUs = null;
  battery = null;
  storagePersists = false;
  messages = new Messages((gatewayId) => this.#pairings.find(({ id }) => id === gatewayId));

  // The last is in use. Only its own login can send a gateway's chunks, so an earlier one stays until they have left.
  #pairings = remembered("pairings") ?? [];
  #uplinks = new Map();
  #timers;
  #withholding = Promise.resolve();
  #told = { state: "", atMs: -Infinity };

  constructor(spool) {
    this.spool = spool;
    this.#arrange();
    this.#refresh();
    this.#timers = [setInterval(() => this.#tick(), 1000), setInterval(() => this.#refresh(), REFRESH_EVERY_MS)];
    addEventListener("online", () => this.#refresh());
    navigator.getBattery?.().then((battery) => (this.battery = battery), console.warn);
    navigator.storage.persisted().then((persists) => (this.storagePersists = persists));
  }

  get pairing() {
    return this.#pairings.at(-1);
  }

  get uplink() {
    return this.#uplinks.get(this.pairing.id);
  }

  get recording() {
    return this.devices.some(({ sensor }) => sensor?.wanted);
  }

  /** Whether a locked screen would hold something up. */
  get busy() {
    return this.recording || (this.oldestUs !== null && !this.pairing.ended);
  }

  /** Whether chunks of an earlier pairing are kept that have no login left to be sent with. */
  get stranded() {
    return this.#pairings.slice(0, -1).some((pairing) => pairing.ended);
  }

  async pair(code) {
    const pairing = await tradeCode(code);
    this.#uplinks.get(pairing.id)?.stop();
    this.#uplinks.delete(pairing.id);
    this.#pairings = [...this.#pairings.filter(({ id }) => id !== pairing.id), pairing];
    this.#arrange();
    this.withdrawn = [];
    navigator.storage.persist().then((persists) => (this.storagePersists = persists));
  }

  /** After the patient's tap. */
  connect(device) {
    remember(`tapped.${device.id}`, Date.now());
    this.withdrawn = [];
    device.sensor.start();
  }

  /** Get every sample out of memory, at once. */
  putAway() {
    for (const { sensor } of this.devices) sensor?.flush();
    this.spool.rescue();
  }

  async stop() {
    this.#timers.forEach(clearInterval);
    this.#timers = null;
    for (const { sensor } of this.devices) sensor?.release();
    for (const uplink of this.#uplinks.values()) uplink.stop();
    await this.spool.saved();
  }

  /** Make the uplinks and the sensors match the pairings. */
  #arrange() {
    remember("pairings", this.#pairings);
    for (const pairing of this.#pairings) {
      if (this.#uplinks.has(pairing.id)) continue;
      this.#uplinks.set(pairing.id, new Uplink(pairing, this.spool, () => this.#refresh()));
    }
    const before = this.devices;
    const listed = this.pairing && !this.pairing.ended ? this.pairing.devices.filter(isSensor) : [];
    this.devices = listed.map((now) => {
      const device = before.find(({ id, gatewayId }) => id === now.id && gatewayId === this.pairing.id);
      if (!device) return this.#newDevice(now, this.pairing.id);
      // It is undefined in a pairing that an older page kept, which so tells nothing.
      if (device.handedOnAt !== undefined && device.handedOnAt !== now.handedOnAt) this.#handOn(device, now.handedOnAt);
      return Object.assign(device, { handedOnAt: now.handedOnAt });
    });
    for (const device of before) if (!this.devices.includes(device)) this.#withdraw(device);
  }

  #withdraw(device) {
    if (device.sensor?.wanted) this.withdrawn.push(device);
    device.sensor?.stop();
  }

  /** The server takes all from then on for the next patient's. It is theirs only if someone has connected it since. */
  #handOn(device, at) {
    if (!at || remembered(`tapped.${device.id}`) > Date.parse(at)) return;
    this.#withdraw(device);
    const reason = "the device had been handed on when this was recorded";
    this.#withholding = this.#withholding
      .then(() => this.spool.withhold(device.gatewayId, device.id, Date.parse(at) * 1000, reason))
      .catch(console.error);
  }

  #newDevice({ id, profile, handedOnAt }, gatewayId) {
    const device = { id, profile, gatewayId, handedOnAt, recordedAtMs: -Infinity };
    device.sensor = SENSOR_OF_PROFILE.get(profile)?.(id, (chunk) => {
      device.recordedAtMs = performance.now();
      this.spool.add(gatewayId, id, chunk);
      this.#uplinks.get(gatewayId)?.wake();
    });
    device.isSpot = SPOT_PROFILES.includes(profile);
    if (device.isSpot) device.sensor = new BluetoothSensor(id, null, spotModel(profile, id, gatewayId, this.messages));
    device.sensor?.resume();
    return device;
  }

  async #refresh() {
    await Promise.all(this.#pairings.map(refreshPairing));
    for (const earlier of this.#pairings.slice(0, -1)) {
      if (this.messages.waitFor(earlier.id)) continue;
      // A store that cannot be read proves nothing.
      if ((await this.spool.count(earlier.id)) !== 0 || !this.#pairings.slice(0, -1).includes(earlier)) continue;
      this.#uplinks.get(earlier.id).stop();
      this.#uplinks.delete(earlier.id);
      this.#pairings = this.#pairings.filter((pairing) => pairing !== earlier);
    }
    if (this.#timers) this.#arrange();
    await this.#withholding;
  }

  async #tick() {
    if (!this.pairing) return;
    const { id } = this.pairing;
    this.messages.send();
    this.oldestUs = await this.spool.oldestUs(id);
    const readable = this.devices.filter(({ sensor, isSpot }) => sensor && !isSpot);
    const devices = Object.fromEntries(readable.map(({ id, sensor }) => [id, statusOf(sensor)]));
    const now = { state: JSON.stringify([id, devices, this.spool.full]), atMs: performance.now() };
    const due = now.state !== this.#told.state || now.atMs - this.#told.atMs >= STATUS_EVERY_MS;
    if (!(due && this.uplink.connected)) return;
    this.#told = now;
    this.#uplinks.get(id)?.report({
      spool_chunks: await this.spool.count(id),
      spool_oldest_us: this.oldestUs,
      spool_full: this.spool.full,
      ...this.spool.dropped,
      battery_percent: this.battery && Math.round(this.battery.level * 100),
      help_button: true,
      devices,
    });
  }
}

const isSensor = ({ profile }) => profile !== "typed-readings";

function statusOf(sensor) {
  return { connected: sensor.connected, battery_percent: sensor.batteryPercent, contact: sensor.contact };
}
