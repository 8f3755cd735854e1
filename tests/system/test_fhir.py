"""FHIR as an outside library reads it. What the other routes say of the same data is the truth."""

from importlib import import_module
from types import SimpleNamespace
from uuid import uuid4

import pytest
from fhir.resources.R4B import get_fhir_model_class
from fhirclient.models.fhirabstractbase import FHIRValidationError

from tests.system.database import execute
from tests.system.harness import Home, ecg, iso, seconds

pytestmark = pytest.mark.on("embedded")

START_S = seconds("2026-03-01T23:59:20Z")
NAME = "Zoë <b>Müller</b>-Ørsted, Иван"
NIGHT = """{"scorable": true, "model_version": "1", "time_in_bed_min": 480, "readable_percent": 99,
    "time_asleep_min": 400, "apnea_index_estimate": 7.5, "apnea_index_low": 1, "apnea_index_high": 18,
    "stage_minutes": {"rem": 90, "deep": 60}}"""


@pytest.fixture(scope="module")
def ward(embedded):
    team_id, other_team_id = (embedded.post("/v1/teams", name=name)["id"] for name in ("Ours", "Theirs"))
    home = Home(embedded, "custom", {"ecg": "ecg", "finger": "spo2"}, team_id, name=NAME).connect()
    twin = Home(embedded, team_id=team_id, name="Mullins").connect()
    for each in (home, twin):
        oxygen = home.chunks(START_S, [96] * 60, length_s=60, rate_hz=1, channel="finger") if each is home else []
        each.stream(oxygen + each.chunks(START_S, ecg((60, 75)), length_s=60))
    execute(
        embedded,
        'INSERT INTO nights (patient_id, date, daytime, start, "end", bounds_from, revision, scored_at, summary, score,'
        " announced) VALUES ($1, '2026-01-10', false, '2026-01-10T22:00Z', '2026-01-11T06:00Z', 'recording', 1, now(),"
        " $2, '{}', true)",
        home.patient_id,
        NIGHT,
    )
    for metric in ("respiration_rate", "sdnn"):  # that minute gives neither
        execute(
            embedded, "INSERT INTO vitals VALUES ($1, $2, '2025-06-01T00:00Z', 14, 1, 'ecg')", home.patient_id, metric
        )
    for each in (home, twin):
        each.analysed_until(START_S + 60)
    nurse, outsider = (embedded.user("read-only", id_) for id_ in (team_id, other_team_id))
    return SimpleNamespace(home=home, twin=twin, nurse=nurse, outsider=outsider)


def validate(resource):
    """fhirclient knows R4's elements. fhir.resources also checks each value's form, by R4B, which is the same here."""
    name = resource["resourceType"]
    getattr(import_module(f"fhirclient.models.{name.lower()}"), name)(resource, strict=True)
    get_fhir_model_class(name).model_validate(resource)
    return resource


def get(caller, path, status=200, **query):
    answer = caller.get(path, params=query or None)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/fhir+json"), answer.text
    return answer.json()


def search(caller, resource_type, **query):
    bundle, found = get(caller, f"/fhir/{resource_type}", **query), []
    while True:
        found += [entry["resource"] for entry in bundle.get("entry", [])]
        following = [link["url"] for link in bundle["link"] if link["relation"] == "next"]
        if not following:
            return found
        bundle = get(caller, following[0])


def ids(resources):
    return [resource["id"] for resource in resources]


