// Stored segments as one series to draw.

import { SECOND } from "../time.js";

const JITTER = 50; // ms by which chunks that follow each other may fail to meet

/** Times and values, with a null wherever samples are missing, so that no line is drawn across a gap. */
export function joinSegments(segments) {
  const [times, values] = [[], []];
  for (const { start, rate_hz: rateHz, samples } of segments) {
    const [first, period] = [Date.parse(start), SECOND / rateHz];
    if (first - times.at(-1) > 1.5 * period + JITTER) {
      times.push(times.at(-1) + period);
      values.push(null);
    }
    samples.forEach((value, index) => {
      const time = first + index * period;
      if (time <= times.at(-1)) return;
      times.push(time);
      values.push(value);
    });
  }
  return [times, values];
}
