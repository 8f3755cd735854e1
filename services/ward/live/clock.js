// The server's time, kept from its heartbeats. The browser's own clock may be wrong by any amount.

let offset = null;

/** Null until the first heartbeat. */
export const serverNow = () => (offset === null ? null : performance.now() + offset);

/** Within one connection the least delayed heartbeat counts, so that a stream that lags cannot make data look new. */
export function setServerTime(time, { afresh }) {
  const seen = time - performance.now();
  offset = afresh ? seen : Math.max(offset, seen);
}
