"""Spot readings from every source, NEWS2, lasting changes, and the call for help."""

import json
import struct
import time
from datetime import UTC, datetime, timedelta
from uuid import uuid4
from zoneinfo import ZoneInfo

import pytest

from tests.system.database import execute
from tests.system.harness import Home, even_now, eventually, iso, seconds

pytestmark = pytest.mark.on("sensors")

WELL = {"systolic_mmhg": 120, "diastolic_mmhg": 80, "temperature_c": 37, "spo2_percent": 97, "heart_rate": 70}
WELL |= {"respiration_rate": 14, "consciousness": "alert", "on_oxygen": False}
ZONE = "Asia/Kathmandu"


def enter(home, **values):
    return home.stack.post(f"/v1/patients/{home.patient_id}/readings", **values)


def readings(home):
    return home.stack.items(f"/v1/patients/{home.patient_id}/readings")


def news2(home):
    return home.stack.api.get(f"/v1/patients/{home.patient_id}/news2").json()


def from_home(home, route, *, ago_s=0, clock_error_s=0, **fields):
    now_us, login = round((time.time() + clock_error_s) * 1e6), home.gateway["mqtt"]
    body = {"id": str(uuid4()), "taken_us": now_us - ago_s * 10**6, "sent_us": now_us} | fields
    auth = (login["username"], login["password"])
    return home.stack.caller(None).post(f"/v1/pairings/current/{route}", json=body, auth=auth)


def stamp(time):
    return struct.pack("<H5B", *time.timetuple()[:6])


def cuff_frame(systolic, time, user=1):
    return (struct.pack("<B3H", 0x0E, systolic, 60, 70) + stamp(time) + struct.pack("<HB", 70, user)).hex()


def cuff_of_a_week(stack):
    home = Home(stack, "blood-pressure-cuff", time_zone=ZONE)
    execute(stack, "UPDATE devices SET created_at = now() - interval '7 days' WHERE id = $1", home.device_id)
    return home, datetime.now(ZoneInfo(ZONE)).replace(microsecond=0)


def test_other_spellings_give_the_same_reading_which_is_stored_once(stack):
    home, at = Home(stack), iso(even_now() - 60)
    first = enter(home, time=at, weight_kg=72.57, temperature_c=37)
    assert enter(home, time=at, weight_kg="160 lb", temperature_c="98,6 °F")["id"] == first["id"]
    assert enter(home, time=at, weight_kg="72,57", temperature_c="37,0 C")["id"] == first["id"]
    assert [(each["source"], each["weight_kg"]) for each in readings(home)] == [("clinician", 72.57)]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"temperature_c": 98.6}, "Fahrenheit"),
        ({"weight_kg": "1.234,5"}, "must be a number"),
        ({"spo2_percent": 0.97}, "impossible"),
        ({"heart_rate": True}, "must be a number"),
        ({"systolic_mmhg": 80, "diastolic_mmhg": 120}, "swapped"),
        ({"systolic_mmhg": 120}, "needs both"),
        ({"weight_kg": 70, "time": "2999-01-01T00:00:00Z"}, "future"),
        ({}, "at least one"),
    ],
)
def test_impossible_reading_is_refused_with_its_cause(stack, values, cause):
    answer = stack.api.post(f"/v1/patients/{stack.post('/v1/patients', name='R')['id']}/readings", json=values)
    assert answer.status_code == 422 and cause in answer.json()["detail"]


def test_score_names_what_it_lacks_alerts_at_each_threshold_and_follows_a_strike_out(stack):
    home = Home(stack)
    enter(home, **WELL | {"on_oxygen": True}, time=iso(time.time() - 13 * 3600))
    enter(home, temperature_c=38.5)
    assert (news2(home)["total"], len(news2(home)["missing"]), len(news2(home)["parts"])) == (1, 6, 7)
    enter(home, **WELL | {"heart_rate": 115, "spo2_percent": 93, "temperature_c": 38.5})
    assert (news2(home)["total"], news2(home)["missing"]) == (5, [])
    eventually(lambda: home.events(kind="news2"))
    wrong = enter(home, consciousness="voice")
    eventually(lambda: len(home.events(kind="news2")) == 2)
    assert [(a["priority"], a["value"], a["cleared_reason"]) for a in home.alerts()] == [
        ("high", 8, None),
        ("medium", 5, "worsened"),
    ]
    assert stack.items("/v1/ward", patient_id=home.patient_id)[0]["news2"]["total"] == 8

    stack.post(f"/v1/readings/{wrong['id']}/strike-out", reason="Another patient's")
    eventually(lambda: [alert["cleared_reason"] for alert in home.alerts()] == [None, "struck_out", "worsened"])
    assert news2(home)["total"] == 5 and readings(home)[0]["struck_at"]
    stack.api.patch(f"/v1/patients/{home.patient_id}", json={"spo2_scale": 2})
    assert news2(home)["total"] == 3
    enter(home, **WELL)
    eventually(lambda: home.alerts()[0]["cleared_reason"] == "recovered")


