// The Polar H10's ECG and acceleration, through Polar's measurement data service. All numbers are little-endian.

import { Chunker } from "./chunker.js";
import { listenToMeasurements } from "./heart-rate.js";
import { FrameTimer, SensorClock } from "./sensor-clock.js";
import { Wearing } from "./wearing.js";

const SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8";
const CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8";
const DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8";

const [START, STOP] = [0x02, 0x03];
const ANSWER = 0xf0;
const STARTED = [0, 6]; // success, and "already in that state"
const ANSWER_WITHIN_MS = 5000;
const RESTART_ACCELERATION_AFTER_S = 10;
const STOP_WHEN_OFF_S = 15;
const HEADER_BYTES = 10;

// Settings are, by their ids: rate in Hz, resolution in bits, range in g. Widths are bytes a value, by frame type.
const ECG = { type: 0, channels: ["ecg"], settings: [130, 14], widths: [3] };
const ACCELERATION = { type: 2, channels: ["acc_x", "acc_y", "acc_z"], settings: [50, 16, 8], widths: [1, 2, 3] };
const STREAMS = [ECG, ACCELERATION];

/** `{type, sensorMs, rows}`, with the time of the last row, and values in mV or g. Null for any other frame. */
export function parseFrame(view) {
  if (view.byteLength <= HEADER_BYTES) return null;
  const stream = STREAMS.find(({ type }) => type === view.getUint8(0));
  const width = stream?.widths[view.getUint8(9)];
  if (!width) return null;
  const rowBytes = width * stream.channels.length;
  if ((view.byteLength - HEADER_BYTES) % rowBytes) return null;
  const rows = [];
  for (let at = HEADER_BYTES; at < view.byteLength; at += rowBytes) {
    rows.push(stream.channels.map((_, column) => signed(view, at + column * width, width) / 1000));
  }
  return { type: stream.type, sensorMs: Number(view.getBigUint64(1, true) / 1000n) / 1000, rows };
}

function signed(view, at, width) {
  let value = view.getInt8(at + width - 1);
  for (let byte = width - 2; byte >= 0; byte--) value = value * 256 + view.getUint8(at + byte);
  return value;
}

function withUnit(chunk) {
  if (chunk.channels.ecg) chunk.channels.ecg.unit = "mV";
  return chunk;
}

/** Turns one connection's frames into chunks on the phone's clock. */
export class FrameChunker {
  #clock = new SensorClock();
  #timers = STREAMS.map(({ settings: [rateHz] }) => new FrameTimer(rateHz));
  #chunker;

  constructor(record) {
    this.#chunker = new Chunker((chunk) => record(withUnit(chunk)), ECG.channels, ACCELERATION.channels);
  }

  add({ type, sensorMs, rows }, arrivalMs) {
    const index = STREAMS.findIndex((stream) => stream.type === type);
    const timer = this.#timers[index];
    if (timer.isRepeat(sensorMs)) return;
    this.#chunker.add(index, timer.place(rows, this.#clock.toPhoneMs(sensorMs, arrivalMs)));
  }

  flush() {
    this.#chunker.flush();
  }
}

export const POLAR_H10 = {
  filters: [{ namePrefix: "Polar H10" }],
  services: [SERVICE, "heart_rate"],

  async begin(link) {
    const chunker = new FrameChunker(link.record);
    link.onFlush(() => chunker.flush());
    let withoutAccelerationS = 0;
    let [toldContact, stopped] = [null, false];
    const wearing = new Wearing();
    const contact = () => (wearing.offSinceS === null ? toldContact : false);
    const { start, stop } = await openControlPoint(link);
    await link.listen(SERVICE, DATA, (view, arrivalMs) => {
      const frame = parseFrame(view);
      if (!frame || stopped) return;
      if (frame.type === ECG.type) {
        link.heard();
        wearing.add(frame.rows.flat(), frame.sensorMs / 1000);
        link.setContact(contact());
        stopped = frame.sensorMs / 1000 - (wearing.offSinceS ?? Infinity) > STOP_WHEN_OFF_S;
        if (stopped) stop().catch(console.warn);
      } else withoutAccelerationS = 0;
      // Off the skin it goes on sending, and a flat line would be taken for a stopped heart.
      if (!(contact() === false && frame.type === ECG.type)) chunker.add(frame, arrivalMs);
    });
    await start(ECG);
    // The ECG is worth having without these two.
    await start(ACCELERATION).catch(console.warn);
    await listenToMeasurements(link, (measurement) => {
      toldContact = measurement.contact;
      link.setContact(contact());
    }).catch(console.warn);
    link.onSecond(() => {
      if (stopped || ++withoutAccelerationS % RESTART_ACCELERATION_AFTER_S) return;
      start(ACCELERATION).catch(console.warn);
    });
  },
};

/** Gives `start` for one stream, and `stop` for all. */
async function openControlPoint(link) {
  const awaited = new Map();
  const control = await link.listen(SERVICE, CONTROL, (view) => {
    if (view.byteLength < 4 || view.getUint8(0) !== ANSWER || view.getUint8(1) !== START) return;
    awaited.get(view.getUint8(2))?.(view.getUint8(3));
  });
  const start = async ({ type, settings }) => {
    const answer = new Promise((resolve) => {
      awaited.set(type, resolve);
      setTimeout(resolve, ANSWER_WITHIN_MS, "none");
    });
    const fields = settings.flatMap((value, id) => [id, 1, value & 0xff, value >> 8]);
    await control.writeValueWithResponse(Uint8Array.of(START, type, ...fields));
    const status = await answer;
    if (!STARTED.includes(status)) throw new Error(`the H10 did not start stream ${type}: its answer was ${status}`);
  };
  // Off the body it then hangs up, and spares its battery. One that does not is worn, and is connected afresh.
  const stop = async () => {
    link.expectSilence();
    for (const { type } of STREAMS) await control.writeValueWithResponse(Uint8Array.of(STOP, type));
  };
  return { start, stop };
}
