// Carries one gateway's chunks to the server over MQTT, newest first, until each has its receipt.

import mqtt from "../../web/vendor/mqtt/mqtt.esm.js";
import { Flight } from "./flight.js";

const KEEPALIVE_S = 15;
const GIVE_UP_AFTER_MS = 30_000; // a connection that brings no receipt for this long is replaced
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 3000;
const LOOK_EVERY_MS = 500;
const LOGIN_REFUSED = [4, 5]; // CONNACK's codes for a bad password, and for no right

export class Uplink {
  connected = false;
  /** When a receipt last said "stored", by `performance.now()`. */
  storedAtMs = -Infinity;
  /** `{atMs, reason}` of the last chunk that the server refused. */
  refusal = null;

  #pairing;
  #spool;
  #checkPairing;
  #client = null;
  #receipts = [];
  #stopped = false;
  #news = false;
  #endNap = () => {};

  /** `checkPairing` asks the server whether the login and the devices still are what they were. */
  constructor(pairing, spool, checkPairing) {
    this.#pairing = pairing;
    this.#spool = spool;
    this.#checkPairing = checkPairing;
    this.#run();
  }

  /** Say that the spool has something new. */
  wake() {
    this.#news = true;
    this.#endNap();
  }

  stop() {
    this.#stopped = true;
    this.wake();
  }

  /** A status is not spooled and gets no receipt: the next one replaces it. */
  report(status) {
    if (this.connected) this.#publish({ status });
  }

  async #run() {
    let retryMs = FIRST_RETRY_MS;
    while (!this.#stopped) {
      const storedBefore = this.storedAtMs;
      if (this.#pairing.url && !this.#pairing.ended) await this.#useOneConnection().catch(console.error);
      retryMs = this.storedAtMs > storedBefore ? FIRST_RETRY_MS : Math.min(retryMs * 2, LONGEST_RETRY_MS);
      // Spread out, as all gateways return at once.
      await new Promise((resolve) => setTimeout(resolve, (retryMs * (1 + Math.random())) / 2));
    }
  }

  async #useOneConnection() {
    // A new client each time: MQTT.js would otherwise resend its own queue, oldest first and with stale `sent_us`.
    const { id, url, username, password } = this.#pairing;
    const client = (this.#client = mqtt.connect(url, {
      clientId: username,
      username,
      password,
      keepalive: KEEPALIVE_S,
      reconnectPeriod: 0,
      timerVariant: "native", // its other timers need a worker made from a blob, which the page's policy forbids
    }));
    let lost = false;
    const lose = () => {
      lost = true;
      this.wake();
    };
    client.on("connect", () =>
      client.subscribe(`v1/gateways/${id}/receipts`, { qos: 1 }, async (error) => {
        // A device may have gone to another patient while the phone was out of reach.
        if (!error) await this.#checkPairing();
        if (error || lost) return lose();
        this.connected = true;
        this.wake();
      }),
    );
    client.on("message", (_topic, payload) => {
      this.#receipts.push(payload.toString());
      this.wake();
    });
    client.on("error", (error) => {
      if (LOGIN_REFUSED.includes(error.code)) this.#checkPairing();
      lose();
    });
    client.on("close", lose);
    addEventListener("offline", lose);
    try {
      await this.#exchange(() => lost || this.#stopped);
    } finally {
      lost = true;
      this.connected = false;
      removeEventListener("offline", lose);
      client.end(true);
    }
  }

  async #exchange(isOver) {
    const flight = new Flight(performance.now());
    const newest = (count, options) => this.#spool.newest(this.#pairing.id, count, options);
    while (!isOver() && flight.unansweredMs(performance.now()) < GIVE_UP_AFTER_MS) {
      this.#news = false;
      await this.#takeReceipts(flight);
      const chunks = this.connected ? await flight.nextChunks(newest, performance.now()) : [];
      for (const { device, seq, start_us, channels } of chunks) this.#publish({ device, seq, start_us, channels });
      if (!this.#news) await this.#nap();
    }
  }

  #nap() {
    return new Promise((resolve) => {
      this.#endNap = resolve;
      setTimeout(resolve, LOOK_EVERY_MS);
    });
  }

  #publish(fields) {
    const message = JSON.stringify({ ...fields, sent_us: Date.now() * 1000 });
    this.#client.publish(`v1/gateways/${this.#pairing.id}/chunks`, message, { qos: 1 });
  }

  async #takeReceipts(flight) {
    const receipts = this.#receipts.splice(0).map(parseReceipt).filter(Boolean);
    if (!receipts.length) return;
    const [stored, rejected] = ["stored", "rejected"].map((list) => receipts.flatMap((receipt) => receipt[list]));
    if (stored.length) this.storedAtMs = performance.now();
    if (rejected.length) {
      const reason = String(rejected.at(-1).reason);
      if (reason !== this.refusal?.reason) this.#checkPairing();
      this.refusal = { atMs: performance.now(), reason };
    }
    try {
      await this.#spool.settle(this.#pairing.id, { stored, rejected });
    } catch (error) {
      return console.warn("A receipt could not be used, so its chunks will be sent again.", error);
    }
    const seqs = [...stored, ...rejected].map(({ seq }) => seq);
    flight.land(seqs, performance.now());
  }
}

/** The entries of a receipt that name a chunk, or null if the text is no receipt. */
export function parseReceipt(text) {
  const naming = (items) => items.filter((item) => Number.isSafeInteger(item?.seq));
  try {
    const { stored, rejected } = JSON.parse(text);
    return { stored: naming(stored), rejected: naming(rejected) };
  } catch {
    return null;
  }
}
