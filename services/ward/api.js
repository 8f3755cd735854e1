// Calls to the REST API. Paths are relative, so that the page also works behind a proxy's prefix.

import { refusalWords } from "./refusals.js";
import { user } from "./user.js";

export const TIMEOUT_MS = 20_000;
const NO_ANSWER = "The server did not answer. Check the connection and try again.";

/** Tells of `doubt`, when the session may have ended or become someone else's. */
export const session = new EventTarget();
export const doubtSession = () => session.dispatchEvent(new Event("doubt"));

// Tabs share one cookie. So each call names the user whom this tab shows, and the server refuses it for any other.
const FINDING_THE_USER = ["me", "sessions", "sessions/from-token", "sessions/options"];
const ownHeaders = (path) => ({
  "X-Requested-With": "Vitalward",
  ...(!FINDING_THE_USER.includes(path) && { "X-Acting-As": user?.id ?? "nobody" }),
});

export function url(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  const search = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  return `v1/${path}${search && `?${search}`}`;
}

/** The response if it is a success. Otherwise throws an error with a `status` and a message fit to show. */
export async function request(method, path, { query, body, headers, signal = AbortSignal.timeout(TIMEOUT_MS) } = {}) {
  let response;
  try {
    response = await fetch(url(path, query), {
      method,
      signal,
      cache: "no-store",
      body: body && JSON.stringify(body),
      headers: { ...ownHeaders(path), ...(body && { "Content-Type": "application/json" }), ...headers },
    });
  } catch {
    throw new Error(NO_ANSWER);
  }
  if (response.ok) return response;
  throw refusal(path, response.status, await response.json().catch(() => ({})));
}

/** Post a form with files, telling the share that is sent, which `fetch` cannot. An `abort` on `stop` ends it. */
export function send(path, data, onProgress, stop) {
  return new Promise((resolve, reject) => {
    const call = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    call.upload.onprogress = ({ loaded, total }) => total && onProgress(loaded / total);
    call.onload = () =>
      call.status < 300 ? resolve(call.response) : reject(refusal(path, call.status, call.response));
    call.onerror = () => reject(new Error(NO_ANSWER));
    call.onabort = () => reject(new Error("Cancelled."));
    stop.addEventListener("abort", () => call.abort(), { once: true });
    call.open("POST", url(path));
    for (const header of Object.entries(ownHeaders(path))) call.setRequestHeader(...header);
    call.send(data);
  });
}

function refusal(path, status, problem) {
  if (status === 401 && !FINDING_THE_USER.includes(path)) doubtSession();
  const detail = problem?.detail ?? `the server answered with error ${status}`;
  return Object.assign(new Error(refusalWords(detail)), { status, detail });
}

async function json(response) {
  const text = await (await response).text();
  return text ? JSON.parse(text) : null;
}

export const get = (path, query) => json(request("GET", path, { query }));
export const post = (path, body) => json(request("POST", path, { body }));
export const put = (path, body) => json(request("PUT", path, { body }));
export const patch = (path, body) => json(request("PATCH", path, { body }));
export const remove = (path) => json(request("DELETE", path));

/** The items of every page of a list. */
export async function all(path, query) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { ...query, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

/** One item of a list that has no route for single items. */
export async function find(path, id) {
  const item = (await all(path)).find((candidate) => candidate.id === id);
  if (!item) throw notFound();
  return item;
}

export const notFound = (message = "There is no such page.") => Object.assign(new Error(message), { status: 404 });
