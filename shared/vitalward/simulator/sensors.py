"""What each device's channels make of a simulated body."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vitalward.signals import Samples, Signal, SignalKind
from vitalward.simulator.body import Body, wander
from vitalward.simulator.mattress import move_in_bed
from vitalward.simulator.reported import report
from vitalward.simulator.script import Episode, EpisodeKind, during
from vitalward.simulator.shirt import is_scripted, wear_shirt
from vitalward.simulator.trunk import accelerate
from vitalward.wire.profiles import PROFILES, ChannelSpec

COUNTER_STEP_HZ = 3.125
MOTION_RAMP_S = 0.3
FIBRILLATION_WAVES = {  # their size against a beat, and their frequency in Hz
    EpisodeKind.ATRIAL_FIBRILLATION: (0.035, 6.5),
    EpisodeKind.VENTRICULAR_FIBRILLATION: (0.4, 4.8),
}
OFF_BODY_SHIFT = 8.0  # a coil's level moves by this many breaths when the body leaves it


@dataclass(frozen=True)
class Sensor:
    """One channel. Sizes are in `unit`: peak to peak for breathing and pulse, and a standard deviation for noise."""

    unit: str
    step: float
    level: float
    breathing: float
    pulse: float
    noise: float
    motion: float
    on_abdomen: bool = False
    pulse_delay_s: float = 0.05  # from the R wave to the foot of the pulse


def _coil(level_mhz: float, breathing_hz: float, pulse_hz: float, noise_hz: float, on_abdomen: bool = False) -> Sensor:
    motion_hz = 2 * abs(breathing_hz)
    return Sensor("Hz", COUNTER_STEP_HZ, level_mhz * 1e6, breathing_hz, pulse_hz, noise_hz, motion_hz, on_abdomen)


_ECG = Sensor("mV", 0.001, 0.0, breathing=0.06, pulse=1.0, noise=0.01, motion=1.0)
_BELT = Sensor("", 0.001, 0.0, breathing=1.0, pulse=0.03, noise=0.005, motion=3.0)
_AM_COIL = Sensor("V", 1e-5, 2.0, breathing=0.014, pulse=0.004, noise=0.0003, motion=0.03)
_AXES = {f"acc_{axis}": Sensor("g", 0.001, 0.0, breathing=0, pulse=0, noise=0.004, motion=0.1) for axis in "xyz"}
_REPORTED_UNITS = {SignalKind.HEART_RATE: "bpm", SignalKind.RR_INTERVAL: "s", SignalKind.SPO2: "%"}

# The shirt's sizes are those of Teichmann et al. 2014 (standing). The papers on the chairs and FlexPock give only the
# ratios of breathing, pulse and noise, and the one on the bed only the directions.
SENSORS: dict[str, dict[str, Sensor]] = {
    "ecg-patch": {"ecg": _ECG},
    "textile-belts": {"ecg": replace(_ECG, noise=0.02), "thorax": _BELT, "abdomen": replace(_BELT, on_abdomen=True)},
    "main-shirt": {
        "coil1": _coil(17, 3715, 602, 14),
        "coil2": _coil(20, 631, 726, 22),
        "coil3": _coil(20, 13434, 975, 21, on_abdomen=True),
        "coil4": _coil(17, 26459, 779, 27),
    },
    "flexpock": {
        "mi": _coil(20, -3600, -1000, 12),
        "ppg": Sensor("", 1.0, 30000, breathing=-900, pulse=-600, noise=12, motion=-1800, pulse_delay_s=0.2),
    },
    "bed-sensor": {
        "magnitude": Sensor("V", 1e-5, 0.9, breathing=0.04, pulse=0.002, noise=0.0003, motion=0.1),
        "phase": Sensor("V", 1e-5, 0.9, breathing=-0.02, pulse=-0.002, noise=0.0003, motion=0.05),
    },
    "chair-fm": {"coil1": _coil(20, 5410, 100, 4.7)},
    "chair-fm-flex": {"coil1": _coil(20, 4830, 300, 10), "coil2": _coil(17, 3220, 200, 7)},
    "chair-am": {
        "coil1": _AM_COIL,
        "coil2": replace(_AM_COIL, breathing=0.01, pulse=0.002),
        "coil3": replace(_AM_COIL, breathing=0.018, pulse=0.002, on_abdomen=True),
    },
    "polar-h10": {"ecg": _ECG, **_AXES},
    "accelerometer": _AXES,
}


def record(
    rng: np.random.Generator, profile: str, body: Body, duration_s: float, episodes: Sequence[Episode]
) -> list[Signal]:
    """Every channel of the profile, rounded to the sensor's own steps."""
    signals = []
    motion_seed = int(rng.integers(2**32))
    axes: list[Samples] = []
    coils: list[Samples] = []
    for name, spec in PROFILES[profile].items():
        times_s = np.arange(round(duration_s * spec.usual_rate_hz)) / spec.usual_rate_hz
        own = {number: e for number, e in enumerate(episodes) if name in e.channels or not e.channels}
        if spec.kind in _REPORTED_UNITS:
            samples, unit = report(rng, spec.kind, body, times_s, episodes), _REPORTED_UNITS[spec.kind]
            samples[during(own.values(), EpisodeKind.LEAD_OFF, times_s)] = np.nan
        else:
            sensor = SENSORS[profile][name]
            if spec.kind is SignalKind.ACCELERATION:
                axes = axes or list(accelerate(rng, body, times_s, episodes))
                samples = axes.pop(0)
            elif profile == "main-shirt" and is_scripted(episodes):
                breathing, pulse = np.array([(coil.breathing, coil.pulse) for coil in SENSORS[profile].values()]).T
                coils = coils or list(wear_shirt(rng, body, times_s, episodes, breathing, pulse))
                samples = coils.pop(0)
            else:
                samples = _breathing_and_pulse(rng, sensor, spec, body, times_s, episodes)
            if profile == "bed-sensor":
                move_in_bed(rng, samples, sensor.breathing, times_s, own)
            _disturb(rng, samples, sensor, spec.kind, times_s, own, motion_seed)
            samples, unit = np.round(np.round((samples + sensor.level) / sensor.step) * sensor.step, 6), sensor.unit
        samples[during(own.values(), EpisodeKind.DROPOUT, times_s)] = np.nan
        signals.append(Signal(name, spec.kind, spec.usual_rate_hz, samples, unit=unit))
    return signals


