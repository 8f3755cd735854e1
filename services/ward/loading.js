// How pages, lists and charts read from the server: only the newest request counts, and a failed one is tried again.

import { el, setText } from "./dom.js";
import { SECOND } from "./time.js";
import { visitSignal } from "./visit.js";

const FIRST_PAUSE = 2 * SECOND;
const LONGEST_PAUSE = 10 * SECOND;

/** No answer, or a server in trouble. Any other refusal would only be repeated. */
export const mayPass = ({ status }) => !status || status >= 500 || [408, 429].includes(status);

export const failureWords = (error) => `${error.message}${mayPass(error) ? " Retrying…" : ""}`;

/**
 * Gives `load`, which hands its arguments to `read`, and then the result and the arguments to `draw`, or an error to
 * `fail`. It never throws. It resolves after the first attempt, and goes on trying until `signal` aborts.
 */
export function loader({ read, draw, fail = () => {}, signal = visitSignal() }) {
  let latest = 0;
  async function attempt(turn, asked, pause) {
    const wanted = () => turn === latest && !signal.aborted;
    if (!wanted()) return;
    try {
      const result = await read(...asked);
      if (wanted()) draw(result, ...asked);
    } catch (error) {
      if (!wanted()) return;
      fail(error);
      if (mayPass(error)) setTimeout(attempt, pause, turn, asked, Math.min(2 * pause, LONGEST_PAUSE));
    }
  }
  return (...asked) => attempt(++latest, asked, FIRST_PAUSE);
}

/** A loader for a part of a page. While that is not up to date, `problem` says so, beginning with `warning`. */
export function partLoader({ warning, read, draw }) {
  const problem = el("p.problem.outdated", { role: "alert" });
  const load = loader({
    read,
    draw(...found) {
      draw(...found);
      setText(problem, "");
    },
    fail: (error) => setText(problem, `${warning} ${failureWords(error)}`),
  });
  return { problem, load };
}
