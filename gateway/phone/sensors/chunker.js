// Cuts a device's streams into chunks of a second.
// They share each chunk, because the server analyses a second as soon as any chunk of the device has passed it.

const CHUNK_MS = 1000;
const WAIT_MS = 1000; // for a stream that is behind the others
const ABSENT_MS = 2000; // one further behind than this is not waited for

/** A sample is `{timeMs, periodMs, values}`, with one value for each channel of its stream. */
export class Chunker {
  #record;
  #streams;

  /** Each stream is given as the names of its channels. Chunks start on a sample of the first. */
  constructor(record, ...streams) {
    this.#record = record;
    this.#streams = streams.map((channels) => ({ channels, samples: [], reachedMs: -Infinity }));
  }

  add(index, samples) {
    if (!samples.length) return;
    const stream = this.#streams[index];
    if (samples[0].timeMs < stream.reachedMs - ABSENT_MS) this.flush(); // a clock was set back
    stream.samples.push(...samples);
    stream.reachedMs = samples.at(-1).timeMs;
    while (this.#cut(stream.reachedMs));
  }

  flush() {
    while (this.#cut(Infinity));
  }

  /** Record the next chunk, if it is whole or has been waited for long enough. */
  #cut(nowMs) {
    const waiting = this.#streams.filter(({ samples }) => samples.length);
    if (!waiting.length) return false;
    const pace = waiting.reduce((best, other) => (endOf(other.samples[0]) <= best.samples[0].timeMs ? other : best));
    const startMs = pace.samples[0].timeMs;
    // A chunk has one start. So a stream that begins later is left out, and the chunk ends there.
    const later = waiting.filter(({ samples: [first] }) => first.timeMs - first.periodMs >= startMs);
    const limitMs = Math.min(startMs + CHUNK_MS, ...later.map(({ samples }) => samples[0].timeMs));
    const { endMs } = runBefore(pace.samples, limitMs);
    const runs = this.#streams.map((stream) => {
      const run = runBefore(later.includes(stream) ? [] : stream.samples, stream === pace ? limitMs : endMs);
      return { stream, ...run };
    });

    const settled = ({ stream, count }) =>
      count < stream.samples.length || (!count && Math.abs(stream.reachedMs - startMs) > ABSENT_MS);
    if (!runs.every(settled) && nowMs < endMs + WAIT_MS) return false;

    const channels = {};
    for (const run of runs.filter(({ count }) => count)) {
      const taken = run.stream.samples.splice(0, run.count);
      const rate_hz = (run.count * 1000) / (run.endMs - taken[0].timeMs);
      for (const [column, name] of run.stream.channels.entries()) {
        channels[name] = { rate_hz, samples: taken.map(({ values }) => values[column]) };
      }
    }
    this.#record({ start_us: Math.round(startMs * 1000), channels });
    return true;
  }
}

function endOf(sample) {
  return sample.timeMs + sample.periodMs;
}

/** How many of the first samples lie before `limitMs` with no gap or overlap among them, and where they end. */
function runBefore(samples, limitMs) {
  let count = 0;
  let endMs = samples[0]?.timeMs;
  for (const sample of samples) {
    if (Math.abs(sample.timeMs - endMs) > sample.periodMs / 2) break;
    if (sample.timeMs >= limitMs) return { count, endMs: sample.timeMs };
    count++;
    endMs = endOf(sample);
  }
  return { count, endMs };
}
