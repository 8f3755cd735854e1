"""Schemathesis on a throwaway stack: no request gets a 5xx, or an answer that the OpenAPI file does not describe."""

import os
import random
import re
from base64 import b64encode
from collections import defaultdict
from contextlib import suppress
from types import SimpleNamespace
from uuid import uuid4

import pytest
import requests
import schemathesis
from hypothesis import Phase, given, seed, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode, checks

from tests.system import test_uploads
from tests.system.harness import Home, Stack, ecg, eventually, iso, seconds
from tests.system.test_access import PUSH_KEYS, RECORDS
from vitalward_services.embedded.ports import free_port

NIGHT_S = seconds("2026-02-01T23:00:00Z")
PASSWORD = "only for this run"
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
SEED = int(os.environ.get("SEED", 1))
REQUESTS = int(os.environ.get("REQUESTS", 20))  # to each route, valid ones; and half as many that break the schema
CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
CONFIGURATION = {
    "max-stream-events": 1,  # /v1/events never ends
    "request-timeout": 30,
    "generation": {"with-security-parameters": False},
}
RING = ("ring.csv", "SpO2\n" + "97\n" * 900)
MADE_BY = {"stretches": "stretch_id", "calibrations": "calibration_id", "look-backs": "look_back_id"}
# Values that belong together, which chance would never find.
FITTING = {
    "from": iso(NIGHT_S + 300),
    "to": iso(NIGHT_S + 420),
    "start": iso(NIGHT_S),
    "end": iso(NIGHT_S + 620),
    "channel": "ecg",
    "time_zone": "Asia/Kathmandu",
    "date": "ge2026-02",
    "code": "8867-4",
    "_lastUpdated": "ge2026",
    "email": "nora@example.org",
    "phone": "112",
    "category": "vital-signs",
    "password": PASSWORD,
    "current_password": PASSWORD,
    "new_password": PASSWORD,
}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("schema"))
    yield stack
    stack.stop()
    stack.receiver.close()