def test_outside_library_accepts_each_kind_of_answer_and_would_refuse_a_bad_one(stack, ward):
    assert validate(get(stack.caller(None), "/fhir/metadata"))["fhirVersion"] == "4.0.1"
    for resource_type in ("Patient", "Device", "Observation"):
        bundle = validate(get(ward.nurse, f"/fhir/{resource_type}", _count=1))
        assert bundle["type"] == "searchset"
        assert validate(get(ward.nurse, bundle["entry"][0]["fullUrl"])) == bundle["entry"][0]["resource"]
    assert "entry" not in validate(get(ward.nurse, "/fhir/Patient", _id="nobody"))
    validate(get(ward.nurse, "/fhir/Patient/nobody", 404))
    validate(get(ward.nurse, "/fhir/Observation"))

    vital = validate(get(ward.nurse, "/fhir/Observation", code="8867-4", _count=1)["entry"][0]["resource"])
    for fault in ({"effectiveDateTime": "noon"}, {"colour": "red"}, {"id": "no spaces"}, {"status": None}):
        with pytest.raises((ValueError, FHIRValidationError)):
            validate(vital | fault)


@pytest.mark.parametrize(
    ("metric", "code", "unit", "profile"),
    [
        ("heart_rate", "8867-4", "/min", "heartrate"),
        ("respiration_rate", "9279-1", "/min", "resprate"),
        ("spo2", "2708-6", "%", "oxygensat"),
    ],
)
def test_observations_are_the_vitals_in_the_form_of_their_profile(stack, ward, metric, code, unit, profile):
    subject = f"Patient/{ward.home.patient_id}"
    found = search(ward.nurse, "Observation", subject=subject, code=f"http://loinc.org|{code}", category="vital-signs")
    vitals = [(seconds(vital["time"]), vital["value"]) for vital in ward.home.vitals(metric)]
    assert vitals and [(seconds(o["effectiveDateTime"]), o["valueQuantity"]["value"]) for o in found] == vitals

    first, category = found[0], "http://terminology.hl7.org/CodeSystem/observation-category"
    assert f"http://hl7.org/fhir/StructureDefinition/{profile}" in first["meta"]["profile"]
    assert first["category"] == [{"coding": [{"system": category, "code": "vital-signs"}]}]
    assert first["code"]["coding"] == [{"system": "http://loinc.org", "code": code}]
    assert (first["valueQuantity"]["system"], first["valueQuantity"]["code"]) == ("http://unitsofmeasure.org", unit)
    assert first["subject"] == {"reference": subject}


def test_sdnn_is_served_and_is_no_vital_sign(stack, ward):
    assert [o["valueQuantity"]["code"] for o in search(ward.nurse, "Observation", code="80404-7")] == ["ms"]
    assert not search(ward.nurse, "Observation", code="80404-7", category="vital-signs")


def test_night_gives_the_figures_that_it_has_and_is_found_by_any_of_its_days(stack, ward):
    found = search(ward.nurse, "Observation", date=["ge2026-01-11", "le2026-01-11"])
    figures = {o["code"]["coding"][0]["code"]: o["valueQuantity"]["value"] for o in found}
    assert figures == {"93832-4": 400, "93829-0": 90, "93831-6": 60, "69990-0": 7.5}
    assert all("estimated" in o["code"]["text"] for o in found)
    assert [o["valueQuantity"]["value"] for o in found if "likely 1 to 18 /h" in o["method"]["text"]] == [7.5]
    assert not search(ward.nurse, "Observation", date="2026-01-11")
    assert not search(ward.nurse, "Observation", date="2026-01", category="vital-signs")


@pytest.mark.parametrize(
    ("date", "wanted"),
    [
        ("2026", lambda s: True),
        ("2026-03-02", lambda s: s >= 40),
        ("eq2026-03-02T01:00:04+01:00", lambda s: s == 44),
        ("ne2026-03-01T23:59Z", lambda s: s >= 40),
        ("gt2026-03-01", lambda s: s >= 40),
        ("le2026-03-01", lambda s: s < 40),
        ("sa2026-03-02T00:00:04Z", lambda s: s > 44),
        (["ge2026-03-02T00:00:04Z", "lt2026-03-02T00:00:10.000Z"], lambda s: 44 <= s < 50),
        (f"eb{iso(START_S + 20)},gt{iso(START_S + 50)}", lambda s: s < 20 or s > 50),
    ],
)
def test_date_stands_for_all_the_time_that_its_precision_leaves_open(stack, ward, date, wanted):
    found = search(ward.nurse, "Observation", patient=ward.twin.patient_id, code="8867-4", date=date)
    expected = [time_s for vital in ward.twin.vitals() if wanted((time_s := seconds(vital["time"])) - START_S)]
    assert expected and [seconds(observation["effectiveDateTime"]) for observation in found] == expected


