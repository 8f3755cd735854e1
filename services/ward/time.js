// Times as text. They are milliseconds since 1970 or RFC 3339, and are shown in the viewer's zone unless one is given.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { day: "numeric", month: "short" };
const formatter = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (time) => format.format(new Date(time));
};

export const iso = (time) => new Date(time).toISOString();
export const minuteOf = formatter(CLOCK);
export const secondOf = formatter({ ...CLOCK, second: "2-digit" });
export const dayOf = formatter(DATE);
export const moment = formatter({ ...DATE, year: "numeric", ...CLOCK, second: "2-digit" });
export const calendarDate = formatter({ weekday: "short", ...DATE, year: "numeric", timeZone: "UTC" });
export const momentIn = (timeZone, time) => formatter({ ...DATE, ...CLOCK, timeZone })(time);
export const secondIn = (timeZone, time) => formatter({ ...CLOCK, second: "2-digit", timeZone })(time);
export const ownZone = Intl.DateTimeFormat().resolvedOptions().timeZone;

export function span(length) {
  if (length < MINUTE) return `${Math.max(Math.floor(length / SECOND), 0)} s`;
  if (length < 2 * HOUR) return `${Math.floor(length / MINUTE)} min`;
  return length < 2 * DAY ? `${Math.floor(length / HOUR)} h` : `${Math.floor(length / DAY)} days`;
}

/** What a clock in that zone shows, as a `datetime-local` field wants it. */
export function toWallClock(time, timeZone, length = 16) {
  return new Date(time).toLocaleString("sv-SE", { timeZone }).replace(" ", "T").slice(0, length);
}

export function fromWallClock(text, timeZone) {
  const wall = Date.parse(`${text}Z`);
  const offsetAt = (time) => Date.parse(`${toWallClock(time, timeZone, 19)}Z`) - time;
  return wall - offsetAt(wall - offsetAt(wall)); // twice, for a change of clocks between the guess and the answer
}

/** Do the work now, and again a while after each time that it ends, until the signal aborts. A hidden tab rests. */
export async function repeat(work, pause, signal) {
  while (!signal.aborted) {
    if (!document.hidden) await work();
    await new Promise((resolve) => setTimeout(resolve, document.hidden ? SECOND : pause));
  }
}
