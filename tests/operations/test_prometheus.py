"""A real Prometheus on loopback, with the files in deploy/. Only the token's path and the target are replaced."""

import json
import shutil
import subprocess
from contextlib import suppress

import httpx
import yaml

from tests.needs import PROJECT, need
from tests.operations.commands import vitalward
from tests.system.harness import Home, eventually, frozen
from vitalward_services.embedded.ports import free_port

MONITORING = PROJECT / "deploy" / "monitoring"


def test_prometheus_scrapes_a_stack_fires_a_rule_and_answers_every_query_of_the_dashboard(start, tmp_path):
    need(shutil.which("prometheus"), "Prometheus is not installed: apt-get install prometheus")
    vitalward("provision", tmp_path / "secrets")
    stack = start(metrics_token=(tmp_path / "secrets/services/vitalward_metrics_token").read_text())
    configuration = yaml.safe_load(
        (MONITORING / "prometheus.yml").read_text().replace("/secrets", f"{tmp_path}/secrets")
    )
    (job,) = configuration["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [stack.connection["api_url"].removeprefix("http://")]}]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(configuration))
    shutil.copy(MONITORING / "rules.yml", tmp_path)
    address = f"127.0.0.1:{free_port()}"

    def values(query):
        with suppress(httpx.TransportError):
            answer = httpx.get(f"http://{address}/api/v1/query", params={"query": query}, trust_env=False, verify=False)
            if answer.status_code != 503:
                found = answer.raise_for_status().json()["data"]["result"]
                return [series["value"][1] for series in found if series["value"][1] != "NaN"]

    # Named in full, as a distribution's build defaults to the machine's own configuration and data.
    options = [f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/metrics"]
    with subprocess.Popen(["prometheus", *options, f"--web.listen-address={address}"]) as prometheus:
        try:
            eventually(lambda: values("vitalward_database_up == 1"))
            with frozen(stack.pid("live")):
                Home(stack).connect().flatline()
                eventually(lambda: values('ALERTS{alertname="LiveAnalysisStalled", alertstate="firing"}'))
                dashboard = json.loads((MONITORING / "grafana/dashboards/vitalward.json").read_text())
                queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
                unanswered = [query for query in queries if not values(query)]
            for query in unanswered:
                eventually(lambda query=query: values(query))
        finally:
            prometheus.terminate()
