// Which chunks are on their way over one connection.

// The window follows the link's speed, so that a live chunk never waits behind much more than a second of backlog.
const SMALLEST_WINDOW = 4;
const LARGEST_WINDOW = 256;
const ROUND_TRIP_GOAL_MS = 1000;
const LIVE_RESERVE = 8; // further places, only for chunks newer than any sent
// A server that is slow to answer is given longer, as resends would take what CPU it has left. Live chunks never wait.
const RESEND_AFTER_MS = 4000;
const LONGEST_PATIENCE_MS = 16_000;

const patienceMs = (waitedMs) => Math.min(Math.max(2 * waitedMs, RESEND_AFTER_MS), LONGEST_PATIENCE_MS);

export class Flight {
  #sentAtMs = new Map();
  #overdue = new Set();
  #window = SMALLEST_WINDOW;
  #newestSeq = 0;
  #patienceMs = RESEND_AFTER_MS;
  #answeredAtMs;

  constructor(nowMs) {
    this.#answeredAtMs = nowMs;
  }

  /** What to send now. `newest` is the spool's, for this gateway. */
  async nextChunks(newest, nowMs) {
    const waitedMs = this.#patienceMs;
    let recent = 0;
    for (const [seq, sentAtMs] of this.#sentAtMs) {
      if (nowMs - sentAtMs <= RESEND_AFTER_MS) recent++;
      if (nowMs - sentAtMs <= waitedMs) continue;
      this.#sentAtMs.delete(seq);
      this.#overdue.add(seq);
      this.#window = SMALLEST_WINDOW;
      this.#patienceMs = patienceMs(waitedMs);
    }
    const room = this.#window - this.#sentAtMs.size;
    const chunks = await (room > 0
      ? newest(room, { skip: this.#sentAtMs })
      : newest(this.#window + LIVE_RESERVE - recent, { above: this.#newestSeq }));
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
      if (this.#sentAtMs.has(seq)) this.#patienceMs = patienceMs(nowMs - this.#sentAtMs.get(seq));
      const quick = nowMs - this.#sentAtMs.get(seq) < ROUND_TRIP_GOAL_MS;
      const awaited = [this.#sentAtMs.delete(seq), this.#overdue.delete(seq)].includes(true);
      if (awaited) this.#window = Math.min(Math.max(this.#window + (quick ? 1 : -1), SMALLEST_WINDOW), LARGEST_WINDOW);
    }
  }

  unansweredMs(nowMs) {
    return nowMs - this.#answeredAtMs;
  }
}
