"""Puts script, body and sensors together."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from vitalward.signals import Samples, Signal
from vitalward.simulator import night
from vitalward.simulator.body import Drive, build_body, time_grid
from vitalward.simulator.script import Episode, EpisodeKind, check_rate
from vitalward.simulator.sensors import record
from vitalward.simulator.stroke_volume import stroke_volumes_ml
from vitalward.wire.profiles import PROFILES


@dataclass(frozen=True, eq=False)
class Truth:
    beat_times_s: Samples  # R waves
    breath_times_s: Samples  # the end of each inhalation that moved air
    episodes: list[Episode]
    stages: list[str] = field(default_factory=list)  # of a night: wake, light, deep or rem for each 30 s
    stroke_volumes_ml: Samples = field(default_factory=lambda: np.zeros(0))  # for each beat


@dataclass(frozen=True, eq=False)
class Simulation:
    signals: list[Signal]
    truth: Truth


def simulate(
    profile: str,
    duration_s: float,
    *,
    seed: int = 0,
    heart_rate: float = 70.0,
    respiration_rate: float = 14.0,
    episodes: Iterable[Episode] = (),
) -> Simulation:
    """A resting patient who wears `profile`. Rates are per minute. The same arguments give the same samples."""
    script = list(episodes)
    _check(profile, duration_s, script)
    check_rate(EpisodeKind.HEART_RATE, heart_rate)
    check_rate(EpisodeKind.RESPIRATION_RATE, respiration_rate)
    return _run(np.random.default_rng(seed), profile, duration_s, Drive(heart_rate, respiration_rate), script, [])


def simulate_night(profile: str, duration_s: float, *, seed: int = 0, apneas_per_hour: float = 0.0) -> Simulation:
    """A sleeper whose heart and breathing follow the sleep stages, with this many apneas for each hour asleep."""
    _check(profile, duration_s, [])
    rng = np.random.default_rng(seed)
    stages = night.plan_stages(rng, duration_s)
    apneas = night.plan_apneas(rng, stages, duration_s, apneas_per_hour)
    return _run(rng, profile, duration_s, night.night_drive(rng, time_grid(duration_s), stages, apneas), apneas, stages)


def _check(profile: str, duration_s: float, episodes: list[Episode]) -> None:
    if profile not in PROFILES:
        raise ValueError(f"{profile!r} is not a profile that can be simulated: use one of {', '.join(PROFILES)}")
    if not 0 < duration_s < math.inf:
        raise ValueError(f"the duration must be a number of seconds above 0, not {duration_s}")
    for name in (name for episode in episodes for name in episode.channels):
        if name not in PROFILES[profile]:
            raise ValueError(f"{profile} has no channel {name!r}: use {', '.join(PROFILES[profile])}")


def _run(
    rng: np.random.Generator, profile: str, duration_s: float, drive: Drive, episodes: list[Episode], stages: list[str]
) -> Simulation:
    body = build_body(rng, time_grid(duration_s), drive, episodes)
    beats_s, breaths_s = (times_s[times_s < duration_s] for times_s in (body.beat_times_s, body.breath_times_s))
    truth = Truth(beats_s, breaths_s, episodes, stages, stroke_volumes_ml(body, episodes)[: len(beats_s)])
    return Simulation(record(rng, profile, body, duration_s, episodes), truth)
