// The phone's own accelerometer, in g and with gravity.

import { Chunker } from "./chunker.js";
import { Sensor } from "./sensor.js";

const PERIOD_MS = 20; // browsers report about 60 times a second, unevenly
const GAP_MS = 100; // readings further apart than this have a gap between them
const CLOCK_STEP_MS = 50;
const STANDARD_GRAVITY = 9.80665;
// An axis that points up reads +1 g at rest. Apple's browsers give the opposite sign.
const SIGN = navigator.vendor?.startsWith("Apple") ? -1 : 1;

/** Puts uneven readings on an even grid, along the straight line between neighbours. */
export class EvenGrid {
  #last = null;

  /** The grid's samples after the reading before, up to this one. */
  add(timeMs, values) {
    const last = this.#last;
    this.#last = { timeMs, values };
    if (!last || timeMs <= last.timeMs || timeMs - last.timeMs > GAP_MS) return [];
    const samples = [];
    for (let step = Math.floor(last.timeMs / PERIOD_MS) + 1; step * PERIOD_MS <= timeMs; step++) {
      const share = (step * PERIOD_MS - last.timeMs) / (timeMs - last.timeMs);
      const between = last.values.map((from, axis) => from + share * (values[axis] - from));
      samples.push({ timeMs: step * PERIOD_MS, periodMs: PERIOD_MS, values: between.map(toMilliG) });
    }
    return samples;
  }
}

function toMilliG(g) {
  return Math.round(g * 1000) / 1000;
}

export class MotionSensor extends Sensor {
  #chunker;
  #grid = new EvenGrid();
  #originMs = -Infinity;
  #heardAtMs = -Infinity;

  constructor(deviceId, record) {
    super(deviceId, window.DeviceMotionEvent);
    this.#chunker = new Chunker(record, ["acc_x", "acc_y", "acc_z"]);
  }

  get connected() {
    return this.wanted && performance.now() - this.#heardAtMs < 2000;
  }

  /** After a tap, without which an iPhone does not ask for permission. */
  async start() {
    if (await mayListen()) this.#listen();
    else this.obstacle = "denied";
  }

  async resume() {
    if (this.lastChoice && (await mayListen())) this.#listen();
  }

  flush() {
    this.#chunker.flush();
  }

  #listen() {
    const signal = this.switchOn(true);
    addEventListener("devicemotion", (event) => this.#take(event), { signal });
  }

  #take({ timeStamp, accelerationIncludingGravity: reading }) {
    const values = [reading?.x, reading?.y, reading?.z];
    if (!values.every(Number.isFinite)) return;
    this.#heardAtMs = performance.now();
    // Events are timed by a clock that stands still while the phone sleeps, and that is never set.
    const originMs = Date.now() - performance.now();
    if (Math.abs(originMs - this.#originMs) > CLOCK_STEP_MS) this.#originMs = originMs;
    const inG = values.map((value) => (SIGN * value) / STANDARD_GRAVITY);
    this.#chunker.add(0, this.#grid.add(this.#originMs + timeStamp, inG));
  }
}

async function mayListen() {
  return ((await DeviceMotionEvent.requestPermission?.().catch(() => "denied")) ?? "granted") === "granted";
}
