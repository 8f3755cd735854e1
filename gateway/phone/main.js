// The phone gateway: chooses the screen, and redraws it.

import { fill } from "../web/dom.js";
import { Installation } from "./browser/installation.js";
import { becomeOnlyTab } from "./browser/only-tab.js";
import { WakeLock } from "./browser/wake-lock.js";
import { Gateway } from "./gateway.js";
import { Spool } from "./link/spool.js";
import { showEmergencyNumber } from "./screen/help.js";
import { homeScreen } from "./screen/home.js";
import { insecureNotice, otherTabNotice, storageNotice } from "./screen/notices.js";
import { codeIn, pairingScreen } from "./screen/pairing.js";

const REDRAW_EVERY_MS = 250;
const main = document.querySelector("main");

showEmergencyNumber(document.querySelector("footer"));
if (isSecureContext) await start();
else fill(main, insecureNotice());

async function start() {
  const installation = new Installation();
  const { replaced } = await becomeOnlyTab((takeOver) => fill(main, otherTabNotice(takeOver)));
  const spool = await Spool.open().catch(console.error);
  if (!spool) return fill(main, storageNotice());

  const gateway = new Gateway(spool);
  const wakeLock = new WakeLock();
  const home = homeScreen({ gateway, wakeLock, installation, pairAgain: () => showPairing("") });
  let pairing = null;

  function showPairing(code) {
    pairing?.close();
    pairing = pairingScreen({ gateway, code, done: showHome });
    fill(main, pairing.node);
  }

  function showHome() {
    pairing?.close();
    pairing = null;
    home.update();
    fill(main, home.node);
  }

  function followAddress() {
    const code = codeIn(location.href);
    history.replaceState(null, "", location.pathname); // a code does not belong in the history
    if (code || !gateway.pairing) showPairing(code ?? "");
    else showHome();
  }

  followAddress();
  addEventListener("click", () => wakeLock.take(), { capture: true });
  addEventListener("hashchange", followAddress);
  setInterval(() => {
    wakeLock.want(gateway.busy);
    if (pairing) return;
    home.update();
    // Loading again would cost a running sensor its connection, so then the patient chooses the moment.
    if (installation.updateReady && !gateway.recording) location.reload();
  }, REDRAW_EVERY_MS);

  // A hidden page may be ended without another word.
  document.addEventListener("visibilitychange", () => document.hidden && gateway.putAway());
  addEventListener("pagehide", () => gateway.putAway());

  await replaced;
  await gateway.stop();
  location.reload();
}
