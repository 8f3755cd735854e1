// Signing in, and saying so loudly when a session has ended by itself.

import * as api from "../api.js";
import { el, fill } from "../dom.js";
import { field, form } from "../parts/form.js";
import { changeSession, onOtherUser } from "../session.js";
import { sound } from "../shell/sound.js";
import { setPageTitle, setTitleWarning } from "../shell/title.js";
import { SECOND } from "../time.js";

/** Resolves with the user, who may also sign in in another tab. */
export function signIn({ expired = false, problem }) {
  setPageTitle("Sign in");
  setTitleWarning(expired ? "Signed out" : "");
  document.body.dataset.status = expired ? "lost" : "calm";
  const sounding = expired && setInterval(() => sound("unwatched"), SECOND);
  const hush = () => clearInterval(sounding);
  const waiting = new AbortController();

  return new Promise((resolve) => {
    onOtherUser(resolve, waiting.signal);
    if (expired) api.doubtSession(); // another tab may have signed in while this one learnt of the end
    async function action(credentials) {
      await changeSession("POST", "sessions", { body: credentials });
      resolve(await api.get("me"));
    }
    const fields = [
      field("Login", { name: "login", autocomplete: "username", autocapitalize: "none", spellcheck: "false" }),
      field("Password", { name: "password", type: "password", autocomplete: "current-password" }),
    ];
    const href = api.url("sessions/oidc");
    const hospital = el("a.button", { href, hidden: true }, "Sign in with your hospital account");
    api.get("sessions/options").then(({ oidc }) => (hospital.hidden = !oidc), console.warn);
    const page = el(
      "main.sign-in",
      { oninput: hush, onclick: hush },
      el("p.brand", el("img", { src: "web/icon.svg", alt: "" }), "Vitalward"),
      expired &&
        el(
          "p.warning",
          { role: "alert" },
          el("strong", "Your session has ended. "),
          "This screen shows no alerts until you sign in again.",
        ),
      el("div.card", el("h1", "Sign in"), form({ fields, submit: "Sign in", action, problem }), hospital),
      el(
        "p.quiet",
        "No login? Ask your administrator. The first one is made on the server with ",
        el("code", "vitalward create-admin"),
        ".",
      ),
      el("p.quiet", "Not a certified medical device."),
    );
    fill(document.body, page);
    page.querySelector("input").focus();
  }).finally(() => {
    hush();
    waiting.abort();
  });
}
