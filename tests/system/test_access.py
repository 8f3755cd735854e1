"""Every route as anonymous, as an outsider, and as allowed."""

import re
from types import SimpleNamespace

import pytest

from tests.system.harness import Home, Receiver, ecg, eventually, iso, seconds
from tests.system.test_uploads import checked, send, upload
from vitalward_services.embedded.ports import free_port

pytestmark = pytest.mark.on("embedded")

NIGHT_S = seconds("2026-02-01T23:00:00Z")
PERIOD = "from=2026-02-01T00:00:00Z&to=2026-02-03T00:00:00Z"
FILE = [("file", ("empty.csv", b""))]
STRETCH = {"activity": "sitting", "start": iso(NIGHT_S), "end": iso(NIGHT_S + 60)}
CALIBRATION = {"reference_values": [{"time": iso(NIGHT_S + 10 * n), "cardiac_output_l_min": 4 + n} for n in range(8)]}
RECORDS = ("Encounter", "DocumentReference", "DeviceUseStatement")
PUSH_KEYS = {
    "p256dh": "BCVxsr7N_eNgVRqvHtD0zTZsEc6-VV-JvLexhqUzORcxaOzi6-AYWXvTBHm4bjyPjs7Vd8pZGH6SRpkNtoIAiw4",
    "auth": "A" * 22,
}
SUBSCRIPTION = {"endpoint": "http://127.0.0.1:{closed_port}/push", "keys": PUSH_KEYS}

