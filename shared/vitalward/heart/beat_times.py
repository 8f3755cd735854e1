"""The beats of a whole recording, from whichever channels show them best."""

from collections.abc import Sequence

import numpy as np

from vitalward.heart.devices import reported_train
from vitalward.heart.filters import running_quantile
from vitalward.heart.reading import PLAUSIBLE
from vitalward.heart.rhythm import DETECTORS
from vitalward.heart.train import TRUSTED, BeatTrain, detect_in_blocks, merge_trains
from vitalward.signals import Samples, Signal, SignalKind

# How exactly each kind times a beat, as a weight on the time that it covers.
PRECISION = {SignalKind.ECG: 1.0, SignalKind.RR_INTERVAL: 0.9, SignalKind.PPG: 0.7}


def beat_times(signals: Sequence[Signal]) -> Samples:
    """Beat times in seconds, from ECG leads, PPG and reported intervals. There are none in unreadable stretches."""
    trains = [train for _, train in _ranked_trains(signals)]
    if not trains:
        return np.empty(0)
    train = merge_trains(trains)
    # An odd beat among good ones is kept, and a good-looking one amid noise is not.
    plausible = (train.trust >= PLAUSIBLE) | (running_quantile(train.trust, 5, 0.5) >= TRUSTED)
    readable = plausible & (running_quantile(train.trust, 5, 0.7) >= PLAUSIBLE)
    return train.times_s.compress(readable | np.append(readable[1:], False))


def worth(kind: SignalKind, train: BeatTrain) -> float:
    """The time that a channel covers with trusted beats, weighed by how exactly it times them."""
    return PRECISION[kind] * float(np.diff(train.times_s) @ train.trust[1:])


def _ranked_trains(signals: Sequence[Signal]) -> list[tuple[str, BeatTrain]]:
    """The name and the beats of each channel that has any, the best first."""
    ranked = []
    for signal in signals:
        if signal.kind is SignalKind.RR_INTERVAL:
            train = reported_train(signal)
        elif signal.kind in DETECTORS and not signal.is_too_slow:
            train = detect_in_blocks(DETECTORS[signal.kind], signal.samples, signal.rate_hz)
        else:
            continue
        if len(train.times_s):
            ranked.append(
                (worth(signal.kind, train), signal.name, BeatTrain(train.times_s + signal.start_s, train.trust))
            )
    return [(name, train) for _, name, train in sorted(ranked, key=lambda entry: -entry[0])]
