"""Which waveforms show heartbeats, and what is required of them."""

import numpy as np

from vitalward.heart.filters import Flags
from vitalward.signals import LOWEST_RATES_HZ, Samples, SignalKind, falls_short

BPM_RANGE = (20.0, 260.0)


def check_waveform(name: str, kind: SignalKind, samples: Samples, rate_hz: float) -> None:
    """Raise ValueError, with the cause, if these samples cannot show heartbeats."""
    too_slow = falls_short(rate_hz, LOWEST_RATES_HZ[kind]) or not np.isfinite(rate_hz)
    start = samples[:20_000]
    values = start[np.isfinite(start)]
    in_range = len(values) > 1 and BPM_RANGE[0] <= values.min() and values.max() <= BPM_RANGE[1]
    if in_range and (0 < rate_hz <= 5 or _is_staircase(values[1:] != values[:-1], rate_hz)):
        raise ValueError(f"{name} looks like a series of rates in bpm, not a waveform: give it the kind heart_rate")
    if too_slow:
        raise ValueError(
            f"{name} is sampled at {rate_hz:g} Hz: {kind.upper()} needs {LOWEST_RATES_HZ[kind]:g} Hz or more"
        )


def _is_staircase(changes: Flags, rate_hz: float) -> bool:
    """Whether each value is held for a good part of a second, as a monitor's number is."""
    held = np.diff(np.flatnonzero(changes))
    return len(held) >= 4 and bool(held.min() >= max(0.25 * rate_hz, 2))
