// Screens that say one thing.

import { el } from "../../web/dom.js";

export function banner({ tone, headline, advice }) {
  return el(`div.banner.${tone}`, el("h1", headline), el("p", advice));
}

export function insecureNotice() {
  const advice = "A phone needs an address that starts with https. Ask your care team for it.";
  return banner({ tone: "bad", headline: "This address does not work on a phone", advice });
}

export function storageNotice() {
  const advice = "Open it in a normal window, not a private one, and allow it to store data.";
  return banner({ tone: "bad", headline: "This page cannot keep recordings here", advice });
}

export function otherTabNotice(takeOver) {
  const advice = "Only one can record. If you go on here, you may have to connect your sensor again.";
  return [
    banner({ tone: "warning", headline: "Vitalward is open in another tab", advice }),
    el("button.primary", { onclick: takeOver }, "Go on here"),
  ];
}