@pytest.fixture(scope="module")
def world(stack):
    """The ids that requests are given. None is the caller's own user or token, and what is deleted is a spare."""
    team_id = stack.post("/v1/teams", name="Ward")["id"]
    home, spare = Home(stack, team_id=team_id).connect(), Home(stack).connect()
    spare.flatline()
    home.stream(home.chunks(NIGHT_S, ecg((400, 70), (10, 0), (100, 70), (4, 0), (146, 70)), length_s=60))
    home.send(home.chunk(NIGHT_S, [1], channel="misspelt"))
    me = stack.api.get("/v1/me").json()["id"]
    stack.api.patch(f"/v1/users/{me}", json={"login": "admin", "password": PASSWORD}).raise_for_status()
    user_id, spare_user_id = (stack.post("/v1/users", name="U", role="clinician", team_id=team_id)["id"] for _ in "ab")
    webhook_id, spare_webhook_id = (stack.post("/v1/webhooks", url=stack.receiver.url)["id"] for _ in "ab")
    ids = {
        "team_id": team_id,
        "patient_id": home.patient_id,
        "gateway_id": home.gateway["id"],
        "device_id": home.device_id,
        "alert_id": eventually(home.alerts)[0]["id"],
        "night_id": eventually(home.nights)[0]["id"],
        "episode_id": eventually(home.episodes)[0]["id"],
        "silence_id": stack.post(f"/v1/patients/{home.patient_id}/pauses", reason="Shower", duration_s=600)["id"],
        "user_id": user_id,
        "token_id": stack.post(f"/v1/users/{user_id}/tokens")["id"],
        "webhook_id": webhook_id,
        "delivery_id": eventually(lambda: stack.items(f"/v1/webhooks/{webhook_id}/deliveries"))[0]["id"],
        "observation_id": stack.api.get(f"/fhir/Observation?patient={home.patient_id}").json()["entry"][0]["resource"][
            "id"
        ],
    }
    upload = stack.api.post(f"/v1/patients/{home.patient_id}/uploads", files={"file": ("a.csv", "ecg\n1\n")})
    ids["upload_id"] = upload.json()["id"]
    # A signed night takes no edits, and an upload that is being read takes no answer.
    other = Home(stack)
    test_uploads.upload(other, RING, rate_hz=1, start=iso(NIGHT_S))
    own = {"signature": {"night_id": other.nights()[0]["id"]}}
    own["readings"] = {"upload_id": test_uploads.checked(other, test_uploads.send(other, RING, preview=True))["id"]}
    ids["look_back_id"] = stack.post(f"/v1/patients/{home.patient_id}/look-backs", preset="home")["id"]
    home.add_device("main-shirt")
    unpaired, paired = (stack.post("/v1/gateways", name="Phone") for _ in "ab")
    references = [{"time": iso(NIGHT_S + 10 * n), "cardiac_output_l_min": 4 + n / 4} for n in range(1, 13)]
    bodies = {  # for the first request to routes that take little of what their schema allows
        "pairings": {"code": stack.post(f"/v1/gateways/{unpaired['id']}/pairing-codes")["code"]},
        "stretches": {"activity": "sitting", "start": iso(NIGHT_S), "end": iso(NIGHT_S + 60)},
        "calibrations": {"reference_values": references},
        "signature": {"revision": 1},
        "review": {"verdict": "confirmed"},
        "edits": {"version": 0, "edits": []},
        "readings": {"preview": True},
    }
    path = f"/v1/patients/{home.patient_id}"
    ids |= {
        "note_id": stack.post(f"{path}/notes", text="Seen")["id"],
        "reading_id": stack.post(f"{path}/readings", weight_kg=70)["id"],
    }
    for kind in RECORDS:
        own[f"/fhir/{kind}/{{record_id}}"] = {
            "record_id": stack.api.get(f"/fhir/{kind}").json()["entry"][0]["resource"]["id"]
        }
    own |= {"discharge": (leaver := {"patient_id": Home(stack).patient_id}), "admission": leaver}
    subscription = {"endpoint": stack.receiver.url, "keys": PUSH_KEYS}
    stack.api.post("/v1/me/push-subscriptions", json=subscription | {"endpoint": f"http://127.0.0.1:{free_port()}"})
    ids["contact_id"] = stack.api.get("/v1/me/contacts").json()["items"][0]["id"]
    scale = stack.post("/v1/devices", gateway_id=paired["id"], patient_id=other.patient_id, profile="scale")["id"]
    from_home = {"id": str(uuid4()), "taken_us": 0, "sent_us": 0}
    bodies |= {
        "push-subscriptions": subscription,
        "/v1/patients/{patient_id}/readings": {"weight_kg": 70},
        "/v1/pairings/current/readings": from_home | {"values": {"weight_kg": 70}},
        "frames": from_home | {"device": scale, "frames": ["00a438"]},
    }
    spares = {"team_id": stack.post("/v1/teams", name="Empty")["id"], "device_id": spare.add_device("scale")}
    spares |= {"patient_id": spare.patient_id, "gateway_id": spare.gateway["id"]}
    spares |= {"user_id": spare_user_id, "webhook_id": spare_webhook_id}
    with requests.Session() as session:
        session.trust_env = False  # no proxy
        yield SimpleNamespace(
            ids=ids,
            own=own,
            spares=spares,
            bodies=bodies,
            closed_port=free_port(),
            login=paired["mqtt"],
            session=session,
            statuses=defaultdict(set),
        )


@pytest.fixture(scope="module")
def schema(stack):
    configuration = schemathesis.Config.from_dict(CONFIGURATION | {"base-url": stack.connection["api_url"]})
    return schemathesis.openapi.from_dict(stack.api.get("/openapi.json").json(), config=configuration)


