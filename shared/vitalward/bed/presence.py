"""Whether a bed is occupied, and how its patient moves, after Mahdavi and Rosell-Ferrer 2017.

A body under the sensor's field shifts magnitude and phase by 15 or more times what a breath does, and goes on doing so
while it lies still. So an exit needs both: the level has left, and nothing is alive on it. The paper gives no rule.
Through the high-pass with which it recorded, the level comes back within seconds. Then the jolt of leaving counts.
"""

import math
from collections.abc import Sequence
from statistics import median

from vitalward.bed.memory import BedMemory
from vitalward.bed.signs import SIGNS_S, Pair, Signs, read_signs
from vitalward.breathing.reading import read_breathing
from vitalward.coils.pulse import read_coil_pulse
from vitalward.motion.results import BedWindow, Presence
from vitalward.signals import Signal

# In breaths: the usual depth of one, in the present position.
AWAY = 3.0
BEYOND_A_TURN = 6.0
NEW_POSITION = 1.2
MOVING = 2.5
STILL = 0.15
DRIFT = 0.005  # of the shift of level, which still holds where shallow breathing has made the usual depth tiny
# Over the noise, for pulse and bend.
WHITE = (1.7, 8.0)
QUIET = (5.0, 22.0)  # no noise shows more, even one that wanders like a random walk
FAINT = 0.3  # of the pulse before
CLEAR_PULSE = 4.0
# Seconds in a row.
FAINT_FOR_S = 3
UNPROVEN_FOR_S = 12  # enough to find a pulse in, and well before an apnea alarm
SETTLED_FOR_S = 4
QUIET_FOR_S = 8
STIRRED_FOR_S = 3
MOVED_WITHIN_S = 20
JOLT_COUNTS_S = 30
FORGET_S = 60  # without samples; and the longest window of a reading
LOOK_EVERY_S = 5
STUCK_SCALE = 1e30  # makes a channel that has no noise count for nothing


