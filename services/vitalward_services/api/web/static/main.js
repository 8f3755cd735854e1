// The life of the page: sign in, follow the ward until the session ends, and sign in again.

import * as api from "./api.js";
import { fill } from "./dom.js";
import { followWard } from "./live/connection.js";
import { signIn } from "./pages/sign-in.js";
import { showPages } from "./router.js";
import { frame } from "./shell/frame.js";
import { setUser } from "./user.js";

const LINK = "#token=";

/** The token of a sign-in link, taken out of the address bar and the tab's history. */
function takeLinkToken() {
  if (!location.hash.startsWith(LINK)) return null;
  const token = location.hash.slice(LINK.length);
  history.replaceState(null, "", location.pathname);
  return token;
}

/** A link never replaces a session, or any site could switch a nurse to another ward. */
async function resume(token) {
  try {
    return { user: await api.get("me") };
  } catch (error) {
    if (error.status !== 401) return { problem: error.message };
  }
  if (!token) return {};
  try {
    await api.request("POST", "sessions/from-token", { headers: { Authorization: `Bearer ${token}` } });
    return { user: await api.get("me") };
  } catch {
    return { problem: "That link no longer works." };
  }
}

/** Resolves when the session is over, with whether that came unasked. */
async function work(user) {
  const life = new AbortController();
  const expired = await new Promise((resolve) => {
    api.session.addEventListener("refused", () => resolve(true), { signal: life.signal });
    setUser(user);
    followWard(life.signal);
    const { nodes, main } = frame(() => api.remove("sessions/current").then(() => resolve(false)), life.signal);
    fill(document.body, nodes);
    showPages(main, life.signal);
  });
  life.abort();
  setUser(null);
  return expired;
}

addEventListener("hashchange", () => location.hash.startsWith(LINK) && location.reload());

const { user, problem } = await resume(takeLinkToken());
let expired = await work(user ?? (await signIn({ problem })));
for (;;) expired = await work(await signIn({ expired }));