def with_real_values(case, world):
    """Most requests get ids that exist, and half get fitting values too. The first for each route gets both."""
    first = not any(status < 300 for status in world.statuses[case.operation.label])
    luck = random.Random(repr((case.path_parameters, case.query, case.body))).random()
    if luck > 0.85 and not first:
        return
    ids = world.ids | (world.spares if case.method == "DELETE" else {})
    ids |= world.own.get(case.path) or world.own.get(case.path.split("/")[-1], {})
    if "/shirt/" in case.path:
        ids["patient_id"] = world.ids["patient_id"]  # the spare has none
    case.path_parameters = {name: ids[name] for name in case.path_parameters or {}}
    fitting = FITTING | {"patient": ids["patient_id"], "subject": f"Patient/{ids['patient_id']}"}
    if case.path == "/v1/sessions":
        fitting["login"] = "admin"
    if first and case.method == "POST" and case.path.endswith("/uploads") and hasattr(case.body, "items"):
        case.body = {name: value for name, value in case.body.items() if name == "file"}
    if (
        first
        and case.method in ("POST", "PUT")
        and (body := world.bodies.get(case.path) or world.bodies.get(case.path.split("/")[-1]))
    ):
        case.body = body
        return
    for fields in (case.query, case.body):
        for name, value in list(fields.items()) if hasattr(fields, "items") else ():
            if name in ids and UUID.search(str(value)):
                fields[name] = ids[name]
            elif (first or luck < 0.5) and name in fitting:
                fields[name] = fitting[name]
            elif (first or luck < 0.7) and name in ("cursor", "_cursor"):
                del fields[name]


def send_and_check(case, stack, world):
    with_real_values(case, world)
    if case.path == "/v1/webhooks" and case.method == "POST":
        # The server looks up and calls this URL, so it must never be a generated one.
        case.body = (case.body if isinstance(case.body, dict) else {}) | {"url": stack.receiver.url}
    if case.path == "/v1/me/push-subscriptions":  # likewise
        case.body = (case.body if isinstance(case.body, dict) else {}) | {
            "endpoint": f"http://127.0.0.1:{world.closed_port}"
        }
    headers = {"authorization": f"Bearer {stack.connection['admin_token']}", "x-requested-with": "schemathesis"}
    if case.path.startswith("/v1/pairings/current"):
        headers["authorization"] = "Basic " + b64encode("{username}:{password}".format(**world.login).encode()).decode()
    answer = case.call(session=world.session, headers=headers)
    if answer.status_code < 300 and case.method == "POST" and (name := MADE_BY.get(case.path.split("/")[-1])):
        world.ids[name] = answer.json()["id"]
    world.session.cookies.clear()
    world.statuses[case.operation.label].add(answer.status_code)
    case.validate_response(answer, checks=CHECKS)


def try_route(operation, mode, count, stack, world):
    @seed(SEED)
    @settings(max_examples=count, phases=[Phase.generate])
    @given(operation.as_strategy(generation_mode=mode))
    def run(case):
        send_and_check(case, stack, world)

    run()


def test_every_route_is_reached_and_answers_as_described(stack, world, schema, subtests):
    for found in schema.get_all_operations():
        operation = found.ok()
        with subtests.test(operation.label):
            try_route(operation, GenerationMode.POSITIVE, REQUESTS, stack, world)
            # This stack has no identity provider. The browser's tests have one.
            assert min(world.statuses[operation.label]) < 300 or "/oidc" in operation.label
            with suppress(Unsatisfiable):  # a route that takes nothing cannot be asked wrongly
                try_route(operation, GenerationMode.NEGATIVE, REQUESTS // 2, stack, world)

    paths = stack.api.get("/openapi.json").json()["paths"]
    assert world.statuses.keys() == {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    logs = "".join(path.read_text() for path in (stack.folder / "logs").glob("*.log"))
    assert not [line for line in logs.splitlines() if '"exception"' in line]
