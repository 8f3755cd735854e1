"""The beats of a whole recording, from whichever channel shows them best."""

from collections.abc import Sequence

import numpy as np

from vitalward.heart.beats import find_qrs
from vitalward.signals import Samples, Signal, SignalKind


def beat_times(signals: Sequence[Signal]) -> Samples:
    """Beat times in seconds. There are none in unreadable stretches."""
    found = [s.start_s + find_qrs(s.samples, s.rate_hz).times_s for s in signals if s.kind is SignalKind.ECG]
    return max(found, key=len, default=np.empty(0))
