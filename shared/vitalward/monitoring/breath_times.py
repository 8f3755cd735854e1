"""The breaths of a whole recording: from a breathing wave if there is one, else from the ECG."""

import math
from collections.abc import Sequence

import numpy as np

from vitalward.breathing.breaths import AFTER_S, BEFORE_S, breaths_between
from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.from_ecg import WINDOW_S, modulation_waves, read_breathing_from_ecg
from vitalward.breathing.reading import WAVEFORMS
from vitalward.breathing.results import BreathingEventKind
from vitalward.heart.beats import detect_beats
from vitalward.signals import Samples, Signal, SignalKind, check_list
from vitalward.vocabulary import PIECE_S


def detect_breaths(signals: Sequence[Signal]) -> Samples:
    """The time at which each inhalation ends, from the best of the airflow, belts and coils among `signals`.

    If those show no breath, an ECG gives the breaths of the half minutes in which it has a breathing rate.
    There are none in an apnea that the sensors can see, nor where they are missing, stuck or shaken.
    """
    check_list(signals)
    waves = [signal for signal in signals if signal.kind in WAVEFORMS and len(signal.samples)]
    leads = [signal for signal in signals if signal.kind is SignalKind.ECG and len(signal.samples)]
    if not all(signal.is_too_slow for signal in waves + leads):  # else the detectors say what rate they need
        waves, leads = ([signal for signal in group if not signal.is_too_slow] for group in (waves, leads))
    times_s = _from_waves(waves)
    if len(times_s) or not leads:
        return times_s
    return max((found for lead in leads for found in _from_traits(lead)), key=lambda f: f[0], default=(0, times_s))[1]


def _from_waves(waves: list[Signal]) -> Samples:
    pieces = [
        piece[1] for from_s in _piece_starts(waves) if (piece := breaths_between(waves, from_s, from_s + PIECE_S))
    ]
    times_s = np.concatenate([np.empty(0), *pieces])
    # In one minute, a long obstruction looks like a belt wired the wrong way round. Over a night it does not.
    for event in detect_breathing_events(waves):
        if event.kind is not BreathingEventKind.HYPOPNEA:
            times_s = times_s[(times_s < event.start_s) | (times_s > event.end_s)]
    return times_s


def _from_traits(ecg: Signal) -> list[tuple[float, Samples]]:
    """For each trait of the beats, the summed quality of its breaths and their times. Traits differ in their lag."""
    beats_s = detect_beats(ecg.samples, ecg.rate_hz) + ecg.start_s
    pieces = []
    for from_s in _piece_starts([ecg]):
        to_s = from_s + PIECE_S
        first, end = np.searchsorted(beats_s, (from_s - WINDOW_S, to_s + WINDOW_S))
        if read_breathing_from_ecg(ecg, beats_s[first:end], min(to_s + (WINDOW_S - PIECE_S) / 2, ecg.end_s)).rate:
            waves = modulation_waves(ecg, beats_s[first:end], from_s - BEFORE_S, to_s + AFTER_S)
            pieces.append([piece for wave in waves if (piece := breaths_between([wave], from_s, to_s))])
    return [
        (sum(quality.sum() for _, _, quality in trait), np.concatenate([times_s for _, times_s, _ in trait]))
        for trait in zip(*filter(None, pieces), strict=True)
    ]


def _piece_starts(signals: list[Signal]) -> range:
    """As the monitor cuts them."""
    start_s, end_s = min((s.start_s for s in signals), default=0), max((s.end_s for s in signals), default=0)
    return range(math.floor(start_s / PIECE_S) * PIECE_S, math.ceil(end_s), PIECE_S)
