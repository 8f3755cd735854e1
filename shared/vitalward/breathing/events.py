"""Apneas and hypopneas over a whole recording, after the AASM's rules for adults as far as the sensors allow."""

import math
from collections.abc import Sequence

import numpy as np

from vitalward.breathing import oxygen, pauses
from vitalward.breathing.baseline import LONGEST_APNEA_S, Baselined, measure_against_baseline
from vitalward.breathing.results import BreathingEvent, BreathingEventKind, Desaturation
from vitalward.breathing.trace import GRID_HZ, SPAN, make_trace
from vitalward.filtering.resampling import Mask, runs
from vitalward.signals import LOWEST_RATES_HZ, Samples, Signal, SignalKind

SHORTEST_S = 10.0
EXHALATION_S = 1.1  # the rules time an event from the trough of the last breath, before its tail has settled
LONGEST_S = 150.0  # of a hypopnea, and of an apnea that no breathing follows; beyond this the sensor has slipped
SHALLOW = 0.7  # of a usual breath, for a hypopnea that a desaturation confirms
SHALLOW_UNCONFIRMED = 0.65  # stricter, where there is no SpO2 to ask
SLOW_STILL = 0.25  # a belt or coil is never quite at rest
DESATURATION_LAG_S = 45.0  # from the end of an event to the lowest saturation at a finger
BREATH_TAIL = round(0.8 * GRID_HZ)  # a shallow span begins this far inside the last full breath
NO_EFFORT = 0.15  # of a full breath
SURE_EFFORT = round(6.0 * GRID_HZ)  # longer than one stray movement
EFFORT_MARGIN = round(1.0 * GRID_HZ)  # airflow sensors lag behind belts


def detect_breathing_events(signals: Sequence[Signal]) -> list[BreathingEvent]:
    """The apneas and hypopneas in airflow, belts or coils, in time order. Empty if none of those is among `signals`.

    An apnea is obstructive, central or mixed where there are two belts, or airflow and effort; else just `apnea`.
    Where SpO2 is readable, a hypopnea needs a fall of 3 points. Missing, stuck or shaken stretches hold no events.
    """
    kinds = (SignalKind.AIRFLOW, SignalKind.EFFORT, SignalKind.MI)
    worn = [signal for signal in signals if signal.kind in kinds and len(signal.samples)]
    if worn and all(signal.is_too_slow for signal in worn):
        lowest_hz = LOWEST_RATES_HZ[worn[0].kind]
        raise ValueError(f"{worn[0].name}: breaths need at least {lowest_hz:g} Hz, not {worn[0].rate_hz:g} Hz")
    worn = [signal for signal in worn if not signal.is_too_slow]
    start_s = min((signal.start_s for signal in worn), default=0.0)
    count = math.floor((max((signal.end_s for signal in worn), default=0.0) - start_s) * GRID_HZ)
    if count < 3 * SHORTEST_S * GRID_HZ:
        return []
    flows, belts, coils = (
        [measure_against_baseline(make_trace(signal, start_s, count)) for signal in worn if signal.kind is kind]
        for kind in kinds
    )
    night = _Night(flows, belts, coils)
    apneas = night.apneas()
    hypopneas = night.hypopneas(apneas, _Oximetry(signals, start_s))
    oximetry, events = _Oximetry(signals, start_s), []
    for start, end, kind in sorted(apneas + hypopneas):
        from_s, to_s = start / GRID_HZ, end / GRID_HZ
        drop = claim_desaturation(oximetry.unclaimed, from_s, to_s)
        events.append(BreathingEvent(kind, round(start_s + from_s, 3), round(start_s + to_s, 3), drop))
    return events


_Found = tuple[int, int, BreathingEventKind]  # from one step up to another