def test_streamed_values_count_at_once_and_alert_only_when_they_have_lasted(stack):
    home = Home(stack, "pulse-oximeter").connect()
    chunks = [
        home.chunks(even_now() - 20, [value] * 20, length_s=10, rate_hz=1, channel=name)
        for name, value in (("spo2", 92), ("heart_rate", 120))
    ]
    home.stream([chunk for pair in zip(*chunks, strict=True) for chunk in pair])
    eventually(lambda: news2(home)["total"] == 4)
    enter(home, temperature_c=38.5)
    assert {part["part"]: part["source"] for part in news2(home)["parts"]}["spo2"] == "stream"
    assert news2(home)["total"] == 5 and not execute(
        stack, "SELECT FROM conditions WHERE kind = 'news2' AND patient_id = $1", home.patient_id
    )

    times_s = [time.time() - ago_s for ago_s in (150, 120, 90, 60)]
    earlier = {name: [[time_s, value] for time_s in times_s] for name, value in (("spo2", 92), ("heart_rate", 120))}
    aging = "UPDATE early_warnings SET streamed = $2, scored_at = now() - interval '1 min' WHERE patient_id = $1"
    execute(stack, aging, home.patient_id, json.dumps(earlier))
    assert eventually(lambda: home.events(kind="news2"))[0]["value"] == 5


def test_cuff_s_stored_readings_come_once_at_their_own_time_for_the_right_person(stack):
    home, now = cuff_of_a_week(stack)
    days = [now - timedelta(days=count) for count in (30, 2, 1, 1)]
    frames = [cuff_frame(150 + k, day, user=1 + (k == 3)) for k, day in enumerate(days)] + ["0e78"]
    for _ in range(2):
        answer = from_home(home, "frames", device=home.device_id, frames=frames, clock_error_s=-5000).json()
    assert [word in why for word, why in zip(("short", "before", "user 2"), answer["refused"], strict=True)] == [
        True
    ] * 3
    assert [(each["systolic_mmhg"], seconds(each["time"])) for each in readings(home)] == [
        (152, days[2].timestamp()),
        (151, days[1].timestamp()),
    ]

    successor = Home(stack, time_zone=ZONE)
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": successor.patient_id, "user_number": 2})
    later = [cuff_frame(160, now - timedelta(hours=1), 2), cuff_frame(170, now + timedelta(seconds=60), 2)]
    assert from_home(home, "frames", device=home.device_id, frames=later).json()["stored"] == 2
    assert [readings(each)[0]["systolic_mmhg"] for each in (home, successor)] == [160, 170]
    assert from_home(successor, "frames", device=home.device_id, frames=later).status_code == 422


@pytest.mark.parametrize("tells_its_clock", [True, False])
def test_cuff_with_a_wrong_clock_keeps_the_time_between_its_readings(stack, tells_its_clock):
    home, now = cuff_of_a_week(stack)
    own = now - timedelta(hours=3) if tells_its_clock else datetime(2015, 1, 2, tzinfo=UTC)
    clock = {"clock": stamp(own).hex()} if tells_its_clock else {}
    frames = [cuff_frame(130, own - timedelta(hours=5)), cuff_frame(131, own)]
    from_home(home, "frames", device=home.device_id, frames=frames, **clock).raise_for_status()
    assert [now.timestamp() - seconds(each["time"]) for each in readings(home)] == pytest.approx([0, 5 * 3600], abs=30)
    assert {each["time_is_estimated"] for each in readings(home)} == {not tells_its_clock}


