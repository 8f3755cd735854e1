"""A night's course: sleep stages, the heart and breathing that go with each, and apneas."""

import math
from typing import NamedTuple

import numpy as np

from vitalward.signals import Samples
from vitalward.simulator.body import Drive, wander
from vitalward.simulator.script import Episode, EpisodeKind

EPOCH_S = 30.0
MOST_APNEAS_PER_HOUR = 70.0  # each needs time to recover from
APNEA_LENGTH_S = (15.0, 32.0)
RECOVERY_S = 18.0
CENTRAL_SHARE = 0.15


class _Stage(NamedTuple):
    heart_rate: float
    respiration_rate: float
    sinus_arrhythmia: float
    slow_variability: float
    breath_irregularity: float
    drift: float  # of the heart rate over about half a minute, as a share of it


_STAGES = {
    "wake": _Stage(72.0, 16.0, 0.015, 0.035, 0.15, 0.06),
    "light": _Stage(60.0, 14.0, 0.035, 0.020, 0.05, 0.015),
    "deep": _Stage(57.0, 13.0, 0.050, 0.007, 0.02, 0.004),
    "rem": _Stage(66.0, 16.0, 0.015, 0.030, 0.14, 0.05),
}


def plan_stages(rng: np.random.Generator, duration_s: float) -> list[str]:
    """Cycles of about 90 minutes, in which deep sleep gives way to REM as the night goes on."""
    minutes = [("wake", 12.0)]
    for cycle in range(math.ceil(duration_s / 3000)):
        deep, rem = 35.0 * 0.55**cycle, min(12.0 + 6 * cycle, 32.0)
        minutes += [("light", 22.0), ("deep", deep), ("light", 64 - deep - rem), ("rem", rem), ("wake", 4.0)]
    stages = [stage for stage, length in minutes for _ in range(round(2 * length * rng.uniform(0.8, 1.2)))]
    return stages[: math.ceil(duration_s / EPOCH_S)]


def plan_apneas(rng: np.random.Generator, stages: list[str], duration_s: float, per_hour: float) -> list[Episode]:
    """`per_hour` apneas for each hour asleep. They come in runs, about one a minute, as in patients."""
    if not 0 <= per_hour <= MOST_APNEAS_PER_HOUR:
        raise ValueError(f"apneas_per_hour must be from 0 to {MOST_APNEAS_PER_HOUR:g}, not {per_hour}")
    asleep = np.array(stages) != "wake"
    cycle_s = APNEA_LENGTH_S[1] + RECOVERY_S
    slots_s = np.arange(0.0, duration_s - cycle_s, cycle_s)
    slots_s = slots_s[asleep[(slots_s / EPOCH_S).astype(int)] & asleep[(slots_s / EPOCH_S).astype(int) + 1]]
    count = round(per_hour * asleep.sum() * EPOCH_S / 3600)
    apneas = []
    for slot_s in np.sort(slots_s[np.argsort(wander(rng, slots_s, 600.0))[:count]]):
        length_s = rng.uniform(*APNEA_LENGTH_S)
        start_s = float(slot_s + rng.uniform(0, APNEA_LENGTH_S[1] - length_s))
        kind = EpisodeKind.APNEA if rng.random() < CENTRAL_SHARE else EpisodeKind.OBSTRUCTIVE_APNEA
        apneas.append(Episode(kind, start_s, start_s + length_s))
    return apneas


def night_drive(rng: np.random.Generator, grid_s: Samples, stages: list[str], apneas: list[Episode]) -> Drive:
    middles_s = (np.arange(len(stages)) + 0.5) * EPOCH_S
    heart_rate, respiration_rate, sinus_arrhythmia, slow_variability, irregularity, drift = (
        np.interp(grid_s, middles_s, column) for column in np.array([_STAGES[stage] for stage in stages]).T
    )
    heart_rate *= 1 + drift * wander(rng, grid_s, 25.0)
    if apneas:
        # The heart slows through each apnea, and races at the arousal that ends it.
        knots_s = [t for a in apneas for t in (a.start_s, a.end_s - 2, a.end_s + 5, a.end_s + RECOVERY_S - 1)]
        heart_rate *= np.interp(grid_s, knots_s, [1.0, 0.9, 1.22, 1.0] * len(apneas))
    return Drive(heart_rate, respiration_rate, sinus_arrhythmia, slow_variability, irregularity)
