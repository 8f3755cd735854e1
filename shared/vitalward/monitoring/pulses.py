"""The beats of a whole recording, from any kind of sensor."""

from collections.abc import Sequence

from vitalward.coils.beats import coil_beats
from vitalward.heart.beat_times import merged_times, ranked_trains, worth
from vitalward.heart.train import BeatTrain
from vitalward.pieces import PRECISION
from vitalward.signals import LOWEST_RATES_HZ, Samples, Signal, SignalKind, check_list

KINDS = (*PRECISION, SignalKind.MI)


def detect_pulses(signals: Sequence[Signal]) -> Samples:
    """Beat times in seconds, from ECG, reported intervals, PPG and coils. There are none in unreadable stretches.

    The best source times the beats: an ECG at the QRS complex, a pulse wave some tenths of a second later at its
    steepest edge. Where it cannot be read the others stand in, moved by their usual delay.
    """
    check_list(signals)
    if not any(signal.kind in KINDS and not signal.is_too_slow for signal in signals):
        needs = (
            f"{kind} ({LOWEST_RATES_HZ[kind]:g} Hz or more)" if kind in LOWEST_RATES_HZ else kind for kind in KINDS
        )
        raise ValueError(f"no signal can show beats: give one of the kinds {', '.join(needs)}")
    trains = ranked_trains(signals)
    if coils := [signal for signal in signals if signal.kind is SignalKind.MI]:
        _, times_s, quality = coil_beats(signals, min(c.start_s for c in coils), max(c.end_s for c in coils))
        if len(times_s):
            trains.append((SignalKind.MI, BeatTrain(times_s, quality)))
    return merged_times(sorted(trains, key=lambda train: -worth(*train)))
