// The alarm's tones. Browsers allow sound only after a click or a key press, and the button says when that is missing.

import { el, setText } from "../dom.js";
import { onTick } from "../live/ward.js";
import { SECOND } from "../time.js";
import { caution } from "./cautions.js";

const SETTING = "vitalward.sound";
const BEEP_S = 0.16;
const PATTERNS = {
  urgent: { hz: 880, startsS: [0, 0.22, 0.44, 0.9, 1.12], every: 4 * SECOND },
  unwatched: { hz: 440, startsS: [0, 0.35], every: 10 * SECOND },
  check: { hz: 660, startsS: [0], every: 0 },
};

// An iPad says that it is a Mac, but no Mac has a touch screen.
const HAS_SILENT_SWITCH = /iPhone|iPad|Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 0;

// That switch mutes Web Audio in any other kind of session.
if (navigator.audioSession) navigator.audioSession.type = "playback";
else if (HAS_SILENT_SWITCH) caution("switch", "Silent mode mutes the alarms on this device. Turn it off, or update iOS.");

const audio = new AudioContext();
const lastPlayed = {};
let wanted = localStorage.getItem(SETTING) !== "off";

for (const gesture of ["click", "keyup"]) document.addEventListener(gesture, () => audio.resume());
// A phone call or a locked screen interrupts it. Where the browser refuses this, the button asks for a click.
document.addEventListener("visibilitychange", () => audio.resume().catch(() => {}));

/** Call it for as long as the cause lasts: each pattern keeps its own pace. */
export function sound(name) {
  const { hz, startsS, every } = PATTERNS[name];
  if (!wanted || audio.state !== "running" || performance.now() - lastPlayed[name] < every) return;
  lastPlayed[name] = performance.now();
  for (const startS of startsS.map((delayS) => audio.currentTime + delayS)) {
    const tone = new OscillatorNode(audio, { type: "triangle", frequency: hz });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.5, startS, 0.005).setTargetAtTime(0, startS + BEEP_S - 0.04, 0.01);
    tone.connect(volume).connect(audio.destination);
    tone.start(startS);
    tone.stop(startS + BEEP_S);
  }
}

export function soundButton(signal) {
  const node = el("button.sound", { type: "button", onclick: toggle });
  const audible = () => wanted && audio.state === "running";

  function show() {
    setText(node, audible() ? "Sound is on" : wanted ? "Allow sound" : "Sound is off");
    node.classList.toggle("mute", !audible());
  }

  async function toggle() {
    wanted = !audible();
    localStorage.setItem(SETTING, wanted ? "on" : "off");
    await audio.resume();
    sound("check");
    show();
  }

  onTick(show, signal);
  return node;
}