class _Oximetry:
    def __init__(self, signals: Sequence[Signal], start_s: float) -> None:
        self.probes = [(s.start_s - start_s, oxygen.each_second(s)) for s in signals if s.kind is SignalKind.SPO2]
        self.unclaimed = [dip for offset_s, spo2 in self.probes for dip in oxygen.find_desaturations(spo2, offset_s)]

    def is_readable(self, from_s: float, to_s: float) -> bool:
        return any(
            np.isfinite(spo2[max(round(from_s - offset_s), 0) : max(round(to_s - offset_s), 0)]).sum()
            > 0.7 * (to_s - from_s)
            for offset_s, spo2 in self.probes
        )


def claim_desaturation(unclaimed: list[Desaturation], from_s: float, to_s: float) -> float | None:
    """The size of the one that follows this event, if one does. It leaves the list, as it confirms one event only."""
    for dip in unclaimed:
        if from_s + SHORTEST_S / 2 < dip.lowest_s < to_s + DESATURATION_LAG_S:
            unclaimed.remove(dip)
            return dip.drop
    return None


class _Night:
    """The channels joined: at each moment airflow speaks if it can be read, else the belts, else the coils."""

    def __init__(self, flows: list[Baselined], belts: list[Baselined], coils: list[Baselined]) -> None:
        self.groups = [group for group in (flows, belts, coils) if group]
        self.efforts = belts + coils
        self.belts = belts
        spans = len(self.groups[0][0].depth)
        self.of_full, self.of_usual, slow = np.full((3, spans), np.nan)
        self.speaker = np.zeros(spans, dtype=np.intp)
        for number, group in reversed(list(enumerate(self.groups))):
            of_full = _mean([channel.of_full for channel in group])
            readable = np.isfinite(of_full)
            self.of_full[readable] = of_full[readable]
            self.of_usual[readable] = _mean([channel.of_usual for channel in group])[readable]
            slow[readable] = _mean([channel.slow_of_full for channel in group])[readable]
            self.speaker[readable] = number
        self.has_flow = (self.speaker == 0) & bool(flows)
        self.volumes = [group[0].volume for group in self.groups]
        # A slowly sampled or weak belt carries so much heartbeat and noise that only its slow part shows the pause.
        self.still = (self.of_full < pauses.STILL) | (
            (slow < SLOW_STILL) & (self.of_full < 2 * pauses.STILL) & ~self.has_flow
        )
        if len(belts) == 2:
            airless, self.volumes[bool(flows)] = _paradox(*belts)
            self.still |= airless & ~self.has_flow

    def apneas(self) -> list[_Found]:
        found = []
        for first, last in runs(self.still):
            volume = self.volumes[self.speaker[first]]
            start, end = pauses.settle(volume, first, 1), pauses.settle(volume, last + SPAN - 2, -1) + 1
            longest_s = LONGEST_APNEA_S if first and (self.of_full[last : last + 1] >= 0).any() else LONGEST_S
            if SHORTEST_S - EXHALATION_S <= (end - start) / GRID_HZ <= longest_s and self._is_worn(first, last):
                spare = max(round(SHORTEST_S * GRID_HZ) - (end - start), 0)
                found.append((start - spare // 2, end + spare - spare // 2, self._kind(start, end)))
        return _joined(found)

    def hypopneas(self, apneas: list[_Found], oximetry: _Oximetry) -> list[_Found]:
        in_apnea = np.zeros(len(self.still) + SPAN, dtype=bool)
        for start, end, _ in apneas:
            in_apnea[start:end] = True
        found: list[_Found] = []
        least = round(SHORTEST_S * GRID_HZ) - SPAN
        for first, last in runs((self.of_usual < SHALLOW) | self.still, least):
            # The shallower the event, the more of a full breath fits into its first and last span.
            tail = round(BREATH_TAIL * (1 + max(1 - np.nanmin(self.of_usual[first:last], initial=1) / 0.4, 0)))
            start, end = first + tail, last + SPAN - 1 - tail
            start_s, end_s = start / GRID_HZ, end / GRID_HZ
            if in_apnea[start:end].any():
                claim_desaturation(oximetry.unclaimed, start_s, end_s)
            elif SHORTEST_S <= end_s - start_s <= LONGEST_S and self._is_worn(first, last):
                if oximetry.is_readable(start_s, end_s + DESATURATION_LAG_S / 2):
                    confirmed = bool(claim_desaturation(oximetry.unclaimed, start_s, end_s))
                else:
                    confirmed = bool(runs(self.of_usual[first:last] < SHALLOW_UNCONFIRMED, least + 2 * BREATH_TAIL))
                if confirmed:
                    found.append((max(start, found[-1][1]) if found else start, end, BreathingEventKind.HYPOPNEA))
        return found

    def _is_worn(self, first: int, last: int) -> bool:
        """Whether breathing leads into these spans or out of them, with the body on the sensor."""
        if not ((first > 0 and self.of_full[first - 1] >= 0) or (self.of_full[last : last + 1] >= 0).any()):
            return False
        channels = [channel for channel in self.groups[self.speaker[first]] if channel.of_full[first] >= 0]
        return not all(pauses.left_the_body(c.trace, first, last + SPAN // 2, c.depth[first]) for c in channels)

    def _kind(self, start: int, end: int) -> BreathingEventKind:
        spans = slice(start + EFFORT_MARGIN, end - EFFORT_MARGIN - SPAN + 1)
        by_flow = self.has_flow[spans].all()
        efforts = [c.of_full[spans] for c in (self.efforts if by_flow else self.belts)]
        efforts = [effort for effort in efforts if np.isfinite(effort).mean() > 0.5]
        if len(efforts) < (1 if by_flow else 2):
            return BreathingEventKind.APNEA
        effort = np.fmax.reduce(efforts)
        # The heartbeat and noise stay in the belts throughout, so effort must also stand clear of the calmest span.
        trying = effort > max(NO_EFFORT, min(1.5 * np.nanmin(effort), pauses.STILL))
        if np.count_nonzero(trying) < GRID_HZ:
            return BreathingEventKind.CENTRAL_APNEA
        if runs(~trying[: max(len(trying) // 2, round(GRID_HZ))], round(GRID_HZ)) and trying[-1]:
            return BreathingEventKind.MIXED_APNEA
        is_obstructed = trying.mean() > 0.5 or np.count_nonzero(trying) >= SURE_EFFORT  # central is no effort at all
        return BreathingEventKind.OBSTRUCTIVE_APNEA if is_obstructed else BreathingEventKind.CENTRAL_APNEA


def _mean(rows: list[Samples]) -> Samples:
    """Of the rows that are not NaN at each place."""
    known = np.isfinite(rows).sum(axis=0)
    return np.asarray(np.nansum(rows, axis=0) / np.where(known, known, np.nan))


def _paradox(thorax: Baselined, abdomen: Baselined) -> tuple[Mask, Samples]:
    """The spans in which the belts cancel each other, and their joint volume."""
    agreement = pauses.belt_agreement(thorax.trace.movement, abdomen.trace.movement)
    moving = np.minimum(thorax.of_full, abdomen.of_full) > 2 * pauses.STILL
    # Nobody is obstructed nearly all night: then one belt is wired the other way round.
    sign = -1.0 if np.sum(agreement[moving] > 0) < 0.2 * np.sum(moving) else 1.0
    volume = (thorax.volume + sign * abdomen.volume) / 2
    readable = np.isfinite(thorax.of_full + abdomen.of_full)
    return pauses.obstructed(sign * agreement, volume, thorax.trace.lost | abdomen.trace.lost) & readable, volume


def _joined(apneas: list[_Found]) -> list[_Found]:
    """Apneas that touch have no breath between them, and are one."""
    joined: list[_Found] = []
    for start, end, kind in apneas:
        if joined and start <= joined[-1][1]:
            start, _, first_kind = joined.pop()
            became_obstructed = first_kind is BreathingEventKind.CENTRAL_APNEA and kind is not first_kind
            kind = BreathingEventKind.MIXED_APNEA if became_obstructed else first_kind
        joined.append((start, end, kind))
    return joined