class Bed:
    """Follows one bed from second to second. `state` is all that it remembers."""

    def __init__(self, channels: Sequence[Signal], state: BedMemory) -> None:
        self.channels = channels
        self.state = state
        self.moving = False
        self.turned = False
        self.left_s: float | None = None  # set for one second: how long ago the patient left

    @property
    def presence(self) -> Presence:
        return self.state.presence

    @property
    def calm_s(self) -> int:
        """Since the patient last moved, up to a minute."""
        return FORGET_S if self.state.calm_s is None else self.state.calm_s

    def occupied_part(self, time_s: float) -> list[Signal]:
        """The channels since the bed was last empty: getting in is no breath, and the time before no pause."""
        if self.state.since_s is None:
            return list(self.channels)
        return [channel.between(time_s - self.state.since_s, time_s) for channel in self.channels]

    def step(self, time_s: float) -> None:
        self.moving, self.turned, self.left_s = False, False, None
        state, signs = self.state, read_signs(self.channels, time_s)
        state.since_s, state.calm_s = (
            None if s is None or s >= FORGET_S else s + 1 for s in (state.since_s, state.calm_s)
        )
        state.unread_s = _run(state.unread_s, signs is None)
        if state.unread_s >= FORGET_S:
            self.state = BedMemory(unread_s=FORGET_S)
        if signs is None:
            return
        if self.presence is Presence.IN_BED:
            self._watch_patient(signs, time_s)
        elif self.presence is Presence.EMPTY:
            self._watch_empty_bed(signs, time_s)
        else:
            self._find_out(signs, time_s)
        if self.presence is Presence.IN_BED:
            in_bed_s, moving_s, turns = state.tally
            state.tally = (in_bed_s + 1, moving_s + self.moving, turns + self.turned)

    def close_window(self, time_s: float) -> BedWindow:
        presence = Presence.UNKNOWN if self.state.unread_s else self.presence
        tally, self.state.tally = self.state.tally, (0, 0, 0)
        return BedWindow(time_s, presence, *tally)

    def _watch_patient(self, signs: Signs, time_s: float) -> None:
        state = self.state
        swing, pulse, noise = self._size(signs.swing), self._size(signs.pulse), max(self._size(signs.noise), 1.0)
        shift, depth = self._distance(signs.level, state.level), state.depth
        self.moving = swing > MOVING * depth or pulse > max(5 * state.pulse, depth / 2)
        if self.moving:
            state.calm_s, state.may_turn = 0, True
        if self.calm_s >= JOLT_COUNTS_S:
            state.jolt, state.is_high_passed = 0.0, self._size(state.level) < NEW_POSITION * depth
        if state.is_high_passed:
            if shift > AWAY * depth and self.moving:
                state.since_s = SIGNS_S  # what fades after it is no pause
            shift = state.jolt = max(shift, state.jolt)
        to_empty = self._distance(signs.level, state.empty_level) if state.empty_level else None
        at_empty = to_empty is not None and to_empty < shift / 3
        away = shift > AWAY * depth and (to_empty is None or to_empty < shift)
        still = (away or at_empty) and swing < max(STILL * depth, 3 * noise, DRIFT * shift)
        bend = self._size(signs.bend) / noise
        quiet = still and pulse < QUIET[0] * noise and bend < QUIET[1]
        pulseless = pulse < WHITE[0] * noise
        faint_s = state.faint_s = _run(state.faint_s, quiet and (pulseless or pulse < FAINT * state.pulse))
        unproven_s = state.unproven_s = _run(
            state.unproven_s, still and pulse < max(2 * FAINT * state.pulse, QUIET[0] * noise)
        )
        state.agreement = state.agreement + signs.agreement if unproven_s else 0.0
        # Chance gives a mean of about 0.4 over the root of the seconds. Noise that both channels share is white.
        gone = shift > BEYOND_A_TURN * depth and pulseless
        beating = abs(state.agreement) > math.sqrt(unproven_s) and not gone
        surely = gone and bend < WHITE[1] and state.pulse > CLEAR_PULSE and abs(signs.agreement) < 0.7
        if (faint_s and (at_empty or surely)) or (faint_s >= FAINT_FOR_S and not beating):
            self._leave(signs, faint_s)
        elif unproven_s >= UNPROVEN_FOR_S:
            if beating or self._shows_life(time_s, unproven_s):
                self._take_position(signs)
            else:
                self._leave(signs, unproven_s)
        elif not unproven_s:
            self._follow_patient(signs, swing, pulse, self._distance(signs.level, state.level))

    def _follow_patient(self, signs: Signs, swing: float, pulse: float, shift: float) -> None:
        state = self.state
        elsewhere = shift > NEW_POSITION * state.depth
        state.elsewhere_s = _run(state.elsewhere_s, elsewhere and not self.moving)
        if state.elsewhere_s >= SETTLED_FOR_S:
            self._take_position(signs)
        elif not elsewhere:
            state.level = _towards(state.level, signs.level, 0.03)
        # Running medians. They hardly move in an apnea or a movement, yet no lasting change escapes them.
        rate = 1.02 if self.moving else 1.002 if swing < 2 * STILL * state.depth else 1.05
        state.depth = _nudged(state.depth, swing, rate)
        state.pulse = _nudged(state.pulse, pulse, rate)

    def _take_position(self, signs: Signs) -> None:
        self.turned = self.state.may_turn and self.calm_s < MOVED_WITHIN_S  # else it is drift, or a sigh
        self.state.level, self.state.may_turn = signs.level, False
        self.state.forget_counts()

    def _leave(self, signs: Signs, lasted_s: int) -> None:
        self.left_s = lasted_s + SIGNS_S - 1.0
        self._become_empty(signs)

    def _become_empty(self, signs: Signs) -> None:
        self.state.forget_counts()
        self.state.rest = [max(pair) for pair in zip(signs.bend, signs.noise, strict=True)]
        self.state.presence, self.state.empty_level, self.state.since_s = Presence.EMPTY, signs.level, SIGNS_S

    def _watch_empty_bed(self, signs: Signs, time_s: float) -> None:
        state, stirred = self.state, self._is_stirred(signs)
        state.stirred_s = _run(state.stirred_s, stirred)
        if state.stirred_s >= STIRRED_FOR_S:
            self.state.forget_counts()
            state.presence, state.since_s = Presence.UNKNOWN, 0
        elif not stirred:
            state.empty_level = _towards(state.empty_level, signs.level, 0.2)
            state.rest = _towards(state.rest, signs.bend, 0.05)
            # A faint patient can pass for noise at first.
            if time_s % (2 * LOOK_EVERY_S) == 0 and not _is_below(signs, (WHITE[0], 3.0)):
                state.alive_looks = _run(state.alive_looks, self._shows_life(time_s, state.since_s))
                if state.alive_looks >= 2:
                    self._enter(signs, time_s)

    def _is_stirred(self, signs: Signs) -> bool:
        rows = zip(signs.level, self.state.empty_level, signs.bend, self.state.rest, strict=True)
        return any(abs(level - empty) > 50 * rest or bend > 8 * rest for level, empty, bend, rest in rows)

    def _find_out(self, signs: Signs, time_s: float) -> None:
        state = self.state
        was_empty = bool(state.empty_level)
        if was_empty and state.level and not state.is_high_passed:
            back = self._distance(signs.level, state.level) < self._distance(signs.level, state.empty_level) / 2
            state.back_s = _run(state.back_s, back and self._size(signs.swing) < MOVING * state.depth)
            if state.back_s >= 2:
                self.state.forget_counts()
                state.presence, state.level, state.since_s = Presence.IN_BED, signs.level, SIGNS_S
                return
        quiet = _is_below(signs, QUIET) or (was_empty and not self._is_stirred(signs))
        state.quiet_s = max(state.quiet_s + (1 if quiet else -2), 0)
        if state.quiet_s >= QUIET_FOR_S:
            self._become_empty(signs)
        elif time_s % LOOK_EVERY_S == 0 and self._shows_life(time_s, state.since_s):
            self._enter(signs, time_s)

    def _enter(self, signs: Signs, time_s: float) -> None:
        """Learn the patient's sizes from the last seconds, in units of each channel's noise."""
        state = self.state
        recent = [signs, *filter(None, (read_signs(self.channels, time_s - ago_s) for ago_s in range(1, 8)))]
        state.scale = [median(s.noise[k] for s in recent) or STUCK_SCALE for k in range(2)]
        state.level = [median(s.level[k] for s in recent) for k in range(2)]
        state.pulse = max(median(self._size(s.pulse) for s in recent), 1.0)
        # In an apnea there is no breath to measure, but a breath is several times the pulse.
        state.depth = max(median(self._size(s.swing) for s in recent), 2 * state.pulse)
        state.jolt, state.is_high_passed = 0.0, state.is_high_passed or self._size(state.level) < AWAY * state.depth
        is_near = state.empty_level and self._distance(state.level, state.empty_level) < AWAY * state.depth
        if is_near or state.is_high_passed:
            state.empty_level = []  # the bed was not empty there after all
        self.state.forget_counts()
        state.presence = Presence.IN_BED

    def _shows_life(self, time_s: float, within_s: float | None) -> bool:
        within_s = FORGET_S if within_s is None else within_s
        recent = [channel.between(time_s - within_s, time_s) for channel in self.channels]
        if (pulse := read_coil_pulse(recent, time_s)) and pulse.rate:
            return True
        breathing = read_breathing(recent, time_s)
        return bool(breathing and breathing.rate and breathing.quality > 0.5)

    def _size(self, pair: Pair) -> float:
        """The root mean square over the two channels, each in units of its noise."""
        scale = self.state.scale
        return math.hypot(pair[0] / scale[0], pair[1] / scale[1]) / math.sqrt(2)

    def _distance(self, one: Pair, other: Pair) -> float:
        return self._size([one[0] - other[0], one[1] - other[1]])


def _run(count: int, holds: bool) -> int:
    """How many times in a row it has held now."""
    return count + 1 if holds else 0


def _is_below(signs: Signs, bounds: tuple[float, float]) -> bool:
    rows = zip(signs.pulse, signs.bend, signs.noise, strict=True)
    return all(pulse <= bounds[0] * noise and bend <= bounds[1] * noise for pulse, bend, noise in rows)


def _towards(pair: Pair, target: Pair, share: float) -> Pair:
    return [value + share * (goal - value) for value, goal in zip(pair, target, strict=True)]


def _nudged(value: float, towards: float, factor: float) -> float:
    return max(value * factor if towards > value else value / factor, 1.0)
