// Keeps one Bluetooth sensor connected.

import { Sensor } from "./sensor.js";

const READY_WITHIN_MS = 30_000;
const RETRY_AFTER_MS = 2000;
const SILENT_FOR_S = 10; // then the connection is replaced, although the radio calls it good
const FIRST_DATA_WITHIN_S = 60; // an H10 has been seen to take half of this
const BATTERY_EVERY_S = 300;
// Chromium's words for a sensor that it has dropped from its list. Only the chooser brings that back.
const FORGOTTEN = /no longer in range/i;

/**
 * A `model` has `filters` and `services` for the browser's list, and `begin(link)`, which starts its streams.
 * A link lasts for one connection.
 */
export class BluetoothSensor extends Sensor {
  connected = false;

  #record;
  #model;
  #flush = null;
  #ended = Promise.resolve();

  constructor(deviceId, record, model) {
    super(deviceId, navigator.bluetooth);
    this.#record = record;
    this.#model = model;
  }

  /** Let the patient choose the sensor. Browsers allow that only after a tap. */
  async start() {
    const { filters, services } = this.#model;
    let radio;
    try {
      radio = await navigator.bluetooth.requestDevice({ filters, optionalServices: [...services, "battery_service"] });
    } catch (error) {
      // Chromium gives one name to a closed list, a missing adapter and a refused permission. Its words tell them apart.
      const wasClosed = error.name === "NotFoundError" && /cancel/i.test(error.message);
      const hasAdapter = (await navigator.bluetooth.getAvailability?.().catch(() => true)) ?? true;
      this.obstacle = wasClosed ? null : hasAdapter ? "denied" : "no_adapter";
      return;
    }
    this.#take(radio);
  }

  /** Go on with last time's sensor, where the browser still allows it. */
  async resume() {
    const allowed = (await navigator.bluetooth?.getDevices?.().catch(() => [])) ?? [];
    const radio = allowed.find(({ id }) => id === this.lastChoice);
    if (radio && !this.wanted) this.#take(radio);
  }

  flush() {
    this.#flush?.();
  }

  #take(radio) {
    const signal = this.switchOn(radio.id);
    // After the loop before it, whose last act is to disconnect what may be the same radio.
    this.#ended = this.#ended.then(async () => {
      while (!signal.aborted) {
        await this.#useOneConnection(radio, signal).catch((error) => {
          console.warn(error);
          if (FORGOTTEN.test(error.message) && !signal.aborted) this.#askForTap();
        });
        await pause(RETRY_AFTER_MS, signal);
      }
    });
  }

  #askForTap() {
    this.release();
    this.obstacle = "forgotten";
  }

  async #useOneConnection(radio, released) {
    const connection = new AbortController();
    const { signal } = connection;
    released.addEventListener("abort", () => connection.abort(), { signal });
    radio.addEventListener("gattserverdisconnected", () => connection.abort(), { signal });
    // Counted in ticks and not by the clock, so that a page that was held up does not blame the sensor.
    let patienceS = FIRST_DATA_WITHIN_S;
    let eachSecond = null;
    const link = {
      record: this.#record,
      listen: (service, name, take) => listen(radio.gatt, service, name, take, signal),
      read: async (service, name) => (await characteristicOf(radio.gatt, service, name)).readValue(),
      expectSilence: () => (patienceS = FIRST_DATA_WITHIN_S),
      heard: () => (patienceS = SILENT_FOR_S),
      setContact: (contact) => (this.contact = contact),
      onFlush: (flush) => (this.#flush = flush),
      onSecond: (task) => (eachSecond = task),
    };
    try {
      const begin = async () => {
        await radio.gatt.connect();
        signal.throwIfAborted();
        await this.#model.begin(link);
        return true;
      };
      this.connected = (await Promise.race([begin(), pause(READY_WITHIN_MS, signal)])) ?? false;
      for (let second = 0; this.connected && !signal.aborted && patienceS-- > 0; second++) {
        if (second % BATTERY_EVERY_S === 0) this.#readBattery(radio.gatt);
        else eachSecond?.(); // a radio takes one request at a time
        await pause(1000, signal);
      }
    } finally {
      connection.abort();
      this.flush();
      this.#flush = this.contact = null;
      this.connected = false;
      radio.gatt.disconnect();
    }
  }

  async #readBattery(server) {
    try {
      const level = await characteristicOf(server, "battery_service", "battery_level");
      const percent = (await level.readValue()).getUint8(0);
      this.batteryPercent = percent <= 100 ? percent : null;
    } catch {
      this.batteryPercent = null; // not every sensor tells
    }
  }
}

const characteristicOf = async (server, service, name) => (await server.getPrimaryService(service)).getCharacteristic(name);

/** Hand each notification to `take`, with the time of its arrival. Gives the characteristic. */
async function listen(server, service, name, take, signal) {
  const characteristic = await characteristicOf(server, service, name);
  characteristic.addEventListener("characteristicvaluechanged", () => take(characteristic.value, Date.now()), {
    signal,
  });
  await characteristic.startNotifications();
  return characteristic;
}

function pause(lengthMs, signal) {
  return new Promise((resolve) => {
    const end = () => {
      signal.removeEventListener("abort", end);
      resolve();
    };
    if (signal.aborted) return resolve();
    signal.addEventListener("abort", end);
    setTimeout(end, lengthMs);
  });
}
