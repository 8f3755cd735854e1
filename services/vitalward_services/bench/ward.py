"""The simulated patients of a benchmark, and what happens to them."""

import random
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from vitalward.signals import Signal
from vitalward.simulator import Episode, simulate, simulate_night

EPISODE_SHARE = 0.1
STEPS = {120: "tachycardia", 40: "bradycardia", 0: "asystole"}  # from 80 a minute
STEP_LIMITS = {"heart_rate": (60, 100)}
SETTLE_S, FOLLOW_S, EPISODE_S = 15, 12, 25
# Recordings are shared, so that the load's memory does not grow with the ward.
CALM_RECORDINGS, EPISODE_RECORDINGS = 60, 120


@dataclass(frozen=True)
class Story:
    seed: int
    heart_rate: float
    respiration_rate: float
    new_rate: int | None = None
    change_s: float = 0.0


@dataclass
class Patient:
    story: Story
    phase_s: float  # gateways do not start their chunks together
    id: str = ""
    device_id: str = ""
    login: dict[str, Any] = field(default_factory=dict)


def make_ward(count: int, seconds: int, seed: int) -> list[Patient]:
    chance = random.Random(seed)

    def story(new_rate: int | None) -> Story:
        heart_rate = chance.uniform(55, 100) if new_rate is None else 80
        change_s = chance.uniform(SETTLE_S, seconds - FOLLOW_S)
        return Story(chance.randrange(2**31), heart_rate, chance.uniform(11, 20), new_rate, change_s)

    calm = [story(None) for _ in range(CALM_RECORDINGS)]
    eventful = [story(list(STEPS)[number % len(STEPS)]) for number in range(EPISODE_RECORDINGS)]
    with_episode = max(round(count * EPISODE_SHARE), 1)
    stories = [eventful[n % len(eventful)] if n < with_episode else calm[n % len(calm)] for n in range(count)]
    return [Patient(each, chance.random()) for each in stories]


@cache
def recording(story: Story, seconds: int) -> list[Signal]:
    """An ECG at 250 Hz and two belts at 25 Hz. One seed gives both profiles the same body."""
    episodes = []
    if story.new_rate is not None:
        kind, value = ("heart_rate", story.new_rate) if story.new_rate else ("asystole", None)
        episodes.append(Episode(kind, story.change_s, story.change_s + EPISODE_S, value))
    ecg, belts = (
        simulate(
            profile,
            seconds,
            seed=story.seed,
            heart_rate=story.heart_rate,
            respiration_rate=story.respiration_rate,
            episodes=episodes,
        ).signals
        for profile in ("ecg-patch", "textile-belts")
    )
    return [*ecg, *belts[1:]]


@cache
def night(seconds: int) -> list[Signal]:
    ecg, belts = (simulate_night(name, seconds, apneas_per_hour=10).signals for name in ("ecg-patch", "textile-belts"))
    return [*ecg, *belts[1:]]
