// Readings and calls for help. Each is kept on the phone until the server has answered it.

import { remember, remembered } from "../browser/memory.js";
import { post } from "./pairing.js";

const MOST_ANSWERED = 5;
const RETRY_AFTER_MS = 3000;
const HELP_FOLLOWED_FOR_MS = 2 * 3600_000;
const UNPROCESSABLE = 422;

/** A message has a `route`, its `gatewayId` and a `body`; then an `answer` or a `refusal`. */
export class Messages {
  #all = remembered("messages") ?? [];
  #sending = new Set();
  #pairingOf;

  constructor(pairingOf) {
    this.#pairingOf = pairingOf;
  }

  get help() {
    const call = this.#all.findLast(({ route }) => route === "help");
    return call && (isOpen(call) || Date.now() - call.body.taken_us / 1000 < HELP_FOLLOWED_FOR_MS) ? call : null;
  }

  get readings() {
    return this.#all.filter(({ route }) => route !== "help");
  }

  waitFor(gatewayId) {
    return this.#all.some((message) => message.gatewayId === gatewayId && !message.answer && !message.refusal);
  }

  /** Gives the message. With `gatherMs` it waits so long after its last `extend`, as a device hands over several. */
  add(gatewayId, route, fields, gatherMs = 0) {
    const body = { id: crypto.randomUUID(), taken_us: Date.now() * 1000, ...fields };
    const message = { gatewayId, route, body, gatherMs, triedAtMs: 0, changedAtMs: Date.now() };
    const answered = this.#all.filter((each) => !isOpen(each)).slice(0, -MOST_ANSWERED);
    this.#all = [...this.#all.filter((each) => !answered.includes(each)), message];
    remember("messages", this.#all);
    this.send();
    return message;
  }

  /** False if it has begun to leave. */
  extend(message, frame) {
    if (message.triedAtMs) return false;
    message.body.frames.push(frame);
    message.changedAtMs = Date.now();
    remember("messages", this.#all);
    return true;
  }

  /** Call this often. No message waits for another. */
  send() {
    const hasRested = (sinceMs, forMs) => Math.abs(Date.now() - sinceMs) >= forMs;
    for (const message of this.#all.filter((each) => isOpen(each) && !this.#sending.has(each))) {
      const pause = message.answer && !message.answer.raised ? 0 : RETRY_AFTER_MS;
      if (hasRested(message.triedAtMs, pause) && hasRested(message.changedAtMs, message.gatherMs)) this.#try(message);
    }
  }

  async #try(message) {
    const pairing = this.#pairingOf(message.gatewayId);
    if (!pairing || pairing.ended) return;
    this.#sending.add(message);
    message.triedAtMs = Date.now();
    const { status, body, detail } = await post(pairing, message.route, { ...message.body, sent_us: Date.now() * 1000 });
    this.#sending.delete(message);
    message.hasFailed = !body;
    if (body) message.answer = body;
    if (status === UNPROCESSABLE) message.refusal = detail.replace(/body[\w.]*: |Value error, /g, "");
    remember("messages", this.#all);
  }
}

function isOpen({ route, body, answer, refusal }) {
  const isFollowed = route === "help" && Date.now() - body.taken_us / 1000 < HELP_FOLLOWED_FOR_MS;
  return !refusal && !(isFollowed ? answer?.acknowledged : answer);
}