def _breathing_and_pulse(
    rng: np.random.Generator,
    sensor: Sensor,
    spec: ChannelSpec,
    body: Body,
    times_s: Samples,
    episodes: Sequence[Episode],
) -> Samples:
    movement = np.interp(times_s, body.grid_s, body.abdomen if sensor.on_abdomen else body.thorax)
    if spec.kind is SignalKind.ECG:
        heart = _ecg(rng, body, times_s, spec.usual_rate_hz, episodes)
        heart *= 1 - 0.12 * movement  # breathing turns the heart's axis
    else:
        feet_s = body.beat_times_s + sensor.pulse_delay_s
        heart = _each_beat(_pulse_wave, feet_s, (0.0, 1.0), spec.usual_rate_hz, len(times_s))
    samples: Samples = sensor.breathing * movement + sensor.pulse * heart
    return samples


def _ecg(
    rng: np.random.Generator, body: Body, times_s: Samples, rate_hz: float, episodes: Sequence[Episode]
) -> Samples:
    beats_s, total = body.beat_times_s, np.zeros(len(times_s))
    no_p_wave = during(episodes, EpisodeKind.ATRIAL_FIBRILLATION, beats_s) & ~body.is_ventricular
    for wave, own in (
        (_ecg_wave, ~(no_p_wave | body.is_ventricular)),
        (_qrs_and_t, no_p_wave),
        (_wide_wave, body.is_ventricular),
    ):
        total += _each_beat(wave, beats_s[own], (-0.3, 0.65), rate_hz, len(times_s))
    for episode in (episode for episode in episodes if episode.kind in FIBRILLATION_WAVES):
        (size, hz), own_s = FIBRILLATION_WAVES[episode.kind], times_s[episode.span(times_s)]
        turns = 2 * np.pi * np.cumsum(hz * (1 + 0.15 * wander(rng, own_s, 0.3))) / rate_hz
        total[episode.span(times_s)] += (
            size * (1 + 0.3 * wander(rng, own_s, 0.5)) * (np.sin(turns) + 0.15 * np.sin(2 * turns))
        )
    return total