# The least role, then the query or the body. Names in braces stand for what `world` has made.
ROUTES = {
    "GET /v1/me": ("read-only", None),
    "POST /v1/sessions/from-token": ("read-only", None),
    "DELETE /v1/sessions/current": ("read-only", None),
    "PATCH /v1/me": ("clinician", {"email": None}),
    "POST /v1/me/push-subscriptions": ("clinician", SUBSCRIPTION),
    "GET /v1/me/contacts": ("read-only", None),
    "POST /v1/me/test-messages": ("clinician", None),
    "PUT /v1/me/on-call": ("clinician", {"hours": 1}),
    "GET /v1/on-call": ("read-only", None),
    "DELETE /v1/me/on-call": ("read-only", None),
    "DELETE /v1/me/push-subscriptions/{contact_id}": ("clinician", None),
    "GET /v1/teams": ("read-only", None),
    "GET /v1/profiles": ("read-only", None),
    "GET /v1/patients": ("read-only", None),
    "POST /v1/patients": ("clinician", {"name": "New", "team_id": "{team_id}"}),
    "GET /v1/patients/{patient_id}": ("read-only", None),
    "PATCH /v1/patients/{patient_id}": ("clinician", {"name": "Renamed"}),
    "POST /v1/patients/{leaver_id}/discharge": ("clinician", None),
    "POST /v1/patients/{leaver_id}/admission": ("clinician", None),
    "GET /v1/patients/{patient_id}/stays": ("read-only", None),
    "POST /v1/patients/{patient_id}/notes": ("clinician", {"text": "Seen"}),
    "GET /v1/patients/{patient_id}/notes": ("read-only", None),
    "POST /v1/notes/{note_id}/strike-out": ("clinician", None),
    "POST /v1/patients/{patient_id}/readings": ("clinician", {"weight_kg": 70}),
    "GET /v1/patients/{patient_id}/readings": ("read-only", None),
    "POST /v1/readings/{reading_id}/strike-out": ("clinician", None),
    "GET /v1/patients/{patient_id}/news2": ("read-only", None),
    "GET /v1/patients/{patient_id}/daily-values": ("read-only", None),
    "GET /v1/patients/{patient_id}/limits": ("read-only", None),
    "PATCH /v1/patients/{patient_id}/limits": ("clinician", {"apnea_s": 30}),
    "GET /v1/teams/{team_id}/limits": ("read-only", None),
    "PATCH /v1/teams/{team_id}/limits": ("clinician", {"apnea_s": 30}),
    "GET /v1/alarm-rules": ("read-only", None),
    "GET /v1/alarm-load": ("read-only", "team_id={team_id}"),
    "GET /v1/look-backs/{look_back_id}": ("read-only", None),
    "POST /v1/patients/{patient_id}/look-backs": ("clinician", {"preset": "home"}),
    "GET /v1/patients/{patient_id}/coverage": ("read-only", None),
    "GET /v1/patients/{patient_id}/vitals": ("read-only", "metric=heart_rate"),
    "GET /v1/patients/{patient_id}/waveforms": ("read-only", f"channel=ecg&limit=1&{PERIOD}"),
    "GET /v1/patients/{patient_id}/activity": ("read-only", None),
    "GET /v1/patients/{patient_id}/activity/days": ("read-only", None),
    "GET /v1/patients/{patient_id}/bed": ("read-only", None),
    "GET /v1/patients/{patient_id}/nights": ("read-only", None),
    "GET /v1/nights/{night_id}": ("read-only", None),
    "GET /v1/nights/{night_id}/report": ("read-only", None),
    "GET /v1/nights/{night_id}/review": ("read-only", None),
    "PUT /v1/nights/{night_id}/edits": ("clinician", {"version": 0, "edits": []}),
    "POST /v1/nights/{night_id}/signature": ("clinician", {"revision": 1}),
    "PUT /v1/nights/{night_id}/bounds": ("clinician", {"start": iso(NIGHT_S), "end": iso(NIGHT_S + 600)}),
    "DELETE /v1/nights/{night_id}/bounds": ("clinician", None),
    "GET /v1/patients/{patient_id}/rhythm-episodes": ("read-only", None),
    "GET /v1/patients/{patient_id}/rhythm-totals": ("read-only", PERIOD),
    "GET /v1/patients/{patient_id}/rhythm-report": ("read-only", "until=2026-02-01"),
    "GET /v1/rhythm-episodes/{episode_id}": ("read-only", None),
    "PUT /v1/rhythm-episodes/{episode_id}/review": ("clinician", {"verdict": "confirmed"}),
    "POST /v1/patients/{patient_id}/uploads": ("clinician", FILE),
    "GET /v1/patients/{patient_id}/uploads": ("read-only", None),
    "GET /v1/uploads/{upload_id}": ("read-only", None),
    "POST /v1/uploads/{upload_id}/readings": ("clinician", {"preview": True}),
    "DELETE /v1/uploads/{upload_id}": ("clinician", None),
    "GET /v1/patients/{patient_id}/shirt/stretches": ("read-only", None),
    "DELETE /v1/patients/{patient_id}/shirt/stretches/{stretch_id}": ("clinician", None),
    "POST /v1/patients/{patient_id}/shirt/stretches": ("clinician", STRETCH),
    "GET /v1/patients/{patient_id}/shirt/classifier": ("read-only", None),
    "GET /v1/patients/{patient_id}/shirt/calibrations": ("read-only", None),
    "POST /v1/patients/{patient_id}/shirt/calibrations": ("clinician", CALIBRATION),
    "GET /v1/patients/{patient_id}/shirt/calibrations/{calibration_id}": ("read-only", None),
    "DELETE /v1/patients/{patient_id}/shirt/calibrations/{calibration_id}": ("clinician", None),
    "GET /v1/gateways": ("read-only", None),
    "POST /v1/gateways": ("clinician", {"name": "New", "team_id": "{team_id}"}),
    "GET /v1/gateways/{gateway_id}": ("read-only", None),
    "GET /v1/gateways/{gateway_id}/rejected": ("admin", None),
    "POST /v1/gateways/{gateway_id}/pairing-codes": ("clinician", None),
    "GET /v1/devices": ("read-only", None),
    "POST /v1/devices": (
        "clinician",
        {"gateway_id": "{gateway_id}", "patient_id": "{patient_id}", "profile": "flexpock"},
    ),
    "GET /v1/devices/{device_id}": ("read-only", None),
    "PATCH /v1/devices/{device_id}": ("clinician", {"patient_id": "{patient_id}"}),
    "DELETE /v1/devices/{unused_device_id}": ("clinician", None),
    "PATCH /v1/gateways/{gateway_id}": ("clinician", {"name": "Renamed"}),
    "DELETE /v1/gateways/{gateway_id}": ("clinician", None),
    "GET /v1/alerts": ("read-only", None),
    "GET /v1/alerts/{alert_id}": ("read-only", None),
    "POST /v1/alerts/{alert_id}/acknowledge": ("clinician", None),
    "GET /v1/alerts/{alert_id}/history": ("read-only", None),
    "POST /v1/alerts/{alert_id}/clear": ("clinician", None),
    "POST /v1/alerts/{alert_id}/mark-false": ("clinician", {"note": "Loose lead"}),
    "GET /v1/patients/{patient_id}/silences": ("read-only", None),
    "POST /v1/patients/{patient_id}/silences": ("clinician", {"kind": "apnea", "reason": "Known", "duration_s": 9}),
    "POST /v1/patients/{patient_id}/pauses": ("clinician", {"reason": "Shower", "duration_s": 9}),
    "DELETE /v1/silences/{silence_id}": ("clinician", None),
    "GET /v1/status": ("read-only", None),
    "GET /v1/ward": ("read-only", None),
    "GET /v1/events": ("read-only", "patient_id={patient_id}"),
    "GET /v1/trends": ("read-only", f"patient_id={{patient_id}}&metric=heart_rate&{PERIOD}"),
    "GET /v1/patients/{patient_id}/beats": ("read-only", "from=2026-02-01T00:00:00Z&to=2026-02-01T00:01:00Z"),
    "GET /v1/patients/{patient_id}/cycles": ("read-only", "cycle=beat"),
    "GET /v1/patients/{patient_id}/cycles.csv": ("read-only", "cycle=breath"),
    "GET /v1/patients/{patient_id}/vitals.csv": ("read-only", None),
    "GET /v1/patients/{patient_id}/waveforms.edf": ("read-only", PERIOD),
    "GET /v1/patients/{patient_id}/export": ("read-only", None),
    "GET /fhir/Patient": ("read-only", None),
    "GET /fhir/Patient/{patient_id}": ("read-only", None),
    "GET /fhir/Device": ("read-only", None),
    "GET /fhir/Device/{device_id}": ("read-only", None),
    **{f"GET /fhir/{kind}{one}": ("read-only", None) for kind in RECORDS for one in ("", f"/{{{kind}}}")},
    "GET /fhir/Observation": ("read-only", None),
    "GET /fhir/Observation/{observation_id}": ("read-only", None),
    "GET /v1/webhooks": ("admin", None),
    "PATCH /v1/webhooks/{webhook_id}": ("admin", {"priorities": ["high"]}),
    "POST /v1/webhooks/{webhook_id}/secret": ("admin", None),
    "POST /v1/webhooks/{webhook_id}/test": ("admin", None),
    "POST /v1/webhooks/{webhook_id}/deliveries/{delivery_id}/resend": ("admin", None),
    "POST /v1/webhooks/{webhook_id}/resend": ("admin", None),
    "POST /v1/webhooks": ("admin", {"url": "{receiver_url}"}),
    "GET /v1/webhooks/{webhook_id}/deliveries": ("admin", None),
    "DELETE /v1/webhooks/{webhook_id}": ("admin", None),
    "POST /v1/teams": ("admin", {"name": "New"}),
    "PATCH /v1/teams/{team_id}": ("admin", {"name": "Renamed"}),
    "DELETE /v1/teams/{empty_team_id}": ("admin", None),
    "GET /v1/users": ("admin", None),
    "POST /v1/users": ("admin", {"name": "New", "role": "admin"}),
    "PATCH /v1/users/{user_id}": ("admin", {"name": "Renamed"}),
    "GET /v1/users/{user_id}/tokens": ("admin", None),
    "POST /v1/users/{user_id}/tokens": ("admin", None),
    "DELETE /v1/tokens/{token_id}": ("admin", None),
    "DELETE /v1/users/{user_id}": ("admin", None),
    "GET /v1/audit": ("admin", None),
}
# They concern the caller alone, and test_sessions.py tries them as anonymous, with a wrong password, and allowed.
WITH_A_PASSWORD = {"POST /v1/sessions", "PUT /v1/me/password"}
WITH_A_PASSWORD |= {"POST /v1/pairings", "GET /v1/pairings/current"}  # a gateway's own, in test_pairing.py
WITH_A_PASSWORD |= {
    f"POST /v1/pairings/current/{route}" for route in ("readings", "frames", "help")
}  # test_readings.py
WITH_A_PASSWORD |= {
    f"GET /v1/sessions/{route}" for route in ("options", "oidc", "oidc/callback")
}  # browser/test_stay.py
ERASURE = "DELETE /v1/patients/{patient_id}"  # test_erasure.py tries it, on a patient of its own
ROLES = ["read-only", "clinician", "admin"]


