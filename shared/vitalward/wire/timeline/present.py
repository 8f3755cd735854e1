"""Which seconds the live monitor covers next, and which of each channel's samples it reads as those seconds.

The seconds are counted by the clock of one channel, the *lead*. A channel that has samples for them is read at its own
times. One that is behind, or on another clock, has its newest samples read as the present. None is ever read backwards.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from vitalward.wire import US_PER_S
from vitalward.wire.timeline.stretches import SEAM_US, SLOW_US, STRAY_US, Span, Stretch, Track

IN_STEP_US = SEAM_US  # a channel this little behind the lead is waited for
AGAIN_S = 2  # seconds that are then read again, as none may lie ahead of the lead; the monitor reads all in every two
STEP_S = 5  # a larger gap is jumped, and not read second by second
CATCH_UP_S = 120  # anything further behind is left to the backlog, so that the present comes first
FADED_US = 60 * US_PER_S  # by then no window holds the last samples of a channel that has stopped
FORGET_AFTER_US = 300 * US_PER_S  # after a longer silence, what is found belongs to a new episode
ROUNDING_US = 2
OVERLAP_US = 100_000  # samples that an analysed second can lack without being worth another look

Key = tuple[str, str]  # a device and one of its channels


class Step(NamedTuple):
    """Seconds in which every channel keeps its place."""

    from_s: int
    to_s: int
    shifts_us: dict[Key, int]  # how much later than their timestamps each channel's samples are read


@dataclass
class Plan:
    from_s: int
    to_s: int
    tracks: dict[Key, Track]
    steps: list[Step]  # at least one, which may hold no second
    backlog: list[tuple[int, int]] = field(default_factory=list)  # new samples that are not read at their own times
    overdue: set[Key] = field(default_factory=set)
    is_continuous: bool = False  # with the plan before: its seconds, and each channel's times, mean what they did
    after_silence: bool = False
    heard_us: int = 0  # when the newest samples came, by the server's clock

    def lags_us(self, step: Step, in_doubt_prompt: Collection[Key] = ()) -> dict[Key, int]:
        """How much older than the promptest channel's the samples are that others give as the present."""
        ages_us = {}
        for key, shift_us in step.shifts_us.items():
            track = self.tracks[key]
            ages_us[key] = shift_us + track.error_us + (min if key in in_doubt_prompt else max)(track.doubt_us, 0)
        least_us = min(ages_us.values(), default=0)
        return {key: age_us - least_us for key, age_us in ages_us.items() if age_us - least_us > IN_STEP_US}


class _Placed(NamedTuple):
    span: Span
    key: Key
    stretch: Stretch | None


class _Clocks:
    """How a patient's channels stand to one another, now that the newest samples have come."""

    def __init__(self, tracks: Mapping[Key, Track]) -> None:
        self.tracks, self.now_us = tracks, max(track.heard_us for track in tracks.values())
        self.flowing = {key: track for key, track in tracks.items() if track.is_flowing(self.now_us)}
        # The lead is the furthest of the brisk channels, on the clock that is most nearly right.
        brisk = {key: track for key, track in self.flowing.items() if not track.is_slow} or self.flowing
        error_us = min((track.error_us for track in brisk.values()), key=abs)
        self.alike = {key for key, track in tracks.items() if abs(track.error_us - error_us) <= STRAY_US}
        self.lead = max((track for key, track in brisk.items() if key in self.alike), key=lambda track: track.end_us)

    def goal_us(self, key: Key, to_s: int) -> int:
        """Which of its own times a channel is read at, in the last second."""
        track, to_us = self.tracks[key], to_s * US_PER_S
        if key in self.flowing:
            has_samples = key in self.alike and track.end_us + track.overhang_us + ROUNDING_US >= to_us
            return to_us if has_samples else track.end_us
        apart_us = track.error_us - self.lead.error_us
        return to_us + apart_us if abs(apart_us) > SEAM_US else to_us


def plan_advance(
    cursor_s: int | None,
    tracks: Mapping[Key, Track],
    spans: Sequence[Span],
    worn: Collection[str],
    *,
    is_urgent: bool = False,
) -> Plan:
    """Take in the spans, in their order of arrival, and move the tracks on. Only the `worn` devices are read.

    When it `is_urgent`, a slow channel's samples are read at once, even if that counts some seconds twice.
    """
    tracks = {key: track for key, track in tracks.items() if key[0] in worn}
    before = {key: track.newest for key, track in tracks.items()}
    silence_us = min((spans[0].received_us - track.heard_us for track in tracks.values()), default=0)
    placed = list(_place(spans, tracks, worn))
    if not tracks:
        at_s = spans[-1].end_us // US_PER_S if cursor_s is None else cursor_s
        return Plan(at_s, at_s, tracks, [Step(at_s, at_s, {})], [(span.start_us, span.end_us) for span in spans])

    clocks = _Clocks(tracks)
    from_s, to_s = _seconds(cursor_s, clocks, placed)
    is_continuous = from_s == cursor_s and all(tracks[key].newest is stretch for key, stretch in before.items())
    after_silence = from_s != cursor_s and silence_us > FORGET_AFTER_US
    goals_us = {key: clocks.goal_us(key, to_s) for key in tracks}
    if from_s == to_s and _has_news(clocks, goals_us, placed, is_urgent):
        from_s -= AGAIN_S

    plan = Plan(from_s, to_s, tracks, _steps(from_s, to_s, tracks, goals_us))
    plan.backlog = sorted({part for each in placed for part in _unread(each, plan, goals_us, clocks.alike)})
    plan.is_continuous, plan.after_silence, plan.heard_us = is_continuous, after_silence, clocks.now_us
    plan.overdue = tracks.keys() - clocks.flowing.keys()
    if to_s > from_s:
        for key, shift_us in plan.steps[-1].shifts_us.items():
            tracks[key].read_us = to_s * US_PER_S - shift_us
    return plan


