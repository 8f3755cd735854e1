"""The Prometheus rules, run by promtool on made-up series."""

import re
import shutil
import subprocess

import pytest
import yaml

from tests.needs import PROJECT, need

RULES_FILE = PROJECT / "deploy" / "monitoring" / "rules.yml"
RULES = [rule["alert"] for group in yaml.safe_load(RULES_FILE.read_text())["groups"] for rule in group["rules"]]

# A busy, healthy service. `a+b` starts at a, and grows by b every 10 s.
HEALTHY = {
    'up{job="vitalward"}': "1+0",
    "database_up": "1+0",
    'fault{fault="disk_full"}': "0+0",
    'part_silence_seconds{part="ingest"}': "6+0",
    'part_silence_seconds{part="batch"}': "45+0",
    "live_wait_seconds": "2+0",
    "webhook_wait_seconds": "4+0",
    "gateways_seen": "100+0",
    "gateways_skewed": "5+0",
    'live_delay_seconds_bucket{le="3.0"}': "0+999",
    'live_delay_seconds_bucket{le="5.0"}': "0+1000",
    'live_delay_seconds_bucket{le="+Inf"}': "0+1000",
    "backlog_wait_seconds": "600+0",
    "night_wait_seconds": "600+0",
    "chunks_waiting": "40000+0",
    "messages_rejected_total": "7+0",
    "messages_put_off_total": "7+0",
    "webhooks": "1+0",
    "patients_streaming": "100+0",
    'http_requests_total{status="200"}': "0+1000",
    'http_requests_total{status="503"}': "0+1",
    'http_requests_total{status="429"}': "7+0",
    "database_connections": "40+0",
    "database_connections_limit": "100+0",
    "database_transaction_seconds": "300+0",
}
FAULTS = [
    (None, {}),
    (None, {"gateways_seen": "2+0x100 0+0", "gateways_skewed": "0+0"}),  # a small site's gateways have their own alerts
    (None, {"webhooks": "0+0", "patients_streaming": "0+0"}),
    (None, {"messages_rejected_total": "0+0x100 1+0"}),
    ("ApiDown", {'up{job="vitalward"}': "0+0"}),
    ("ApiDown", {'up{job="vitalward"}': "1 1 stale _"}),  # its container has gone, and with it the target
    ("DatabaseDown", {"database_up": "0+0"}),
    ("DiskFull", {'fault{fault="disk_full"}': "1+0"}),
    ("PartSilent", {'part_silence_seconds{part="ingest"}': "0+10"}),
    ("LiveAnalysisStalled", {"live_wait_seconds": "0+10"}),
    ("WebhookBehind", {"webhook_wait_seconds": "0+10"}),
    ("GatewaysVanished", {"gateways_seen": "100+0x100 30+0"}),
    ("LiveAnalysisSlow", {'live_delay_seconds_bucket{le="3.0"}': "0+950"}),
    ("BatchWorkerSilent", {'part_silence_seconds{part="batch"}': "0+10"}),
    ("BatchWorkBehind", {"backlog_wait_seconds": "1500+10"}),
    ("BatchWorkBehind", {"night_wait_seconds": "1500+10"}),
    ("CompactionBehind", {"chunks_waiting": "700000+100"}),
    ("MessagesRejected", {"messages_rejected_total": "0+1"}),
    ("MessagesPutOff", {"messages_put_off_total": "0+1"}),
    ("ClocksDisagree", {"gateways_skewed": "90+0"}),
    ("NoWebhook", {"webhooks": "0+0"}),
    ("RequestsFailing", {'http_requests_total{status="503"}': "0+50"}),
    ("RequestsLimited", {'http_requests_total{status="429"}': "0+1"}),
    ("ConnectionsRunningOut", {"database_connections": "95+0"}),
    ("LongTransaction", {"database_transaction_seconds": "1500+10"}),
    ("LongTransaction", {"patients_streaming": "1000+0"}),
]


def case(rule, fault):
    series = [
        {"series": name if name.startswith("up") else f"vitalward_{name}", "values": f"{values}x120"}
        for name, values in (HEALTHY | fault).items()
    ]
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "18m",
        "exp_samples": [{"labels": f'{{alertname="{rule}"}}', "value": 1}] if rule else [],
    }
    return {"name": f"{rule}: {fault}", "interval": "10s", "input_series": series, "promql_expr_test": [check]}


@pytest.fixture
def promtool():
    need(shutil.which("promtool"), "promtool is not installed: apt-get install prometheus")

    def run(*arguments):
        result = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


def test_each_fault_fires_its_own_rule_and_no_other(promtool, tmp_path):
    assert {rule for rule, _ in FAULTS} == {None, *RULES}
    cases = {"rule_files": [str(RULES_FILE)], "evaluation_interval": "10s", "tests": [case(*one) for one in FAULTS]}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    promtool("test", "rules", tmp_path / "cases.yml")


def test_prometheus_takes_its_configuration(promtool):
    promtool("check", "config", "--syntax-only", RULES_FILE.with_name("prometheus.yml"))


def test_run_book_has_a_row_for_each_rule_and_no_other():
    run_book = (PROJECT / "docs" / "operations.md").read_text()
    assert re.findall(r"^\| `([A-Z][a-z]\w+)` \|", run_book, re.M) == RULES