@pytest.fixture(scope="module")
def world(embedded):
    stack = embedded
    team_id, other_team_id = (stack.post("/v1/teams", name=name)["id"] for name in ("Ours", "Theirs"))
    home = Home(stack, team_id=team_id).connect()
    home.stream(home.chunks(NIGHT_S, ecg((400, 70), (10, 0), (100, 70), (4, 0), (146, 70)), length_s=60))
    user = stack.post("/v1/users", name="Spare", role="clinician", team_id=team_id)
    spare = Receiver()
    ids = {
        "team_id": team_id,
        "patient_id": home.patient_id,
        "gateway_id": home.gateway["id"],
        "device_id": home.device_id,
        "alert_id": eventually(home.alerts)[0]["id"],
        "night_id": eventually(home.nights)[0]["id"],
        "episode_id": eventually(home.episodes)[0]["id"],
        "user_id": user["id"],
        "token_id": stack.post(f"/v1/users/{user['id']}/tokens")["id"],
        "webhook_id": stack.post("/v1/webhooks", url=spare.url)["id"],
        "receiver_url": spare.url,
    }
    stack.api.post(f"/v1/webhooks/{ids['webhook_id']}/test")
    ids["delivery_id"] = stack.items(f"/v1/webhooks/{ids['webhook_id']}/deliveries")[0]["id"]
    ids["silence_id"] = stack.post(f"/v1/patients/{home.patient_id}/pauses", reason="Charging", duration_s=60)["id"]
    ids["upload_id"] = checked(home, send(home, FILE[0][1], preview=True))["id"]
    signed_for = Home(stack, team_id=team_id)
    upload(signed_for, ("ring.csv", "SpO2\n" + "97\n" * 900), rate_hz=1, start=iso(NIGHT_S))
    ids["night_to_sign"] = signed_for.nights()[0]["id"]
    ids["look_back_id"] = stack.post(f"/v1/patients/{home.patient_id}/look-backs", preset="home")["id"]
    home.add_device("main-shirt")
    shirt, earlier = f"/v1/patients/{home.patient_id}/shirt", {"start": iso(NIGHT_S - 60), "end": iso(NIGHT_S)}
    ids["stretch_id"] = stack.post(f"{shirt}/stretches", **STRETCH | earlier)["id"]
    ids["calibration_id"] = stack.post(f"{shirt}/calibrations", **CALIBRATION)["id"]
    observations = stack.api.get("/fhir/Observation", params={"patient": home.patient_id, "_count": 1}).json()
    ids["observation_id"] = observations["entry"][0]["resource"]["id"]
    insiders = {"admin": stack.api} | {role: stack.user(role, team_id) for role in ROLES[:2]}
    ids |= {
        "leaver_id": signed_for.patient_id,
        "unused_device_id": home.add_device("scale"),
        "closed_port": str(free_port()),
    }
    ids["empty_team_id"] = stack.post("/v1/teams", name="Empty")["id"]
    ids["note_id"] = stack.post(f"/v1/patients/{home.patient_id}/notes", text="Seen")["id"]
    ids["reading_id"] = stack.post(f"/v1/patients/{home.patient_id}/readings", weight_kg=71)["id"]
    for kind in RECORDS:
        ids[kind] = stack.api.get(f"/fhir/{kind}?patient={home.patient_id}").json()["entry"][0]["resource"]["id"]
    outsider = stack.user("clinician", other_team_id)
    for number, caller in enumerate((insiders["clinician"], outsider)):
        endpoint = f"http://127.0.0.1:{ids['closed_port']}/{number}"
        caller.post("/v1/me/push-subscriptions", json=SUBSCRIPTION | {"endpoint": endpoint})
    ids["contact_id"] = insiders["clinician"].get("/v1/me/contacts").json()["items"][0]["id"]
    yield SimpleNamespace(ids=ids, insiders=insiders, outsider=outsider)
    for webhook in stack.items("/v1/webhooks"):
        if webhook["url"] == spare.url:
            stack.api.delete(f"/v1/webhooks/{webhook['id']}")
    spare.close()