def test_pages_give_each_observation_once_in_either_order(stack, ward):
    whole = search(ward.nurse, "Observation", patient=f"{ward.home.patient_id},{ward.twin.patient_id}", _count=5000)
    times = [o.get("effectiveDateTime") or o["effectivePeriod"]["start"] for o in whole]
    assert len(set(ids(whole))) == len(whole) > 70 and times == sorted(times)
    assert search(ward.nurse, "Observation", _count=23) == whole
    assert search(ward.nurse, "Observation", _count=23, _sort="-date") == whole[::-1]
    assert search(ward.nurse, "Observation", _id=f"{whole[0]['id']},{whole[-1]['id']}") == [whole[0], whole[-1]]


def test_patients_are_found_by_name_and_devices_by_patient(stack, ward):
    both = [ward.home.patient_id, ward.twin.patient_id]
    for query, expected in [
        ({"_count": 1}, both),
        ({"name": "zoe"}, both[:1]),
        ({"name": "иван,MULLIN"}, both),
        ({"name": ["ørst", "mullin"]}, []),
        ({"name": "ull"}, []),
        ({"name": "%"}, []),
        ({"name:contains": "ull"}, both),
        ({"name:exact": NAME.replace(",", "\\,")}, both[:1]),
        ({"_id": both[1]}, both[1:]),
    ]:
        assert ids(search(ward.nurse, "Patient", **query)) == expected, query
    assert get(ward.nurse, f"/fhir/Patient/{both[0]}")["name"] == [{"text": NAME}]
    assert ids(search(ward.nurse, "Device", patient=both[1])) == [ward.twin.device_id]


def test_another_team_finds_nothing_by_any_parameter(stack, ward):
    patient_id, observation_id = ward.home.patient_id, search(ward.nurse, "Observation", date="2026-01")[0]["id"]
    for resource_type, queries in {
        "Patient": [{}, {"_id": patient_id}, {"name": "zoe"}],
        "Device": [{}, {"_id": ward.home.device_id}, {"patient": patient_id}],
        "Observation": [{}, {"_id": observation_id}, {"patient": patient_id}, {"subject": f"Patient/{patient_id}"}],
    }.items():
        for query in queries:
            assert search(ward.outsider, resource_type, **query) == []
    get(ward.outsider, f"/fhir/Observation/{observation_id}", 404)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("Observation?patient.name=Zoe", 400, "patient.name"),
        ("Observation?date=2026-02-30", 400, "query.date"),
        ("Observation?date=9999", 400, "query.date"),
        ("Observation?_sort=code", 400, "_sort"),
        ("Observation?_cursor=x", 400, "cursor"),
        ("Patient?_format=xml", 400, "_format"),
        (f"Observation/{uuid4().hex}.8867-4.1", 404, "no such observation"),
        ("Condition", 404, "Not Found"),
    ],
    ids=range(8),
)
def test_error_is_an_operation_outcome_that_names_the_cause(stack, path, status, words):
    outcome = get(stack.api, f"/fhir/{path}", status)
    assert outcome["resourceType"] == "OperationOutcome" and words in outcome["issue"][0]["diagnostics"]


def test_search_is_audited_under_its_patient_and_without_the_name_asked_for(stack, ward):
    search(ward.nurse, "Observation", patient=ward.twin.patient_id, code="2708-6")
    search(ward.nurse, "Patient", _id=ward.twin.patient_id, name="Mullins")
    entries = stack.items("/v1/audit", patient_id=ward.twin.patient_id)
    assert [entry["action"] for entry in entries[:2]] == ["search_fhir_patients", "search_fhir_observations"]
    assert entries[0]["request"].endswith("&name=*")