def _place(spans: Sequence[Span], tracks: dict[Key, Track], worn: Collection[str]) -> Iterator[_Placed]:
    for span in spans:
        for name, overhang_us in span.channels.items():
            key = (span.device, name)
            if key in tracks:
                yield _Placed(span, key, tracks[key].take(span, overhang_us))
            elif span.device in worn:
                tracks[key] = Track.beginning_with(span, overhang_us)
                yield _Placed(span, key, tracks[key].newest)
            else:
                yield _Placed(span, key, None)


def _seconds(cursor_s: int | None, clocks: _Clocks, placed: Sequence[_Placed]) -> tuple[int, int]:
    lead = clocks.lead
    ends_us = (track.end_us for key, track in clocks.flowing.items() if key in clocks.alike)
    to_s = (min(end_us for end_us in ends_us if end_us >= lead.end_us - IN_STEP_US) + ROUNDING_US) // US_PER_S

    # Where the newest run of spans starts. A gap before it is usually about to be filled, and is no lost signal.
    since_us = to_s * US_PER_S
    runs = [
        (span.end_us + at.moved_us, span.start_us + at.moved_us)
        for span, key, at in placed
        if at and key in clocks.alike
    ]
    for end_us, start_us in sorted(runs, reverse=True):
        if end_us >= since_us - STEP_S * US_PER_S:
            since_us = min(since_us, start_us)
    earliest_s = to_s - CATCH_UP_S
    first_new_s = max(since_us // US_PER_S, earliest_s)

    resume_s = lead.read_us // US_PER_S  # the same moment as the cursor's, by a clock that has taken its place
    if cursor_s is not None and resume_s - STEP_S <= cursor_s <= (lead.end_us + ROUNDING_US) // US_PER_S:
        resume_s = cursor_s
    if cursor_s is None or resume_s < max(first_new_s - STEP_S, earliest_s):
        return first_new_s, to_s
    return resume_s, max(to_s, resume_s)


def _has_news(clocks: _Clocks, goals_us: Mapping[Key, int], placed: Sequence[_Placed], is_urgent: bool) -> bool:
    """Whether new samples cannot wait for the lead's next: their seconds have passed, or the lead is slow."""
    tracks = clocks.tracks
    if any(at and 0 <= tracks[key].read_us - span.end_us - at.moved_us < STRAY_US for span, key, at in placed):
        return True
    is_slow = clocks.lead.is_slow or clocks.now_us - clocks.lead.heard_us > SLOW_US
    unread = [track for key, track in clocks.flowing.items() if goals_us[key] - track.read_us >= US_PER_S]
    return any(is_slow or track is clocks.lead or (is_urgent and track.is_slow) for track in unread)


def _steps(from_s: int, to_s: int, tracks: Mapping[Key, Track], goals_us: Mapping[Key, int]) -> list[Step]:
    """A channel with fewer new seconds than the lead stands still at first, where it was last read."""
    earliest_us = {key: goal_us - (to_s - from_s) * US_PER_S for key, goal_us in goals_us.items()}
    in_sight = [key for key, track in tracks.items() if earliest_us[key] < track.end_us + FADED_US]

    def shifts_us(second: int) -> dict[Key, int]:
        left_us = (to_s - second) * US_PER_S
        return {key: second * US_PER_S - max(goals_us[key] - left_us, tracks[key].read_us) for key in in_sight}

    steps, first_s = [], from_s
    for shifts, seconds in groupby(range(from_s + 1, to_s + 1), shifts_us):
        steps.append(Step(first_s, first_s := max(seconds), shifts))
    return steps or [Step(to_s, to_s, shifts_us(to_s))]


def _unread(
    placed: _Placed, plan: Plan, goals_us: Mapping[Key, int], on_its_clock: set[Key]
) -> Iterator[tuple[int, int]]:
    """What of a span the backlog must look at, so that its results stand under their own times."""
    span, key, stretch = placed
    track, from_us, to_us = plan.tracks.get(key), plan.from_s * US_PER_S, plan.to_s * US_PER_S
    if track is None or stretch is not track.newest or span.end_us > goals_us[key] + STEP_S * US_PER_S:
        yield span.start_us, span.end_us
    elif goals_us[key] == to_us:
        if span.start_us < from_us - OVERLAP_US:
            yield span.start_us, min(span.end_us, from_us)
    else:
        # The times of another clock are no better than the lead's, so there only what was not read at all counts.
        passed_over_us = goals_us[key] - (to_us - from_us) - track.read_us
        if key in on_its_clock or passed_over_us > STEP_S * US_PER_S or span.end_us <= track.read_us:
            yield span.start_us, span.end_us