def call(caller, route, ids):
    method, path = route.replace("{night_id}/signature", "{night_to_sign}/signature").format(**ids).split()
    given = ROUTES[route][1]
    if given is FILE:
        return caller.request(method, path, files=FILE)
    if isinstance(given, dict):
        body = {name: value.format(**ids) if isinstance(value, str) else value for name, value in given.items()}
        return caller.request(method, path, json=body)
    with caller.stream(method, f"{path}?{given.format(**ids)}" if given else path) as answer:
        if answer.headers.get("content-type", "").split(";")[0] != "text/event-stream":
            answer.read()
        return answer


def test_the_table_here_names_every_route_and_each_is_described(stack):
    paths = stack.caller(None).get("/openapi.json").json()["paths"]
    operations = {f"{method.upper()} {path}": paths[path][method] for path in paths for method in paths[path]}
    named = {*ROUTES, *WITH_A_PASSWORD, ERASURE, "GET /health", "GET /ready", "GET /fhir/metadata"}
    assert sorted(re.sub(r"{\w+}", "{}", route) for route in operations) == sorted(
        re.sub(r"{\w+}", "{}", route) for route in named
    )
    assert all(operation["description"] and operation["tags"] for operation in operations.values())


def test_health_and_the_api_page_need_no_token(stack):
    anonymous = stack.caller(None)
    assert anonymous.get("/health").json() == {"status": "ok"}
    assert anonymous.get("/ready").json()["parts"] == {"ingest": True, "live": True, "batch": True}
    page = anonymous.get("/docs")
    assert page.is_success and "https://" not in page.text


