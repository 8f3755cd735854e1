// Gives a sensor's samples their times on the phone's clock. The sensor's own may be years out.

const WINDOW_MS = 30_000;
const SLEW = 0.001; // twenty times a crystal's error, yet only 1 ms in a heartbeat
const STEP_MS = 1000; // a larger error is a clock that was set
const LATE_FOR_MS = 10_000; // until then, late frames may only have been held up
const RESET_MS = 5000;
const RATE_TOLERANCE = 0.1; // a frame further than this from its nominal length does not continue the one before

/** A frame can be late but never early, so the least lag of the last minute is the nearest to the true offset. */
export class SensorClock {
  #offsetMs = Infinity;
  #latestMs;
  #window;
  #late;

  toPhoneMs(sensorMs, arrivalMs) {
    const lagMs = arrivalMs - sensorMs;
    if (lagMs < this.#offsetMs - STEP_MS || sensorMs < this.#latestMs - RESET_MS) this.#anchor(sensorMs, lagMs);
    if (lagMs > this.#offsetMs + STEP_MS) this.#noteLate(sensorMs, arrivalMs);
    else this.#follow(sensorMs, lagMs);
    this.#latestMs = Math.max(this.#latestMs, sensorMs);
    return sensorMs + this.#offsetMs;
  }

  #anchor(sensorMs, lagMs) {
    this.#offsetMs = lagMs;
    this.#latestMs = sensorMs;
    this.#window = { sinceMs: sensorMs, leastMs: lagMs, leastBeforeMs: lagMs };
    this.#late = null;
  }

  #noteLate(sensorMs, arrivalMs) {
    const late = (this.#late ??= { sinceMs: arrivalMs, leastMs: Infinity });
    late.leastMs = Math.min(late.leastMs, arrivalMs - sensorMs);
    if (arrivalMs - late.sinceMs > LATE_FOR_MS) this.#anchor(sensorMs, late.leastMs);
  }

  #follow(sensorMs, lagMs) {
    this.#late = null;
    if (sensorMs - this.#window.sinceMs > WINDOW_MS) {
      this.#window = { sinceMs: sensorMs, leastMs: lagMs, leastBeforeMs: this.#window.leastMs };
    }
    this.#window.leastMs = Math.min(this.#window.leastMs, lagMs);
    const errorMs = Math.min(this.#window.leastMs, this.#window.leastBeforeMs) - this.#offsetMs;
    const mostMs = SLEW * Math.max(sensorMs - this.#latestMs, 0);
    this.#offsetMs += Math.min(Math.max(errorMs, -mostMs), mostMs);
  }
}

/** Spreads each frame of one stream over the time since the frame before, so that the rate is the true one. */
export class FrameTimer {
  #nominalMs;
  #periodMs;
  #lastMs = -Infinity;
  #stamp;

  constructor(nominalHz) {
    this.#nominalMs = this.#periodMs = 1000 / nominalHz;
  }

  isRepeat(stamp) {
    const same = stamp === this.#stamp;
    this.#stamp = stamp;
    return same;
  }

  /** The rows as samples for a `Chunker`. `lastMs` is the time of the last row. */
  place(rows, lastMs) {
    const measuredMs = (lastMs - this.#lastMs) / rows.length;
    if (Math.abs(measuredMs / this.#nominalMs - 1) <= RATE_TOLERANCE) this.#periodMs = measuredMs;
    this.#lastMs = lastMs;
    const periodMs = this.#periodMs;
    return rows.map((values, index) => ({ timeMs: lastMs - (rows.length - 1 - index) * periodMs, periodMs, values }));
  }
}
