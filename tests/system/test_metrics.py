import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.needs import PROJECT
from tests.system.harness import ecg, even_now, eventually

pytestmark = pytest.mark.on("embedded")

MONITORING = PROJECT / "deploy" / "monitoring"


def samples(stack):
    text = stack.api.get("/metrics").raise_for_status().text
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def figure(stack, name, **labels):
    found = [s for s in samples(stack) if s.name == f"vitalward_{name}" and labels.items() <= s.labels.items()]
    return sum(sample.value for sample in found)


def test_metrics_are_for_admins_only(stack):
    clinician = stack.user("clinician", stack.post("/v1/teams", name="Curious")["id"])
    callers = (stack.caller(None), stack.caller("vw_guess"), clinician, stack.api)
    assert [caller.get("/metrics").status_code for caller in callers] == [401, 401, 403, 200]


def test_rules_and_dashboard_use_exactly_the_metrics_that_are_served(stack):
    served = {sample.name for sample in samples(stack)}
    dashboard = json.loads((MONITORING / "grafana/dashboards/vitalward.json").read_text())
    queries = " ".join(target["expr"] for panel in dashboard["panels"] for target in panel["targets"])
    shown, ruled = (
        set(re.findall(r"vitalward_\w+", text)) for text in (queries, (MONITORING / "rules.yml").read_text())
    )
    assert ruled <= served
    assert shown == {name for name in served if not name.endswith(("_created", "_sum", "_count"))}


def test_requests_are_counted_by_template_and_no_label_holds_what_was_sent(stack, home):
    route = {"method": "GET", "route": "/v1/patients/{patient_id}/limits"}
    before = figure(stack, "http_requests_total", **route, status="200")
    for _ in range(3):
        stack.api.get(f"/v1/patients/{home.patient_id}/limits")
    for method, path in (("GET", "/Featherstone"), ("GET", "/web/Featherstone"), ("FEATHERSTONE", "/v1/patients")):
        stack.api.request(method, path)

    assert figure(stack, "http_requests_total", **route, status="200") == before + 3
    assert figure(stack, "http_request_seconds_count", **route) >= 3
    assert not re.search(r"featherstone|[0-9a-f]{8}-", stack.api.get("/metrics").text, re.IGNORECASE)


def test_metrics_follow_chunks_refusals_and_alerts(stack, home):
    counters = ("chunks_stored_total", "messages_rejected_total", "live_delay_seconds_count")
    stored, rejected, analysed = (figure(stack, name) for name in counters)
    open_before = {alert["id"] for alert in stack.items("/v1/alerts", kind="asystole", state="acknowledged")}
    home.send(home.chunk(even_now(), [1], channel="misspelt"))
    home.stream(home.chunks(even_now() - 500, ecg((20, 80))))
    home.flatline()
    alert = eventually(lambda: home.alerts(kind="asystole"))[0]
    stack.post(f"/v1/alerts/{alert['id']}/acknowledge")

    assert figure(stack, "alerts", kind="asystole", state="acknowledged") == len(open_before) + 1
    assert figure(stack, "gateways") == sum(not gateway["revoked_at"] for gateway in stack.items("/v1/gateways"))
    assert figure(stack, "gateways_seen") >= 1 and figure(stack, "database_size_bytes") > 1e6
    eventually(lambda: figure(stack, "chunks_stored_total") >= stored + 22)
    eventually(lambda: figure(stack, "chunks_waiting") >= 2)  # the flatline's are too new to be compacted
    eventually(lambda: figure(stack, "messages_rejected_total") > rejected)
    eventually(lambda: figure(stack, "live_delay_seconds_count") > analysed)
