// The gateway's login and devices, from the API.

const ANSWER_WITHIN_MS = 20_000;
const WORDS_OF_STATUS = {
  404: "This code is wrong, used or too old. Check it, or ask your care team for a new one.",
  422: "This is not a pairing code. Check it, or ask your care team for a new one.",
  429: "There were too many wrong codes. Wait ten minutes, then try again.",
};

/** Throws an error in words for the patient. */
export async function tradeCode(code) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify({ code }) };
  const { status, body } = await call("pairings", request);
  if (!status) throw new Error("There is no connection. Check Wi-Fi or mobile data, then try again.");
  if (!body) throw new Error(WORDS_OF_STATUS[status] ?? "Your care team's system is not answering. Try again soon.");
  const { username, password, websocket_url: url } = body.mqtt;
  return { id: body.id, ...listing(body), username, password, url };
}

/** Bring a pairing up to date. With no clear answer it stays as it is, so that the page works offline. */
export async function refreshPairing(pairing) {
  const { status, body } = await call("pairings/current", { headers: loginOf(pairing) });
  if (status === 401) pairing.ended = true;
  if (body) Object.assign(pairing, listing(body), { url: body.websocket_url });
}

export function post(pairing, route, fields) {
  const headers = { ...loginOf(pairing), "content-type": "application/json" };
  return call(`pairings/current/${route}`, { method: "POST", headers, body: JSON.stringify(fields) });
}

const loginOf = ({ username, password }) => ({ authorization: `Basic ${btoa(`${username}:${password}`)}` });

function listing({ name, devices, handed_on_at: times, patient_count: patientCount }) {
  const withTime = (device) => ({ ...device, handedOnAt: times?.[device.id] ?? null });
  return { name, devices: devices.map(withTime), patientCount, ended: false };
}

async function call(path, request) {
  // Without "omit", a 401 would make the browser ask the patient for a password.
  const options = { credentials: "omit", cache: "no-store", signal: AbortSignal.timeout(ANSWER_WITHIN_MS) };
  try {
    const answer = await fetch(`../v1/${path}`, { ...request, ...options });
    if (answer.ok) return { status: answer.status, body: await answer.json() };
    return { status: answer.status, body: null, detail: (await answer.json().catch(() => null))?.detail ?? "" };
  } catch {
    return { status: 0, body: null };
  }
}
