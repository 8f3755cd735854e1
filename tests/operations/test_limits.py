"""A limit is a promise: it alerts, or coverage says why not."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.system.database import execute
from tests.system.harness import Home, Stack, ecg, even_now, eventually, frozen
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import AlarmKind
from vitalward.wire.profiles import PROFILES

HEART = ("asystole", "bradycardia", "tachycardia")
BREATHING = ("apnea", "bradypnea", "tachypnea")
TECHNICAL = ("signal_lost", "poor_signal", "gateway_offline", "clock_skew", "analysis_stalled")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("limits"))
    yield stack
    stack.stop()
    stack.receiver.close()


def reasons(home, *kinds):
    items = home.stack.items(f"/v1/patients/{home.patient_id}/coverage")
    assert all(item["watched"] == (item["reason"] is None) for item in items)
    by_kind = {item["kind"]: item["reason"] for item in items}
    return {by_kind[kind] for kind in kinds} if kinds else by_kind


def set_limits(home, **limits):
    return home.stack.api.patch(f"/v1/patients/{home.patient_id}/limits", json=limits)


def play(home, channels, device_id=None):
    """Send what ends now, from the name of each channel to its rate and samples."""
    rate_hz, samples = next(iter(channels.values()))
    chunk = home.chunk(even_now() - round(len(samples) / rate_hz), [], device_id=device_id)
    chunk["channels"] = {name: {"rate_hz": hz, "samples": list(values)} for name, (hz, values) in channels.items()}
    home.stream([chunk])


def simulated(profile, *episodes):
    signals = simulate(profile, 60, seed=1, episodes=episodes).signals
    return {signal.name: (signal.rate_hz, signal.samples.round(6).tolist()) for signal in signals}


def test_coverage_of_an_ecg_patch_follows_its_stream_limits_silences_server_and_gateway(stack):
    home = Home(stack).connect()
    assert set(reasons(home)) == set(AlarmKind)
    assert reasons(home, *HEART, *TECHNICAL) == {"not_streaming"}

    play(home, {"ecg": (250, ecg((50, 80)))})
    eventually(lambda: reasons(home, *HEART, *TECHNICAL) == {None})
    assert reasons(home, *BREATHING, "low_spo2", "fall", "bed_exit") == {"no_sensor"}

    set_limits(home, heart_rate=[4, None]).raise_for_status()
    silence = stack.post(f"/v1/patients/{home.patient_id}/silences", kind="asystole", reason="Test", duration_s=60)
    stack.post(f"/v1/patients/{home.patient_id}/pauses", reason="Shower", duration_s=60)
    assert [reasons(home)[kind] for kind in HEART] == ["silenced", "limit_out_of_range", "switched_off"]
    assert reasons(home, *TECHNICAL) == {"silenced"}
    stack.api.delete(f"/v1/silences/{silence['id']}").raise_for_status()
    assert reasons(home, "asystole") == {None}

    overdue = "UPDATE channel_status SET next_due_at = now() - interval '1 hour' WHERE device_id = $1"
    execute(stack, overdue, home.device_id)
    assert reasons(home, "asystole") == {"not_streaming"}
    with frozen(stack.pid("ingest")):
        execute(stack, "UPDATE heartbeats SET seen_at = now() - interval '1 hour' WHERE part = 'ingest'")  # no waiting
        assert reasons(home, "asystole") == {"server_not_watching"}
    eventually(lambda: reasons(home, "asystole") == {"not_streaming"})
    stack.api.delete(f"/v1/gateways/{home.gateway['id']}").raise_for_status()
    assert reasons(home, "asystole") == {"gateway_revoked"}


def test_a_signal_that_cannot_be_read_watches_nothing_but_a_stopped_heart_is_watched(stack):
    noisy, stopped = Home(stack).connect(), Home(stack).connect().flatline()
    loose = Home(stack, "custom", {"ecg": "ecg", "pulse": "heart_rate"}).connect()
    # Too short for `poor_signal`, so only the newest window tells.
    play(noisy, {"ecg": (250, np.random.default_rng(0).normal(size=16 * 250).round(3))})
    play(loose, {"ecg": (250, ecg((15, 80), (25, 0))), "pulse": (1, [80] * 40)})
    eventually(lambda: reasons(noisy, *HEART) == {"unreadable"})
    eventually(lambda: reasons(loose, "asystole") == {"unreadable"})
    assert reasons(loose, "bradycardia", "tachycardia", *TECHNICAL) == {None}
    eventually(stopped.events)
    assert reasons(stopped, *HEART) == {None}


def test_97_percent_alerts_above_a_high_limit_of_92(stack):
    home = Home(stack, "pulse-oximeter").connect()
    assert reasons(home, "high_spo2") == {"switched_off"}
    set_limits(home, spo2=[88, 92]).raise_for_status()
    play(home, {"spo2": (1, [90] * 8 + [97] * 12), "heart_rate": (1, [70] * 20)})
    (alert,) = eventually(home.events)
    assert (alert["kind"], alert["priority"], alert["value"], alert["limit"]) == ("high_spo2", "medium", 97, 92)
    assert reasons(home, "low_spo2", "high_spo2", "tachycardia") == {None}
    assert reasons(home, "asystole") == {"no_sensor"}


# The alarms, and the limits and episodes that breach them. The simulated patient's own values are normal.
BREACHES = {
    ("tachycardia", "tachypnea", "high_spo2"): ({"heart_rate": [0, 50], "respiration_rate": [0, 8], "spo2": [0, 92]},),
    ("bradycardia", "bradypnea", "low_spo2"): (
        {"heart_rate": [110, 130], "respiration_rate": [25, 30], "spo2": [99.5, 100]},
    ),
    ("asystole",): ({}, Episode("asystole", 50)),
    ("apnea",): ({}, Episode("apnea", 34)),
    ("bed_exit",): ({"bed_exit": True}, Episode("bed_exit", 45)),
}


@pytest.mark.parametrize("profile", PROFILES)
def test_every_limit_alerts_through_the_server_unless_coverage_says_that_no_sensor_shows_it(stack, profile):
    promised = []
    for kinds, (limits, *episodes) in BREACHES.items():
        home = Home(stack, profile)
        set_limits(home, **limits).raise_for_status()
        coverage = reasons(home)
        assert {coverage[kind] for kind in kinds} <= {"no_sensor", "not_streaming"}
        if due := [(home, kind) for kind in kinds if coverage[kind] != "no_sensor"]:
            play(home.connect(), simulated(profile, *episodes))
            promised += due
    assert promised or profile == "accelerometer"
    eventually(lambda: all(home.events(kind=kind) for home, kind in promised))


def test_an_empty_bed_watches_no_heart_and_an_exit_only_in_its_hours(stack):
    occupied, empty = (Home(stack, "bed-sensor", time_zone="UTC").connect() for _ in range(2))
    set_limits(occupied, bed_exit=True).raise_for_status()
    play(occupied, simulated("bed-sensor"))
    play(empty, simulated("bed-sensor", Episode("bed_exit", 30)))
    eventually(lambda: reasons(occupied, *HEART, *BREATHING, "bed_exit") == {None})
    eventually(lambda: reasons(empty, *HEART, *BREATHING) == {"bed_empty"})
    assert reasons(empty, "bed_exit") == {"switched_off"}
    later = [time.strftime("%H:%M", time.gmtime(time.time() + hours * 3600)) for hours in (2, 3)]
    set_limits(occupied, bed_exit_hours=later).raise_for_status()
    assert reasons(occupied, "bed_exit") == {"outside_hours"}


def test_saving_one_side_keeps_the_other_and_the_audit_log_has_old_and_new_until_erasure(stack):
    home = Home(stack)

    def changes():
        entries = stack.items("/v1/audit", patient_id=home.patient_id)
        return [entry["changes"] for entry in reversed(entries) if entry["action"] == "change_limits"]

    set_limits(home, heart_rate=[50, 120], apnea_s=20, bed_exit_hours=["22:00", "06:00"]).raise_for_status()
    saved = set_limits(home, heart_rate={"high": 110}, bed_exit_hours={"from": "21:00"}).json()
    assert (saved["heart_rate"], saved["bed_exit_hours"]) == ([50, 110], ["21:00", "06:00"])
    crossed = set_limits(home, heart_rate={"low": 115})
    assert crossed.status_code == 422 and "below the high one (110)" in crossed.json()["detail"]
    assert set_limits(home, spo2={"lo": 90}).json()["detail"].startswith("body.spo2.sides.lo: ")
    assert set_limits(home, spo2={"low": None}).json()["spo2"] == [None, None]
    assert changes() == [
        {
            "heart_rate": {"old": [40, 130], "new": [50, 120]},
            "bed_exit_hours": {"old": None, "new": ["22:00", "06:00"]},
        },
        {
            "heart_rate": {"old": [50, 120], "new": [50, 110]},
            "bed_exit_hours": {"old": ["22:00", "06:00"], "new": ["21:00", "06:00"]},
        },
        None,
        None,
        {"spo2": {"old": [92, None], "new": [None, None]}},
    ]

    with ThreadPoolExecutor(2) as nurses:
        for low in range(30, 38):
            list(nurses.map(lambda side: set_limits(home, heart_rate=side), [{"low": low}, {"high": low + 100}]))
            assert stack.api.get(f"/v1/patients/{home.patient_id}/limits").json()["heart_rate"] == [low, low + 100]

    stack.api.delete(f"/v1/patients/{home.patient_id}").raise_for_status()
    assert changes() == [None] * 21