def test_typed_reading_keeps_its_time_through_a_wrong_clock_and_is_nobody_s_on_a_shared_gateway(stack):
    home, typed = Home(stack, "typed-readings"), {"id": str(uuid4()), "values": {"weight_kg": "70,5"}}
    for _ in range(2):
        from_home(home, "readings", ago_s=3600, clock_error_s=10**6, **typed).raise_for_status()
    (reading,) = readings(home)
    assert (reading["source"], time.time() - seconds(reading["time"])) == ("patient", pytest.approx(3600, abs=30))
    stack.post("/v1/devices", gateway_id=home.gateway["id"], patient_id=Home(stack).patient_id, profile="scale")
    assert "several patients" in from_home(home, "readings", values={"weight_kg": 70}).text


@pytest.mark.parametrize("route", ["readings", "frames", "help"])
def test_gateway_s_routes_need_its_own_login(stack, route):
    home = Home(stack, "scale")
    fields = {"readings": {"values": {"weight_kg": 70}}, "frames": {"device": home.device_id, "frames": ["00a438"]}}
    assert from_home(home, route, **fields.get(route, {})).is_success
    home.gateway["mqtt"]["password"] = "guess"
    assert from_home(home, route, **fields.get(route, {})).status_code == 401


def test_call_for_help_is_one_high_alert_until_it_is_answered_and_the_caller_hears_of_that(stack):
    home, call = Home(stack, "typed-readings"), {"id": str(uuid4())}
    eventually(lambda: from_home(home, "help", **call).json() == {"raised": True, "acknowledged": False})
    impatient = {"id": str(uuid4())}
    eventually(lambda: from_home(home, "help", **impatient).json()["raised"])
    (alert,) = home.alerts()
    assert (alert["kind"], alert["priority"], alert["state"]) == ("call_for_help", "high", "open")
    stack.post(f"/v1/alerts/{alert['id']}/acknowledge")
    assert from_home(home, "help", **call).json()["acknowledged"]
    from_home(home, "help")
    eventually(lambda: len(home.events(kind="call_for_help")) == 2)


def add_nights(home, first_days_ago, apnea_indices):
    for k, index in enumerate(apnea_indices):
        day = datetime.now(UTC).replace(hour=0) - timedelta(days=first_days_ago - k)
        summary = json.dumps({"time_in_bed_min": 400, "readable_percent": 90, "apnea_index_estimate": index})
        execute(
            home.stack,
            'INSERT INTO nights (patient_id, date, daytime, start, "end", bounds_from, revision, scored_at, summary,'
            " score, announced) VALUES ($1, $2, false, $3, $3, 'recording', 1, now(), $4, '{}', true)",
            *(home.patient_id, day.date(), day, summary),
        )
    execute(
        home.stack, "INSERT INTO digest_requests (patient_id, time, due_at) VALUES ($1, now(), now())", home.patient_id
    )


def test_severe_nights_and_then_missed_ones_are_each_one_low_alert(stack):
    home = Home(stack)
    add_nights(home, 15, [5, 6, 4, 7, 6, 5, 6, 38, 41, 35, 44, 39])
    eventually(lambda: len(home.events()) == 2)
    assert {(a["kind"], a["source"], a["priority"]) for a in home.alerts()} == {
        ("baseline_change", "apnea_index", "low"),
        ("missed_nights", None, "low"),
    }
    (series,) = stack.items(f"/v1/patients/{home.patient_id}/daily-values")
    assert series["days"][-1]["usual_high"] < 12 and series["days"][-1]["changed_since"] == series["days"][7]["date"]
    add_nights(home, 3, [6, 5, 6])
    eventually(lambda: [alert["cleared_reason"] for alert in home.alerts()] == ["recovered"] * 2)


def test_gain_of_weight_is_a_change(stack):
    home = Home(stack)
    for ago, weight_kg in enumerate([83.1, 82.6, 82.5, 80.2, 80, 79.8, 80.1, 80, 80.3, 79.9]):
        enter(home, weight_kg=weight_kg, time=iso(time.time() - ago * 86_400))
    (alert,) = eventually(lambda: home.events(kind="baseline_change"))
    assert (alert["source"], alert["value"]) == ("weight", 83.1)
