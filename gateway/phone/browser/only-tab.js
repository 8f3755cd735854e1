// Two tabs with one login would throw each other off the broker, so one works and the others wait.

const LOCK = "vitalward-gateway";

/**
 * Resolves once this tab is the one, with `replaced`: a promise for when another takes over.
 * If it has to wait, `onWaiting` gets a function that takes over now.
 */
export function becomeOnlyTab(onWaiting) {
  return new Promise((resolve) => {
    const queue = new AbortController();

    function ask(options) {
      const request = navigator.locks.request(LOCK, options, (lock) => {
        if (!lock) return wait();
        resolve({ replaced: ended });
        return new Promise(() => {});
      });
      const ended = request.catch(() => {});
    }

    function wait() {
      ask({ signal: queue.signal });
      onWaiting(() => {
        queue.abort();
        ask({ steal: true });
      });
    }

    ask({ ifAvailable: true });
  });
}
