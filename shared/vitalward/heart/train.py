"""What a beat detector finds in one channel."""

from dataclasses import dataclass, field

import numpy as np

from vitalward.signals import Samples


@dataclass(frozen=True, slots=True)
class BeatTrain:
    """Beats, in seconds from the first sample."""

    times_s: Samples = field(default_factory=lambda: np.empty(0))
    # For each beat, 0 to 1: how sure it is that this and the one before are true beats with none between them.
    trust: Samples = field(default_factory=lambda: np.empty(0))
    quiet_s: float = 0.0  # for how long, up to the last sample, the channel has been far below the height of a beat
