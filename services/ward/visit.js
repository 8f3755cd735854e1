// The visit to one page. What a page starts ends with it.

let visit = new AbortController();

/** It aborts when the page that is now shown, or being built, is left. */
export const visitSignal = () => visit.signal;

export const endVisit = () => visit.abort();

export function beginVisit() {
  endVisit();
  visit = new AbortController();
  return visit.signal;
}
