"""What a hospital's record gets by following `_lastUpdated`."""

import json

import pytest

from tests.system.database import execute
from tests.system.harness import Home, eventually, iso, seconds
from tests.system.test_fhir import get, search, validate
from tests.system.test_growth import pack
from tests.system.test_readings import WELL, enter
from tests.system.test_uploads import upload

pytestmark = pytest.mark.on("sensors")

START_S = seconds("2026-02-01T22:50:00Z")


class Follower:
    def __init__(self, home):
        self.api, self.patient_id, self.since, self.held = home.stack.api, home.patient_id, "2000", {}

    def catch_up(self):
        query = {"patient": self.patient_id, "_lastUpdated": f"ge{self.since}", "_count": 1000}
        self.since = get(self.api, "/fhir/Observation", **query)["meta"]["lastUpdated"]
        news = search(self.api, "Observation", **query)
        self.held |= {each["id"]: each for each in news}
        self.held = {id_: each for id_, each in self.held.items() if each["status"] != "entered-in-error"}
        return news

    def has_all(self):
        self.catch_up()
        return self.held == {
            each["id"]: each for each in search(self.api, "Observation", patient=self.patient_id, _count=1000)
        }

    def of(self, code):
        return [each for each in self.held.values() if each["code"]["coding"][0]["code"] == code]


def settle(home, follower, until):
    def is_settled():
        pack(home)
        return follower.has_all() and until()

    eventually(is_settled)


def test_follower_ends_with_what_the_server_holds_through_revisions_and_deletions(stack):
    home = Home(stack, "pulse-oximeter").connect()
    follower = Follower(home)
    home.stream(home.chunks(START_S, [96] * 61, length_s=61, rate_hz=1, channel="spo2"))
    wrong = enter(home, **WELL, weight_kg=70)
    ring = upload(home, ("ring.csv", "SpO2\n" + "97\n96\n" * 2000), rate_hz=1, start=iso(START_S + 600))
    settle(home, follower, lambda: len(follower.of("spo2-hourly")) == 3 and follower.of("69990-0"))
    for each in {each["code"]["text"]: each for each in follower.held.values()}.values():
        validate(each)
    first_hour = min(follower.of("spo2-hourly"), key=lambda each: each["id"])
    assert (first_hour["valueQuantity"]["value"], first_hour["device"]["reference"]) == (96, f"Device/{home.device_id}")
    devices = {each["device"]["reference"] for each in follower.of("2708-6") if "device" in each}
    assert {each["device"]["reference"] for each in follower.of("spo2-hourly")} == devices
    assert len(devices) == 2 and all(validate(get(stack.api, f"/fhir/{device}")) for device in devices)
    assert [part["valueQuantity"]["value"] for part in follower.of("85354-9")[0]["component"]] == [120, 80]
    assert follower.catch_up() == []

    revision = "INSERT INTO vitals VALUES ($1, 'spo2', to_timestamp($2), $3, 1, 'spo2')"
    for later_s, value in ((20, 80.0), (22, None)):
        execute(stack, revision, home.patient_id, START_S + later_s, value)
    stack.post(f"/v1/readings/{wrong['id']}/strike-out")
    stack.api.delete(f"/v1/uploads/{ring['id']}").raise_for_status()
    settle(home, follower, lambda: len(follower.of("spo2-hourly")) == 1 and not follower.of("69990-0"))
    assert [each["valueQuantity"]["value"] for each in follower.of("2708-6") if each["status"] == "amended"] == [80]
    assert [each["status"] for each in follower.of("spo2-hourly")] == ["amended"]
    assert not follower.of("85354-9") and not follower.of("1104051000000101")
    withdrawn = search(stack.api, "Observation", patient=home.patient_id, code="29463-7", _lastUpdated="gt2000")
    assert [validate(each)["status"] for each in withdrawn] == ["entered-in-error"]


def test_search_can_be_posted_counted_summed_up_and_pretty(stack):
    home = Home(stack, name="Pöst")
    enter(home, **WELL)
    query = {"patient": home.patient_id, "category": "vital-signs"}
    posted = stack.api.post("/fhir/Observation/_search?_count=3", data=query)
    assert posted.json() == get(stack.api, "/fhir/Observation", _count=3, **query)
    assert validate(get(stack.api, "/fhir/Observation", _summary="count", **query))["total"] == 5
    short = validate(search(stack.api, "Observation", _summary="true", **query)[0])
    assert "method" not in short and short["meta"]["tag"][0]["code"] == "SUBSETTED"
    pretty = stack.api.get(f"/fhir/Patient/{home.patient_id}?_pretty=true")
    assert pretty.text == json.dumps(get(stack.api, f"/fhir/Patient/{home.patient_id}"), indent=2, ensure_ascii=False)

    outsider = stack.user("clinician", stack.post("/v1/teams", name="Others")["id"])
    assert "entry" not in outsider.post("/fhir/Observation/_search", data=query).json()
    assert stack.caller(None).post("/fhir/Patient/_search", data={"name": "Pöst"}).status_code == 401
    assert stack.api.post("/fhir/Patient/_search", json=query).status_code == 415