@pytest.mark.parametrize("route", ROUTES)
def test_route_serves_only_those_allowed(stack, world, route):
    for stranger in (stack.caller(None), stack.caller("vw_guess")):
        answer = call(stranger, route, world.ids)
        media_type = "application/fhir+json" if "/fhir/" in route else "application/problem+json"
        assert (answer.status_code, answer.headers["content-type"]) == (401, media_type)

    least_role = ROUTES[route][0]
    outside = call(world.outsider, route, world.ids)
    is_about_the_caller = "/v1/me" in route and "{" not in route
    if is_about_the_caller or (least_role == "read-only" and "{" not in f"{route}{ROUTES[route][1]}"):
        theirs = [id_ for name, id_ in world.ids.items() if name != "closed_port"]  # which the outsider uses too
        assert outside.is_success and not any(id_ in outside.text for id_ in theirs)
    else:
        assert outside.status_code in (403, 404)

    for role in ROLES[: ROLES.index(least_role)]:
        assert call(world.insiders[role], route, world.ids).status_code == 403
    assert call(world.insiders[least_role], route, world.ids).is_success


def test_every_route_knows_just_the_query_parameters_that_it_describes(stack, world):
    for path, operations in stack.api.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            query = {each["name"]: "" for each in operation.get("parameters", []) if each["in"] == "query"}
            asked = {"params": query | {"misspelt": ""}, "headers": {"prefer": "handling=strict"}}
            answer = stack.api.request(method, path.format(**world.ids, record_id="any"), **asked)
            assert answer.status_code == (400 if path.startswith("/fhir") else 422), path
            assert answer.headers["vitalward-unknown-parameters"] == "misspelt", path


