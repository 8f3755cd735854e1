"""Every limit breached on every profile, on the library's monitor. Too slow for `make test`."""

import pytest

from tests.library.monitoring.test_coverage import LIMITS, worn
from vitalward import SignalKind
from vitalward.monitoring.coverage import MEASURABLE, RANGE_ALARMS, why_unwatched
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import advance
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import AlarmKind
from vitalward.wire.profiles import PROFILES

# For each limit: what breaches it from 36 s on, and by when its alarm must have come.
BREACHES = {
    ("heart_rate", "bradycardia"): ("heart_rate", 34, 56),
    ("heart_rate", "tachycardia"): ("heart_rate", 150, 50),
    ("respiration_rate", "bradypnea"): ("respiration_rate", 6, 90),
    ("respiration_rate", "tachypnea"): ("respiration_rate", 32, 84),
    ("spo2", "low_spo2"): ("spo2", 80, 46),
    ("spo2", "high_spo2"): ("spo2", 100, 46),
    ("asystole_s", "asystole"): ("asystole", None, 46),
    ("apnea_s", "apnea"): ("apnea", None, 62),
    ("bed_exit", "bed_exit"): ("bed_exit", None, 46),
    (None, "fall"): ("fall", None, 56),
}


def raises(profile, kind, limits, episode, value, until_s):
    signals = simulate(profile, until_s, seed=1, episodes=[Episode(episode, 36, value=value)]).signals
    return any(alarm.kind == kind for alarm in advance(signals, 30, until_s, limits, {}, with_vitals=False).alarms)


def test_every_limit_has_a_breach_here():
    of_timing = {"bed_exit_hours", "preset", "delays_s", "priorities"}  # see test_presets.py
    of_rhythm = {"known_atrial_fibrillation"}  # see test_rhythms.py
    assert {limit for limit, _ in BREACHES} - {None} == set(vars(Limits())) - of_timing - of_rhythm


@pytest.mark.parametrize("profile", PROFILES)
def test_a_breached_limit_alerts_or_is_said_not_to_be_watched(profile):
    for (_, kind), breach in BREACHES.items():
        reason = why_unwatched(AlarmKind(kind), LIMITS, worn(profile))
        assert raises(profile, kind, LIMITS, *breach) == (reason is None), (kind, reason)


@pytest.mark.parametrize(("kind", "longest_s"), [("asystole", 10), ("apnea", 120)])
def test_the_longest_pause_that_can_be_set_alerts_wherever_it_is_called_watched(kind, longest_s):
    limits = Limits(**{f"{kind}_s": longest_s})
    watched = [profile for profile in PROFILES if why_unwatched(AlarmKind(kind), limits, worn(profile)) is None]
    missed = [profile for profile in watched if not raises(profile, kind, limits, kind, None, longest_s + 44)]
    assert watched and not missed


@pytest.mark.parametrize(("profile", "kind"), [("ecg-patch", "ecg"), ("chair-fm", "mi"), ("textile-belts", "effort")])
def test_the_farthest_limit_that_is_called_watched_alerts(profile, kind):
    for alarm, (metric, side) in RANGE_ALARMS.items():
        if bounds := MEASURABLE[metric].get(SignalKind(kind)):
            edge = bounds[side == "high"]
            at_edge, inside = ((None, edge), (None, edge - 1)) if side == "high" else ((edge, None), (edge + 1, None))
            assert why_unwatched(alarm, Limits(**{metric: at_edge}), worn(profile)) == "limit_out_of_range"
            assert why_unwatched(alarm, Limits(**{metric: inside}), worn(profile)) is None
            until_s = 64 if metric == "heart_rate" else 130
            assert raises(profile, alarm, Limits(**{metric: inside}), metric, edge, until_s), alarm
