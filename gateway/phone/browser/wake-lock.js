// Keeps the screen on: a page behind a locked screen may be stopped.

const RETRY_AFTER_MS = 5000;
const KEPT_AFTER_TAP_MS = 5000; // once it has given one, an iPhone gives the next without a tap
const LONG_ABSENCE_MS = 15_000;
const TELL_FOR_MS = 120_000;

export class WakeLock {
  /** Whether it is wanted and the browser will not give it. */
  refused = false;
  #lock = null;
  #askedAtMs = -Infinity;
  #shownAtMs = null;
  #returnedAtMs = -Infinity;

  /** Whether the page has just come back from being hidden or stopped, while it had work to do. */
  get wasAway() {
    return Math.abs(Date.now() - this.#returnedAtMs) < TELL_FOR_MS;
  }

  /** Call this often. The browser takes the lock away whenever the page is hidden. */
  async want(wanted) {
    if (!document.hidden) this.#noteShown(wanted);
    const held = this.#lock?.released === false;
    const sinceAskedMs = performance.now() - this.#askedAtMs;
    if (!wanted) {
      this.refused = false;
      if (held && sinceAskedMs > KEPT_AFTER_TAP_MS) await this.#lock.release();
    } else if (!document.hidden && sinceAskedMs > RETRY_AFTER_MS) await this.take();
  }

  /** Call this in every tap: an iPhone gives the first lock at no other time. */
  async take() {
    if (this.#lock?.released === false) return;
    this.#askedAtMs = performance.now();
    this.#lock = await navigator.wakeLock?.request("screen").catch(() => null);
    this.refused = !this.#lock;
  }

  #noteShown(wanted) {
    const nowMs = Date.now(); // the other clock stands still while a phone sleeps
    if (nowMs - (this.#shownAtMs ?? nowMs) > LONG_ABSENCE_MS) this.#returnedAtMs = nowMs;
    this.#shownAtMs = wanted ? nowMs : null;
  }
}
