// Bluetooth's standard Heart Rate service.

const WIDE_RATE = 0x01;
const CONTACT_DETECTED = 0x02;
const CONTACT_SUPPORTED = 0x04;
const HAS_ENERGY = 0x08;
const HAS_INTERVALS = 0x10;
const INTERVAL_UNITS_PER_S = 1024;

const BURST_MS = 100; // measurements that were held up arrive this close together
const WANDER_S = 0.9; // how far an arrival may stray from the whole seconds before they are counted anew

/** `{rate, contact, intervalsMs}` of a Heart Rate Measurement, or null if it is cut short. */
export function parseMeasurement(view) {
  if (!view.byteLength) return null;
  const flags = view.getUint8(0);
  const intervalsAt = (flags & WIDE_RATE ? 3 : 2) + (flags & HAS_ENERGY ? 2 : 0);
  if (view.byteLength < intervalsAt) return null;
  const intervalsMs = [];
  if (flags & HAS_INTERVALS) {
    if ((view.byteLength - intervalsAt) % 2) return null;
    for (let at = intervalsAt; at < view.byteLength; at += 2) {
      intervalsMs.push((view.getUint16(at, true) * 1000) / INTERVAL_UNITS_PER_S);
    }
  }
  return {
    rate: flags & WIDE_RATE ? view.getUint16(1, true) : view.getUint8(1),
    contact: flags & CONTACT_SUPPORTED ? Boolean(flags & CONTACT_DETECTED) : null,
    intervalsMs,
  };
}

/**
 * Measurements carry no time, and come about once a second. Each gets a whole second of the phone's clock:
 * at an uneven rate the server would interpolate, and so make up rates between two that the strap reported.
 */
export class MeasurementChunker {
  #record;
  #held = [];
  #arrivalMs;
  #endS = -Infinity;

  constructor(record) {
    this.#record = record;
  }

  add(measurement, arrivalMs) {
    if (arrivalMs < this.#arrivalMs - 1000) {
      this.flush();
      this.#endS = -Infinity; // the phone's clock was set back
    }
    this.#held.push(measurement);
    this.#arrivalMs = arrivalMs;
  }

  /** Record what is held, unless its second has been recorded already. */
  cut() {
    const aimS = this.#arrivalMs / 1000 - WANDER_S; // so that no chunk ends in the future
    const following = this.#endS + this.#held.length;
    const endS = Math.abs(following - aimS) <= WANDER_S ? following : Math.round(aimS);
    if (endS > this.#endS) this.#recordUntil(endS);
  }

  flush() {
    this.cut();
    this.#recordUntil(this.#endS + 1);
  }

  #recordUntil(endS) {
    if (!this.#held.length) return;
    const lengthS = Math.min(this.#held.length, endS - this.#endS);
    const held = this.#held.splice(0);
    const intervalsMs = held.flatMap((measurement) => measurement.intervalsMs);
    const channels = { heart_rate: { rate_hz: 1, samples: held.slice(-lengthS).map(({ rate }) => rate) } };
    if (intervalsMs.length) channels.rr_interval = { rate_hz: intervalsMs.length / lengthS, samples: intervalsMs };
    this.#endS = endS;
    this.#record({ start_us: (endS - lengthS) * 1e6, channels });
  }
}

/** Hand each measurement to `take`, and keep the link told of skin contact. */
export function listenToMeasurements(link, take) {
  return link.listen("heart_rate", "heart_rate_measurement", (view, arrivalMs) => {
    const measurement = parseMeasurement(view);
    if (!measurement) return;
    link.setContact(measurement.contact);
    take(measurement, arrivalMs);
  });
}

export const HEART_RATE_STRAP = {
  filters: [{ services: ["heart_rate"] }],
  services: ["heart_rate"],

  async begin(link) {
    const chunker = new MeasurementChunker(link.record);
    link.onFlush(() => chunker.flush());
    let timer;
    let hadPulse = false;
    await listenToMeasurements(link, (measurement, arrivalMs) => {
      link.heard();
      // A zero says nothing new if the strap sends it off the skin, or before it finds the pulse.
      const { rate, contact } = measurement;
      hadPulse = Boolean(contact) && (hadPulse || rate > 0);
      if (contact === false || !(rate || hadPulse)) return chunker.flush();
      chunker.add(measurement, arrivalMs);
      clearTimeout(timer);
      timer = setTimeout(() => chunker.cut(), BURST_MS);
    });
  },
};
