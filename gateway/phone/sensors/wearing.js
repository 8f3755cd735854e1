// Tells from its ECG that a Polar H10 was taken off. The PC gateway's `wearing.py` gives the reasons.

const [SWING_MV, FLAT_MV] = [8, 0.15];
const [SETTLES_WITHIN_S, QUIET_S, WORN_AFTER_S] = [10, 1.5, 3];

export class Wearing {
  offSinceS = null;
  #swungS = -Infinity;
  #livelyS = -Infinity;
  #quietS = -Infinity;

  add(millivolts, nowS) {
    const [low, high] = [Math.min(...millivolts), Math.max(...millivolts)];
    if (high - low > SWING_MV || Math.max(high, -low) > 2 * SWING_MV) this.#swungS = nowS;
    else if (high - low > FLAT_MV) this.#livelyS = nowS;
    if (nowS - this.#livelyS > QUIET_S) {
      this.#quietS = nowS;
      const wasJolt = this.#livelyS - this.#swungS > WORN_AFTER_S;
      if (nowS - this.#swungS < SETTLES_WITHIN_S && !wasJolt) this.offSinceS ??= nowS;
    } else if (nowS - this.#quietS > WORN_AFTER_S) this.offSinceS = null;
  }
}
