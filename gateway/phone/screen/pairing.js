// Asks for the code: from the address that a QR code opened, from the camera, or typed.

import { el, setText } from "../../web/dom.js";

const SCAN_EVERY_MS = 200;

/** The code in a pairing address, or null. */
export function codeIn(address) {
  return new URLSearchParams(address.split("#")[1]).get("code");
}

export function pairingScreen({ gateway, code, done }) {
  const typing = { autocomplete: "off", autocapitalize: "characters", autocorrect: "off", spellcheck: "false" };
  const input = el("input", { value: code, required: true, maxlength: 100, ...typing });
  const problem = el("p.problem", { role: "alert" });
  const submit = el("button.primary", "Pair this phone");
  const video = el("video", { hidden: true, playsinline: true, "aria-label": "What the camera sees" });
  const scanButton = el("button", { type: "button", onclick: scan }, "Scan the QR code");
  let closed = false;

  // Never without a tap: a code works once, and a link from a stranger must not lead the data elsewhere.
  async function pair(event) {
    event.preventDefault();
    submit.disabled = true;
    setText(problem, "");
    try {
      await gateway.pair(codeIn(input.value) ?? input.value.trim());
      done();
    } catch (error) {
      setText(problem, error.message);
    }
    submit.disabled = false;
  }

  async function scan() {
    scanButton.hidden = true;
    try {
      input.value = (await scanCode(video, () => closed)) ?? "";
      submit.focus();
    } catch {
      setText(problem, "The camera cannot be used. Type the code instead.");
    }
    scanButton.hidden = false;
  }

  const node = el(
    "form.stack",
    { onsubmit: pair },
    el("h1", "Pair this phone"),
    el("p", "Use only a code that your own care team gave you."),
    gateway.pairing && el("p", `It replaces the pairing as ${gateway.pairing.name}. Recordings that wait are kept.`),
    !navigator.bluetooth && el("p.quiet", "This browser has no Bluetooth. For a chest strap, use Chrome on Android."),
    el("label", "Code", input),
    problem,
    submit,
    "BarcodeDetector" in window && [scanButton, video],
    gateway.pairing && el("button", { type: "button", onclick: done }, "Back"),
  );
  return { node, close: () => (closed = true) };
}

/** Show the camera until it sees a pairing code, and give that. */
async function scanCode(video, isClosed) {
  const detector = new BarcodeDetector({ formats: ["qr_code"] });
  const camera = await navigator.mediaDevices.getUserMedia({ video: { facingMode: "environment" } });
  try {
    Object.assign(video, { srcObject: camera, muted: true, hidden: false });
    await video.play();
    while (!isClosed()) {
      const code = (await detector.detect(video)).map(({ rawValue }) => codeIn(rawValue)).find(Boolean);
      if (code) return code;
      await new Promise((resolve) => setTimeout(resolve, SCAN_EVERY_MS));
    }
    return null;
  } finally {
    for (const track of camera.getTracks()) track.stop();
    video.hidden = true;
  }
}