def _disturb(
    rng: np.random.Generator,
    samples: Samples,
    sensor: Sensor,
    kind: SignalKind,
    times_s: Samples,
    episodes: Mapping[int, Episode],
    motion_seed: int,
) -> None:
    """Add noise, motion and a sensor that is off, in place. Episodes come with their number in the script."""
    noise = sensor.noise * rng.standard_normal(len(times_s))
    samples += noise
    for number, episode in episodes.items():
        span = episode.span(times_s)
        if episode.kind is EpisodeKind.MOTION:
            # One seed for all channels: they sit on one body.
            shake = _motion(np.random.default_rng((motion_seed, number)), times_s[span], episode)
            samples[span] += sensor.motion * (shake + 0.1 * wander(rng, times_s[span], 0.08))
        elif episode.kind is EpisodeKind.LEAD_OFF and kind is not SignalKind.ACCELERATION:
            is_coil = kind is SignalKind.MI  # it goes on oscillating, with nothing to sense
            samples[span] = noise[span] - OFF_BODY_SHIFT * sensor.breathing if is_coil else 0.0


def _each_beat(
    wave: Callable[[Samples, Samples], Samples],
    beats_s: Samples,
    reach_s: tuple[float, float],
    rate_hz: float,
    count: int,
) -> Samples:
    """The sum of one wave for each beat. A wave shortens with the square root of the interval before it."""
    total = np.zeros(count)
    if len(beats_s):
        intervals_s = np.diff(beats_s, prepend=2 * beats_s[0] - beats_s[min(1, len(beats_s) - 1)])
        stretch = np.sqrt(np.clip(intervals_s, 0.2, 1.2))
        nearest = np.round(beats_s * rate_hz).astype(np.intp)
        for offset in range(round(reach_s[0] * rate_hz), round(reach_s[1] * rate_hz)):
            index = nearest + offset
            inside = slice(*np.searchsorted(index, (0, count)))
            total[index[inside]] += wave(index[inside] / rate_hz - beats_s[inside], stretch[inside])
    return total


def _bell(times_s: Samples, centre_s: float, width_s: float) -> Samples:
    return np.exp(-0.5 * np.minimum(((times_s - centre_s) / width_s) ** 2, 100.0))


def _qrs_and_t(since_r_s: Samples, stretch: Samples) -> Samples:
    qrs = _bell(since_r_s, 0.0, 0.011) - 0.12 * _bell(since_r_s, -0.028, 0.009) - 0.22 * _bell(since_r_s, 0.03, 0.01)
    return qrs + 0.28 * _bell(since_r_s / stretch, 0.3, 0.055)


def _ecg_wave(since_r_s: Samples, stretch: Samples) -> Samples:
    return _qrs_and_t(since_r_s, stretch) + 0.12 * _bell(since_r_s / stretch, -0.18, 0.025)


def _wide_wave(since_r_s: Samples, _: Samples) -> Samples:
    """A complex of about 160 ms, with its T wave the other way."""
    complex_ = 1.6 * _bell(since_r_s, 0.0, 0.022) + 0.9 * _bell(since_r_s, 0.055, 0.028)
    return complex_ - 0.6 * _bell(since_r_s, 0.24, 0.06)


def _pulse_wave(since_foot_s: Samples, stretch: Samples) -> Samples:
    return 0.93 * _bell(since_foot_s / stretch, 0.2, 0.07) + 0.45 * _bell(since_foot_s / stretch, 0.43, 0.125)


def _motion(rng: np.random.Generator, times_s: Samples, episode: Episode) -> Samples:
    ramp = np.clip(np.minimum(times_s - episode.start_s, episode.end_s - times_s) / MOTION_RAMP_S, 0, 1)
    strength = 1.0 if episode.value is None else episode.value
    shake: Samples = strength * ramp * (0.8 * wander(rng, times_s, 0.7) + 0.5 * wander(rng, times_s, 0.17))
    return shake
