// What surrounds every page of a session.

import { el } from "../dom.js";
import { button } from "../parts/controls.js";
import { toasts } from "../parts/toast.js";
import { mayChange, user } from "../user.js";
import { cautions } from "./cautions.js";
import { soundButton } from "./sound.js";
import { statusBar } from "./status.js";

export function frame(signOut, signal) {
  const main = el("main", { tabindex: -1 });
  const sections = [
    ["Ward", "#/", /^(#\/?)?$|^#\/(patients|nights)/],
    ["Alerts", "#/alerts", /^#\/(alerts|alarm-load)/],
    [mayChange() ? "Set-up" : "Equipment", `#/setup/${mayChange() ? "patients" : "devices"}`, /^#\/setup/],
    [user.name, "#/account", /^#\/account/],
  ];
  const links = sections.map(([name, href]) => el("a", { href }, name));
  const markCurrent = () =>
    sections.forEach(([, , own], index) => links[index].setAttribute("aria-current", own.test(location.hash)));
  addEventListener("hashchange", markCurrent, { signal });
  markCurrent();

  const header = el(
    "header",
    el("button.skip", { type: "button", onclick: () => main.focus() }, "Skip to the content"),
    el(
      "div.bar",
      el("span.brand", el("img", { src: "web/icon.svg", alt: "" }), "Vitalward"),
      el("nav", { "aria-label": "Main" }, links),
      soundButton(signal),
      button("Sign out", signOut),
    ),
    statusBar(signal),
    cautions,
  );
  toasts.replaceChildren();
  return { nodes: [header, main, toasts], main };
}
