"""The simulated patients of a benchmark, and what happens to them."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

from vitalward.signals import Signal
from vitalward.simulator import Episode, simulate, simulate_night
from vitalward.wire import US_PER_S, Channel, pack_channels
from vitalward.wire.profiles import PROFILES

ECG_AND_BELTS, SHIRT = "textile-belts", "main-shirt"
STEPS = {120: "tachycardia", 40: "bradycardia", 0: "asystole"}  # from 80 a minute
STEP_LIMITS = {"heart_rate": (60, 100)}
SETTLE_S, FOLLOW_S, EPISODE_S = 15, 12, 25
NOISE_FROM_S, NOISE_STRENGTH = 5, 0.3  # of the simulator's motion: an ECG stays readable, and most coils do not
# Recordings are shared, so that the load's memory does not grow with the ward.
STEADY_RECORDINGS, NOISY_RECORDINGS, EPISODE_RECORDINGS = 60, 60, 120
# With `busy`, gateways also upload history: some the hour before, by the second, and some a night, by the minute.
UPLOADS = ("hour",) * 10 + ("night",) * 5
HOUR_S, NIGHT_S, DAY_S = 3600, 8 * 3600, 86_400

Piece = tuple[int, dict[str, Channel]]  # a chunk's start_us and channels


@dataclass(frozen=True)
class Mix:
    """The profiles that each group of patients wears, in turn."""

    steady: tuple[str, ...]
    alarming: tuple[str, ...]
    alarming_share: float = 0.1
    noisy: tuple[str, ...] = ()
    noisy_share: float = 0.0
    pages: int = 0


# These groups leave out what often raises false alarms from a file too, as a run could then say nothing about load:
# a chair at a low limit of 60, and a shirt in movement.
_WORN = ("ecg-patch", ECG_AND_BELTS, "flexpock", "polar-h10")
_FURNITURE = ("bed-sensor", "chair-fm", "chair-fm-flex", "chair-am")
MIXES = {
    "ecg": Mix((ECG_AND_BELTS,), (ECG_AND_BELTS,)),
    "shirts": Mix((SHIRT,), (SHIRT,)),
    "ward": Mix(tuple(PROFILES), (*_WORN, SHIRT), 0.25, _WORN + _FURNITURE, 0.25, pages=20),
}


@dataclass(frozen=True)
class Story:
    seed: int
    heart_rate: float
    respiration_rate: float
    new_rate: int | None = None
    change_s: float = 0.0
    profile: str = ECG_AND_BELTS
    noisy: bool = False


@dataclass
class Patient:
    story: Story
    phase_s: float  # gateways do not start their chunks together
    id: str = ""
    device_id: str = ""
    login: dict[str, Any] = field(default_factory=dict)
    upload: str | None = None


def make_ward(mix: Mix, count: int, seconds: int, seed: int, *, busy: bool = False) -> list[Patient]:
    chance = random.Random(seed)

    def story(profiles: tuple[str, ...], number: int, new_rate: int | None = None, *, noisy: bool = False) -> Story:
        heart_rate = chance.uniform(55, 100) if new_rate is None else 80
        change_s = chance.uniform(SETTLE_S, seconds - FOLLOW_S)
        profile = profiles[number % len(profiles)]
        return Story(chance.randrange(2**31), heart_rate, chance.uniform(11, 20), new_rate, change_s, profile, noisy)

    steady = [story(mix.steady, n) for n in range(STEADY_RECORDINGS)]
    alarming = [story(mix.alarming, n, list(STEPS)[n % len(STEPS)]) for n in range(EPISODE_RECORDINGS)]
    noisy = [story(mix.noisy, n, noisy=True) for n in range(NOISY_RECORDINGS if mix.noisy else 0)]
    stories = [alarming[n % len(alarming)] for n in range(max(round(count * mix.alarming_share), 1))]
    stories += [noisy[n % len(noisy)] for n in range(round(count * mix.noisy_share))]
    stories += [steady[n % len(steady)] for n in range(len(stories), count)]
    patients = [Patient(each, chance.random()) for each in stories]
    for patient, upload in zip(reversed(patients), UPLOADS if busy else (), strict=False):
        patient.upload = upload
    return patients


@cache
def recording(story: Story, seconds: int) -> list[Signal]:
    episodes = [Episode("motion", NOISE_FROM_S, value=NOISE_STRENGTH)] if story.noisy else []
    if story.new_rate is not None:
        kind, value = ("heart_rate", story.new_rate) if story.new_rate else ("asystole", None)
        episodes.append(Episode(kind, story.change_s, story.change_s + EPISODE_S, value))
    body: dict[str, Any] = {"heart_rate": story.heart_rate, "respiration_rate": story.respiration_rate}
    # A second more, as the last chunk of a rate that is not whole reaches past its second.
    parts = (simulate(name, seconds + 1, seed=story.seed, episodes=episodes, **body) for name in _parts(story.profile))
    return list({signal.name: signal for part in parts for signal in part.signals}.values())


@cache
def _night(profile: str) -> list[Signal]:
    parts = (simulate_night(name, NIGHT_S, apneas_per_hour=10) for name in _parts(profile))
    return list({signal.name: signal for part in parts for signal in part.signals}.values())


def _parts(profile: str) -> tuple[str, ...]:
    """The belts come with a patch's ECG, at 250 Hz. One seed gives both profiles the same body."""
    return (profile, "ecg-patch") if profile == ECG_AND_BELTS else (profile,)


def live_chunks(patient: Patient, start_s: int, seconds: int) -> Iterator[Piece]:
    signals = recording(patient.story, seconds)
    return (_cut(signals, start_s + patient.phase_s, second, 1) for second in range(seconds))


def packed_chunk(patient: Patient, start_s: int, seconds: int, second: int) -> tuple[int, bytes]:
    """One of the `live_chunks`, with its channels packed."""
    offset_s, packed = _packed_second(patient.story, seconds, second)
    return round((start_s + patient.phase_s + offset_s) * US_PER_S), packed


@lru_cache(maxsize=1024)  # all who share a recording send the same second at about the same time
def _packed_second(story: Story, seconds: int, second: int) -> tuple[float, bytes]:
    offset_s, channels = _stretch(recording(story, seconds), second, 1)
    return offset_s, pack_channels(channels)


def uploaded_chunks(patient: Patient, start_s: int) -> Iterator[Piece]:
    """Newest first, as a gateway sends."""
    if patient.upload == "hour":
        signals = recording(Story(0, 70, 14, profile=patient.story.profile), HOUR_S)
        return (_cut(signals, start_s - HOUR_S - 120, first_s, 1) for first_s in reversed(range(HOUR_S)))
    if patient.upload == "night":
        signals, evening_s = _night(patient.story.profile), (start_s // DAY_S - 1) * DAY_S - HOUR_S
        return (_cut(signals, evening_s, first_s, 60) for first_s in reversed(range(0, NIGHT_S, 60)))
    return iter(())


def _cut(signals: list[Signal], origin_s: float, first_s: int, length_s: int) -> Piece:
    offset_s, channels = _stretch(signals, first_s, length_s)
    return round((origin_s + offset_s) * US_PER_S), channels


def _stretch(signals: list[Signal], first_s: int, length_s: int) -> tuple[float, dict[str, Channel]]:
    """A profile's channels have whole rates, or all the same one, so they start together."""
    channels = {}
    for signal in signals:
        first, last = (math.ceil(time_s * signal.rate_hz) for time_s in (first_s, first_s + length_s))
        channels[signal.name] = Channel(signal.rate_hz, signal.samples[first:last])
    return first / signal.rate_hz, channels
