"""What the sensors look like now, which later seconds are judged against."""

from vitalward.heart.reading import SILENCE_S, PulseReading
from vitalward.heart.stage import SETTLES_EVERY_S
from vitalward.heart.usual_contact import SETTLING_S, Contact
from vitalward.monitoring.observation import Observation
from vitalward.monitoring.state import MonitorState
from vitalward.pieces import TRUSTED


def remember(seen: Observation, state: MonitorState) -> None:
    """At even seconds."""
    state.breathing.learn(seen.breathing, [signal.name for signal in seen.signals])
    # The height of a silent source's last beats is kept until it beats again.
    state.heights = {
        reading.source: height
        for reading in seen.pulses
        if reading.may_be_silent
        and (height := state.heights.get(reading.source, reading.height * (reading.pause_s >= SILENCE_S)))
    }
    looked_at = [reading for reading in seen.pulses if reading.contact or reading.source in state.contacts]
    state.contacts = {r.source: _followed(state.contacts.get(r.source) or Contact(), r) for r in looked_at}
    state.usual_beats = {name: beat for name, beat in state.usual_beats.items() if name in state.contacts}
    moved = {reading.kind for reading in looked_at if state.contacts[reading.source].settling_s}
    for reading in looked_at:
        usual = state.contacts[reading.source]
        usual.is_unseated = not reading.rate and (usual.is_unseated or reading.kind in moved)


def _followed(usual: Contact, reading: PulseReading) -> Contact:
    if reading.contact and reading.height and reading.quality >= TRUSTED and not reading.pause_s:
        usual.learn(reading.contact)
    is_new = reading.is_saturated and not (reading.is_off and usual.is_unseated)
    usual.settling_s = SETTLING_S if is_new else max(usual.settling_s - SETTLES_EVERY_S, 0)
    return usual
