// What all sensors share: whether the patient has switched one on, which is remembered for the next opening.

import { remember, remembered } from "../browser/memory.js";

/** Each kind adds `connected`, `start` for a tap, `resume` for an opening, and `flush`. */
export class Sensor {
  contact = null;
  batteryPercent = null;
  /** Null, "unsupported", "no_adapter", "denied" or "forgotten". */
  obstacle;

  #memory;
  #use = null;

  constructor(deviceId, supported) {
    this.#memory = `sensor.${deviceId}`;
    this.obstacle = supported ? null : "unsupported";
  }

  get wanted() {
    return this.#use !== null;
  }

  get lastChoice() {
    return remembered(this.#memory);
  }

  /** Gives the signal that ends this use. */
  switchOn(choice) {
    this.release();
    remember(this.#memory, choice);
    this.obstacle = null;
    this.#use = new AbortController();
    return this.#use.signal;
  }

  stop() {
    remember(this.#memory, null);
    this.release();
  }

  /** Let go of it, but resume next time. */
  release() {
    this.flush();
    this.#use?.abort();
    this.#use = null;
  }
}
