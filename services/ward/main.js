// The life of the page: sign in, follow the ward until the session ends or changes hands, and begin again.

import { el, fill } from "./dom.js";
import { followWard } from "./live/connection.js";
import { failureWords, loader, mayPass } from "./loading.js";
import { signIn } from "./pages/sign-in.js";
import { showPages } from "./router.js";
import { changeSession, onOtherUser, signedInUser } from "./session.js";
import { noticeSleep, stayAwake } from "./shell/awake.js";
import { caution, withdrawCaution } from "./shell/cautions.js";
import { frame } from "./shell/frame.js";
import { sound } from "./shell/sound.js";
import { setTitleWarning } from "./shell/title.js";
import { setUser } from "./user.js";

const LINK = "#token=";
const REFUSALS = {
  provider: "The hospital's sign-in service did not work. Try again, or ask your administrator.",
  unfinished: "Signing in was cancelled, or took too long. Try again.",
  role: "Your hospital account has no role in Vitalward. Ask your administrator.",
  team: "Your hospital account names no team of this ward, or several. Ask your administrator.",
  disabled: "Your account here is disabled. Ask your administrator.",
};

/** The token of a sign-in link, taken out of the address bar and the tab's history. */
function takeLinkToken() {
  if (!location.hash.startsWith(LINK)) return null;
  const token = location.hash.slice(LINK.length);
  history.replaceState(null, "", location.pathname);
  return token;
}

/** Why signing in through the hospital failed, if it has just done so. */
function takeRefusal() {
  const [, reason] = /^#refused=(\w+)$/.exec(location.hash) ?? [];
  if (reason) history.replaceState(null, "", location.pathname);
  return Object.hasOwn(REFUSALS, reason) ? REFUSALS[reason] : undefined;
}

/** A link never replaces a session, or any site could switch a nurse to another ward. */
async function resume(token) {
  const user = await signedInUser();
  if (user || !token) return { user, problem: takeRefusal() };
  try {
    await changeSession("POST", "sessions/from-token", { headers: { Authorization: `Bearer ${token}` } });
  } catch (error) {
    if (mayPass(error)) throw error;
    return { problem: "That link no longer works." };
  }
  return { user: await signedInUser() };
}

function showOutage(error) {
  document.body.dataset.status = "lost";
  setTitleWarning("Connection lost");
  sound("unwatched");
  const warning = el("p.warning", { role: "alert" }, "This screen shows no alerts. ", failureWords(error));
  fill(document.body, el("main.sign-in", el("h1", "Connection lost"), warning));
}

/** Resolves when the session is no longer this user's: with whose it is now, if anyone's, and if that came unasked. */
async function work(user) {
  const life = new AbortController();
  const outcome = await new Promise((resolve) => {
    onOtherUser((other) => resolve({ user: other, unasked: true }), life.signal);
    setUser(user);
    followWard(life.signal);
    noticeSleep(life.signal);
    const signOut = () => changeSession("DELETE", "sessions/current").then(() => resolve({}));
    const { nodes, main } = frame(signOut, life.signal);
    fill(document.body, nodes);
    showPages(main, life.signal);
  });
  life.abort();
  setUser(null);
  return outcome;
}

function tellOfChange(before, user) {
  const ward = before.team_id === user.team_id ? "" : " It shows another team's patients.";
  const handedOver = `This browser is now signed in as ${user.name}. What ${before.name} had not saved was not done.`;
  if (before.id !== user.id) caution("user", `${handedOver}${ward}`);
  else if (ward) caution("user", `Your account has changed, and this page with it.${ward}`);
}

addEventListener("hashchange", () => location.hash.startsWith(LINK) && location.reload());
stayAwake();

let next = await new Promise((draw) => loader({ read: resume, draw, fail: showOutage })(takeLinkToken()));
for (let before = null; ; ) {
  const user = next.user ?? (await signIn({ expired: next.unasked, problem: next.problem }));
  withdrawCaution("user");
  if (next.unasked) tellOfChange(before, user);
  [before, next] = [user, await work(user)];
}
