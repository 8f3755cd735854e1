// A patient's waveforms as they arrive.

import { channelsOf, goToButton, waveformsView } from "../../charts/waveforms.js";
import { el, setText } from "../../dom.js";
import { patientNow } from "../../live/ward.js";
import { button, card, empty, switcher } from "../../parts/controls.js";
import { moment, ownZone, repeat, SECOND } from "../../time.js";
import { coverageCard } from "./coverage.js";

const LENGTHS = [5, 10, 30, 60].map((seconds) => [seconds * SECOND, `${seconds} s`]);
const EVERY = 2 * SECOND;

export async function liveTab({ patient, signal }) {
  const channels = await channelsOf(patient.id);
  if (!channels.length) {
    const devices = el("a", { href: `#/patients/${patient.id}/devices` }, "Devices");
    return card("Waveforms", [], empty("Nothing is monitored until this patient has a device. See ", devices, "."));
  }
  const view = waveformsView(patient.id, channels, signal);
  const frozenNote = el("p.remark", { hidden: true });
  let [length, frozenAt] = [10 * SECOND, null];

  function show() {
    const to = frozenAt ?? patientNow(patient.id);
    return view.show({ from: to - length, to });
  }

  function freezeAt(time) {
    frozenAt = time;
    frozenNote.hidden = time === null;
    setText(frozenNote, time === null ? "" : `Not live: frozen at ${moment(time)}.`);
    setText(freeze, time === null ? "Freeze" : "Go live");
    show();
  }

  const freeze = button("Freeze", () => freezeAt(frozenAt === null ? patientNow(patient.id) : null), "steady");
  const earlier = button("Earlier", () => freezeAt((frozenAt ?? patientNow(patient.id)) - length));
  const shownFrom = () => (frozenAt ?? patientNow(patient.id)) - length;
  const goTo = goToButton(ownZone, shownFrom, (time) => freezeAt(time + length));
  repeat(() => frozenAt ?? show(), EVERY, signal);
  const lengths = switcher("Length", LENGTHS, length, (chosen) => show((length = chosen)));
  return [coverageCard(patient.id, signal), card("Waveforms", [earlier, goTo, freeze, lengths], frozenNote, view.node)];
}
