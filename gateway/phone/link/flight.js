// Which chunks are on their way over one connection.

// The window follows the link's speed, so that a live chunk never waits behind much more than a second of backlog.
const SMALLEST_WINDOW = 4;
const LARGEST_WINDOW = 256;
const ROUND_TRIP_GOAL_MS = 1000;
const LIVE_RESERVE = 8; // further places, only for chunks newer than any sent
const RESEND_AFTER_MS = 4000;

export class Flight {
  #sentAtMs = new Map();
  #overdue = new Set();
  #window = SMALLEST_WINDOW;
  #newestSeq = 0;
  #answeredAtMs;

  constructor(nowMs) {
    this.#answeredAtMs = nowMs;
  }

  /** What to send now. `newest` is the spool's, for this gateway. */
  async nextChunks(newest, nowMs) {
    for (const [seq, sentAtMs] of this.#sentAtMs) {
      if (nowMs - sentAtMs <= RESEND_AFTER_MS) continue;
      this.#sentAtMs.delete(seq);
      this.#overdue.add(seq);
      this.#window = SMALLEST_WINDOW;
    }
    const room = this.#window - this.#sentAtMs.size;
    const chunks = await (room > 0
      ? newest(room, { skip: this.#sentAtMs })
      : newest(room + LIVE_RESERVE, { above: this.#newestSeq }));
    if (!this.#sentAtMs.size && !this.#overdue.size) this.#answeredAtMs = nowMs;
    for (const { seq } of chunks) {
      this.#sentAtMs.set(seq, nowMs);
      this.#newestSeq = Math.max(this.#newestSeq, seq);
    }
    return chunks;
  }

  land(seqs, nowMs) {
    this.#answeredAtMs = nowMs;
    for (const seq of seqs) {
      const quick = nowMs - this.#sentAtMs.get(seq) < ROUND_TRIP_GOAL_MS;
      const awaited = [this.#sentAtMs.delete(seq), this.#overdue.delete(seq)].includes(true);
      if (awaited) this.#window = Math.min(Math.max(this.#window + (quick ? 1 : -1), SMALLEST_WINDOW), LARGEST_WINDOW);
    }
  }

  unansweredMs(nowMs) {
    return nowMs - this.#answeredAtMs;
  }
}
