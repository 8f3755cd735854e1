"""The compose stack, checked without a Docker engine."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml
from cryptography import x509
from typer.main import get_command

from tests.needs import PROJECT
from tests.system.harness import BIN
from vitalward_services.broker import BrokerAddress
from vitalward_services.cli import app
from vitalward_services.embedded.folder import kept_secrets
from vitalward_services.embedded.postgres import DISCREET_LOG
from vitalward_services.provisioning import provision
from vitalward_services.settings import Settings, SetupError, load_settings

COMPOSE = PROJECT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text().replace("${API_PORTS:-8000}", "8000"))["services"]
OURS = {name: service for name, service in SERVICES.items() if service["image"] == "vitalward:local"}


def test_compose_file_follows_the_compose_specification():
    subprocess.run([BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE], check=True)


@pytest.mark.parametrize("name", OURS)
def test_container_runs_a_real_command_with_real_settings(name):
    service = OURS[name]
    check = service.get("healthcheck", {}).get("test", [])
    for command, *arguments in [service["command"], *([check[2:]] if "vitalward" in check else [])]:
        get_command(app).commands[command].make_context(command, arguments)
    known = {f"VITALWARD_{field.upper()}" for field in [*Settings.model_fields, "secrets_dir"]}
    assert service["environment"].keys() <= known


def test_every_lasting_container_restarts_and_is_checked_and_only_tls_is_public():
    for name, service in SERVICES.items():
        if name not in ("provision", "migrate", "admin"):
            assert service["restart"] == "unless-stopped" and service["healthcheck"]
        assert service.get("depends_on", {}).keys() <= SERVICES.keys()
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port for port in ports if not port.startswith("127.0.0.1:")] == ["8883:8883", "80:80", "443:443"]


def test_proxy_is_optional_and_leads_to_the_api_and_the_websocket_listener():
    proxy, caddyfile = SERVICES["proxy"], (PROJECT / "deploy" / "caddy" / "Caddyfile").read_text()
    assert proxy["profiles"] and set(re.findall(r"\{\$(\w+)", caddyfile)) == proxy["environment"].keys()
    for host, port in (proxy["environment"][name].split(":") for name in ("API", "BROKER")):
        assert f"127.0.0.1:{port}:{port}" in SERVICES[host]["ports"]
    assert f"listener {port}\nprotocol websockets" in (PROJECT / "deploy" / "mosquitto" / "mosquitto.conf").read_text()


@pytest.mark.parametrize("url", ["https://ward.example.org", "wss://", "wss://me:secret@ward", "wss://a; script-src *"])
def test_websocket_url_that_is_none_is_refused_by_name(url, monkeypatch):
    monkeypatch.setenv("VITALWARD_MQTT_WEBSOCKET_URL", url)
    with pytest.raises(SetupError, match=r"VITALWARD_MQTT_WEBSOCKET_URL.*wss://ward.example.org/mqtt"):
        load_settings()


def test_heartbeat_url_that_is_none_is_refused_by_name_and_not_shown(monkeypatch):
    monkeypatch.setenv("VITALWARD_HEARTBEAT_URL", "watcher.example.org/hunter2")
    with pytest.raises(SetupError, match=r"^VITALWARD_HEARTBEAT_URL(?!.*hunter2)"):
        load_settings()


def test_mosquitto_keeps_nothing_queues_much_but_not_without_end_and_sends_at_once():
    lines = (PROJECT / "deploy" / "mosquitto" / "mosquitto.conf").read_text().splitlines()
    options = dict(line.split(" ", 1) for line in lines if line and not line.startswith("#"))
    assert (options["persistence"], options["set_tcp_nodelay"]) == ("false", "true")
    assert int(options["max_queued_messages"]) >= 10_000


def test_postgres_logs_as_little_as_the_embedded_one():
    assert set(DISCREET_LOG) <= set(SERVICES["postgres"]["command"].split())


def test_monitoring_is_optional_and_its_files_exist():
    assert SERVICES["prometheus"]["profiles"] == SERVICES["grafana"]["profiles"] == ["monitoring"]
    assert "ports" not in SERVICES["prometheus"]
    paths = re.findall(r"[ =]/(monitoring/[\w./]+)", COMPOSE.read_text())
    assert paths and all((PROJECT / "deploy" / path).exists() for path in paths)


def test_image_is_not_root_and_copies_what_exists():
    dockerfile = (PROJECT / "deploy" / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["10001:10001"]
    let_in = (PROJECT / ".dockerignore").read_text().split()
    for sources in re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.M):
        assert all((PROJECT / source).exists() and f"!{source}" in let_in for source in sources.split())


def test_provisioning_writes_what_the_containers_read(tmp_path, monkeypatch):
    provision(tmp_path, "ward.example.org")
    for path in re.findall(r"/secrets/(\w+/[\w.]+)", COMPOSE.read_text()):
        assert (tmp_path / path).stat().st_mode & 0o777 == 0o600
    monkeypatch.setenv("VITALWARD_SECRETS_DIR", str(tmp_path / "services"))
    settings = load_settings()
    assert f":{(tmp_path / 'postgres/password').read_text()}@postgres/" in settings.secret("database_url")
    assert BrokerAddress.of(settings).host in SERVICES and settings.secret("secret_key")


def test_provisioning_again_keeps_the_secrets_and_follows_a_new_host_name(tmp_path):
    def kept(folder):
        return [(folder / name).read_text() for name in ("services/vitalward_secret_key", "mosquitto/ca.crt")]

    provision(tmp_path / "one", "old.example.org")
    before = kept(tmp_path / "one")
    provision(tmp_path / "one", "new.example.org")
    provision(tmp_path / "other", "new.example.org")

    assert kept(tmp_path / "one") == before and not set(kept(tmp_path / "other")) & set(before)
    certificate = x509.load_pem_x509_certificate((tmp_path / "one/mosquitto/server.crt").read_bytes())
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.DNSName) == ["new.example.org"]


@pytest.mark.parametrize("name", ["secret_key", "database", "ca.key", "ca.crt"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("")])
def test_lost_or_empty_secret_is_named_and_not_replaced(tmp_path, name, damage):
    provision(tmp_path, "localhost")
    damage(tmp_path / "authority" / name)
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    with pytest.raises(SetupError, match=f"{name} is lost or empty"):
        provision(tmp_path, "localhost")
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


@pytest.mark.parametrize("text", ["", "{}", "[1]", '{"secret_key": "', None])
def test_damaged_secrets_of_a_data_folder_are_named(tmp_path, text):
    (tmp_path / "postgres").mkdir()
    if text is not None:
        (tmp_path / "secrets.json").write_text(text)
    with pytest.raises(SetupError, match=r"secrets\.json (is|has)"):
        kept_secrets(tmp_path)


def test_upgrade_keeps_replicas_and_gives_every_service_the_new_image():
    assert [name for name, service in SERVICES.items() if "build" in service] == ["provision"] and "admin" in OURS
    for name in ("ingest", "live-worker", "batch-worker", "api"):
        assert OURS[name]["deploy"]["replicas"] == f"${{{name.upper().replace('-', '_')}_REPLICAS:-1}}"
