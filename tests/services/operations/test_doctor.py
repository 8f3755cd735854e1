"""Doctor's verdicts on what no running stack can be made to show."""

import socket
import ssl
import threading
from dataclasses import fields
from pathlib import Path

import pytest

from vitalward_services import provisioning
from vitalward_services.operations.doctor import database, host, servers
from vitalward_services.settings import Settings
from vitalward_services.store.state import State


def state(**figures):
    return State(**dict.fromkeys((field.name for field in fields(State)), 0) | figures)


def verdicts(findings):
    return [finding.verdict.lower() for finding in findings]


@pytest.mark.parametrize(("days", "verdict"), [(800, "ok"), (15, "warning"), (3, "fault"), (-1, "fault")])
def test_certificate_is_judged_by_its_expiry_on_disk_and_as_it_is_served(tmp_path, monkeypatch, days, verdict):
    monkeypatch.setattr(provisioning, "SERVER_DAYS", days)
    provisioning.provision(tmp_path, "127.0.0.1")
    assert verdicts(host.check_certificate_files(Settings(), tmp_path)) == [verdict, "ok"]

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "mosquitto/server.crt", tmp_path / "mosquitto/server.key")
    context.num_tickets = 0
    with context.wrap_socket(socket.create_server(("127.0.0.1", 0)), server_side=True) as listener:
        serving = threading.Thread(target=lambda: listener.accept()[0].close())
        serving.start()
        settings = Settings(mqtt_url=f"mqtts://user:password@127.0.0.1:{listener.getsockname()[1]}")
        assert verdicts(servers.check_served_certificate(settings)) == [verdict]
        serving.join()


def test_disk_that_is_nearly_full_is_a_fault():
    findings = [host.judge_disk(Path("data"), free_gb * 10**9, 100 * 10**9) for free_gb in (50, 9, 1)]
    assert verdicts(findings) == ["ok", "warning", "fault"]


def test_our_clock_is_blamed_when_the_database_or_most_gateways_disagree():
    assert verdicts(database.judge_clocks(state(gateways_seen=9), 0.1)) == ["ok"]
    assert verdicts(database.judge_clocks(state(gateways_seen=9), -40)) == ["fault"]
    assert verdicts(database.judge_clocks(state(gateways_seen=1, gateways_skewed=1), 0)) == ["ok", "warning"]
    assert verdicts(database.judge_clocks(state(gateways_seen=9, gateways_skewed=8), 0)) == ["ok", "fault"]


def test_nights_that_wait_for_an_hour_are_a_fault():
    assert verdicts(database.judge_work(state(night_wait_s=60))) == ["ok", "ok"]
    assert verdicts(database.judge_work(state(night_wait_s=3600, live_wait_s=5))) == ["warning", "fault"]
