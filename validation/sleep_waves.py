"""What the convolutional apnea networks learn from.

One label a minute from 66 people says little. So while it is fitted, the network that reads beats must also tell what
the oximeter showed, and the events and stages of 12 more people. Only its first output ships.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from validation import sleep_data
from validation.sleep_data import REM, UNLABELLED, WAKE, Night
from validation.sleep_fitting import tachogram_of, variants_of
from vitalward.filtering.convolution import Waves
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.night_oxygen import from_time_zero
from vitalward.sleep.tachogram import RATE_HZ
from vitalward.sleep.waves import WAVE_STEP_S, oxygen_waves, rhythm_waves

TARGET_WEIGHTS = {
    "apnea minute": 1.0,
    "oxygen returns": 1.0,
    "oxygen dips in this minute": 0.5,
    "event in this minute": 1.0,
    "event in this epoch": 0.5,
    "wake": 0.5,
    "rem": 0.5,
}
OXIMETER_DELAYS_S = range(5, 36)  # blood takes this long from the lungs to the finger
LOWEST_SPO2 = 50  # an oximeter that has slipped reads less

Targets = dict[str, Samples]  # for each second, from 0 to 1; NaN where it is not known


@dataclass(frozen=True)
class WaveExample:
    person: str
    waves: Waves
    targets: NDArray[np.float32]  # a row for each of the waves', a column for each of TARGET_WEIGHTS


def wave_examples(data_dir: Path) -> list[WaveExample]:
    labelled = [(night, _minute_targets(night)) for night in sleep_data.apnea_ecg(data_dir)]
    for night in sleep_data.hugcdn(data_dir):
        oxygen = _oxygen_targets(night, sleep_data.hugcdn_spo2(data_dir, night))
        labelled.append((night, _minute_targets(night) | oxygen))
    labelled += [(night, _epoch_targets(night)) for night in sleep_data.slpdb(data_dir)]
    return [example for night, targets in labelled for example in _examples(night, targets)]


def oxygen_examples(data_dir: Path) -> list[WaveExample]:
    """Each night as it is, and with deeper or shallower dips, by a slower oximeter, or as a ring reports it."""
    examples, rng = [], np.random.default_rng(0)
    for night in sleep_data.hugcdn(data_dir):
        spo2 = sleep_data.hugcdn_spo2(data_dir, night)
        filled = np.where(spo2 > LOWEST_SPO2, spo2, usual := np.nanmedian(spo2))
        for every in (1, 1, 2, 4, 4):
            slowed = ndimage.uniform_filter1d(filled, int(rng.integers(1, 6)))
            changed = usual + (slowed - usual) * rng.lognormal(0, 0.15) + rng.uniform(-2, 1)
            readings = np.where(spo2 > LOWEST_SPO2, changed.round().clip(max=100), np.nan)[::every]
            oximeter = Signal("spo2", SignalKind.SPO2, 1 / every, readings)
            seconds = from_time_zero(oximeter, 60 * len(night.labels))
            targets = np.full((len(seconds) // WAVE_STEP_S, len(TARGET_WEIGHTS)), np.nan, np.float32)
            targets[:, 0] = np.where(np.isnan(seconds), np.nan, night.labels.repeat(60))[::WAVE_STEP_S]
            examples.append(WaveExample(night.person, oxygen_waves(seconds), targets))
    return examples


def _examples(night: Night, targets: Targets) -> list[WaveExample]:
    examples, variants = [], variants_of(night)
    for variant in variants:
        tachogram = tachogram_of(variant)
        waves = rhythm_waves(tachogram)
        times_s = (np.arange(len(waves)) + 0.5) * WAVE_STEP_S
        was_at_s = np.interp(times_s, np.sort(variant.beats_s), variants[0].beats_s).astype(int)
        columns = [np.append(targets.get(name, []), np.nan).take(was_at_s, mode="clip") for name in TARGET_WEIGHTS]
        table = np.column_stack(columns).astype(np.float32)
        table[tachogram.coverage(times_s, 60) < 0.5] = np.nan
        examples.append(WaveExample(night.person, waves, table))
    return examples


def _minute_targets(night: Night) -> Targets:
    return {"apnea minute": night.labels.repeat(night.label_s).astype(float)}


def _epoch_targets(night: Night) -> Targets:
    stages, has_event = night.labels.repeat(night.label_s), np.asarray(night.has_event).repeat(night.label_s)
    found = {
        "event in this minute": ndimage.maximum_filter1d(has_event, 31),
        "event in this epoch": has_event,
        "wake": stages == WAKE,
        "rem": stages == REM,
    }
    return {name: np.where(stages == UNLABELLED, np.nan, values) for name, values in found.items()}


def _oxygen_targets(night: Night, spo2: Samples) -> Targets:
    """Moved back by this night's delay, which is where the rise of oxygen best matches the surge of the heart."""
    is_read = spo2 > LOWEST_SPO2
    level = ndimage.median_filter(np.where(is_read, spo2, 95.0), 5)
    interval = tachogram_of(night).log_interval[::RATE_HZ][: len(level)]
    surge = ndimage.gaussian_filter1d(interval, 30) - ndimage.gaussian_filter1d(interval, 2)
    rising = np.gradient(ndimage.gaussian_filter1d(level, 3)).clip(0, 1)[: len(surge)]
    delay_s = max(OXIMETER_DELAYS_S, key=lambda delay_s: float(surge @ np.roll(rising, -delay_s)))
    rise = ndimage.maximum_filter1d(level, 21, origin=-10) - ndimage.minimum_filter1d(level, 11, origin=5)
    # Ramps around the 3 % that make a desaturation.
    found = {
        "oxygen returns": (rise - 1.5) / 3,
        "oxygen dips in this minute": (ndimage.maximum_filter1d(rise, 61) - 2) / 3,
    }
    is_known = ndimage.minimum_filter1d(is_read, 61)
    return {name: np.where(is_known, values.clip(0, 1), np.nan)[delay_s:] for name, values in found.items()}