def test_lists_show_a_team_its_own(stack, world):
    for subject in ("team", "patient", "gateway", "device", "alert"):
        assert world.ids[f"{subject}_id"] in world.insiders["read-only"].get(f"/v1/{subject}s").text


def test_outsider_cannot_reach_a_patient_through_their_own_equipment(stack, world):
    outsider, theirs = world.outsider, world.ids["patient_id"]
    own_patient, own_gateway = (
        outsider.post(f"/v1/{s}", json={"name": "Own"}).json()["id"] for s in ("patients", "gateways")
    )
    device = {"gateway_id": own_gateway, "patient_id": own_patient, "profile": "ecg-patch"}
    device_id = outsider.post("/v1/devices", json=device).json()["id"]

    assert outsider.post("/v1/devices", json=device | {"patient_id": theirs}).status_code == 404
    assert outsider.post("/v1/devices", json=device | {"gateway_id": world.ids["gateway_id"]}).status_code == 404
    assert outsider.patch(f"/v1/devices/{device_id}", json={"patient_id": theirs}).status_code == 404
    assert outsider.patch(f"/v1/patients/{own_patient}", json={"team_id": world.ids["team_id"]}).status_code == 403
    for subject in ("alerts", "devices", "ward"):
        assert outsider.get(f"/v1/{subject}", params={"patient_id": theirs}).status_code == 404


def test_token_stops_working_when_revoked_expired_or_its_user_is_disabled(stack):
    user = stack.post("/v1/users", name="Leaver", role="admin")
    revoked, kept = (stack.post(f"/v1/users/{user['id']}/tokens") for _ in range(2))
    expired = stack.post(f"/v1/users/{user['id']}/tokens", expires_at="2020-01-01T00:00:00Z")
    stack.api.delete(f"/v1/tokens/{revoked['id']}").raise_for_status()
    statuses = [stack.caller(token["token"]).get("/v1/me").status_code for token in (revoked, expired, kept)]
    assert statuses == [401, 401, 200]

    stack.api.delete(f"/v1/users/{user['id']}").raise_for_status()
    assert stack.caller(kept["token"]).get("/v1/me").status_code == 401


def test_audit_log_has_reads_changes_and_refusals(stack, world):
    nurse = world.insiders["clinician"]
    patient_id = nurse.post("/v1/patients", json={"name": "Audited"}).json()["id"]
    nurse.get(f"/v1/patients/{patient_id}/vitals?metric=spo2")
    world.outsider.get(f"/v1/patients/{patient_id}")

    entries = stack.items("/v1/audit", patient_id=patient_id, limit=2)[::-1]
    nurse_id, outsider_id = (caller.get("/v1/me").json()["id"] for caller in (nurse, world.outsider))
    assert [(entry["user_id"], entry["action"], entry["outcome"]) for entry in entries] == [
        (nurse_id, "create_patient", "done"),
        (nurse_id, "list_vitals", "done"),
        (outsider_id, "read_patient", "denied"),
    ]
    notable = stack.items("/v1/audit", patient_id=patient_id, include_views=False)
    assert [entry["action"] for entry in notable] == ["read_patient", "create_patient"]
