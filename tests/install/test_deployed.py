"""The gateway alone, as pip gives it, and the operators' guide followed on the rehearsed compose stack."""

import json
import os
import re
import shlex
import ssl
import subprocess
import sys
import threading
import time
import tomllib
import tty
from contextlib import closing, contextmanager
from importlib.metadata import requires

import httpx
import pytest
from packaging.requirements import Requirement

from tests.install.compose import Compose
from tests.install.test_install import run
from tests.needs import PROJECT
from tests.system.harness import ENVIRONMENT, Receiver, ecg, eventually
from vitalward_services.embedded.ports import free_port

DEPENDENCIES = tomllib.loads((PROJECT / "gateway" / "pyproject.toml").read_text())["project"]["dependencies"]
GUIDE = (PROJECT / "docs" / "operators.md").read_text()


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gateway")
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run(folder / "venv/bin/pip", "install", f"git+{PROJECT.as_uri()}#subdirectory=gateway", cwd=folder)
    return folder / "venv"


def test_gateway_alone_is_small_and_names_the_extra_that_it_lacks(installed):
    assert len(json.loads(run(installed / "bin/pip", "list", "--format=json", cwd=installed))) <= 30
    assert sum(file.lstat().st_size for file in installed.rglob("*")) <= 150e6
    assert not (installed / "bin" / "vitalward").exists()
    login = {"id": "0" * 32, "mqtt": {"host": "127.0.0.1", "port": free_port(), "username": "", "password": ""}}
    (installed / "login.json").write_text(json.dumps(login))
    (installed / "a.edf").write_bytes(b"0       " + bytes(500))
    command = [installed / "bin/vitalward-gateway", "replay", "a.edf", "--device", "0" * 32, "--login", "login.json"]
    result = subprocess.run(command, capture_output=True, text=True, env={}, cwd=installed, timeout=60)
    assert result.returncode == 1 and '"./gateway[replay]"' in result.stderr


@pytest.mark.parametrize(
    ("platform", "system", "tag"),
    [
        ("win32", "Windows", "win_amd64"),
        ("darwin", "Darwin", "macosx_14_0_arm64"),
        ("linux", "Linux", "manylinux_2_28_aarch64 manylinux2014_aarch64"),
    ],
)
def test_gateway_needs_only_wheels_on_other_systems(installed, tmp_path, platform, system, tag):
    """pip judges markers by this machine, whatever the platform. So bleak's are judged here."""
    there = {"sys_platform": platform, "platform_system": system, "extra": ""}
    own = [need for need in map(Requirement, requires("bleak")) if not need.marker or need.marker.evaluate(there)]
    wanted = [f"{need.name}{need.specifier}" for need in own] + [n for n in DEPENDENCIES if not n.startswith("bleak")]
    flags = ["--dry-run", "--only-binary=:all:", "--target", tmp_path, *(f"--platform={each}" for each in tag.split())]
    assert "Would install" in run(installed / "bin/pip", "install", *flags, *wanted, cwd=tmp_path)


@contextmanager
def serial_ecg(samples):
    """A pseudo-terminal that gets 250 lines a second."""
    port, other_end = os.openpty()
    tty.setraw(other_end)
    ended, start_s = threading.Event(), time.time()

    def send():
        for first in range(0, len(samples), 5):
            if ended.wait(start_s + first / 250 - time.time()):
                return
            os.write(port, b"".join(b"%.3f\n" % sample for sample in samples[first : first + 5]))

    threading.Thread(target=send, daemon=True).start()
    try:
        yield os.ttyname(other_end)
    finally:
        ended.set()


def follow(compose, step):
    """The output of that step's `docker compose exec` and `run` lines."""
    output = ""
    for line in re.findall(
        r"^docker compose (?:exec|run --rm) .*", GUIDE.split(f"## {step}.")[1].split("\n## ")[0], re.M
    ):
        how, *words = shlex.split(line.replace("--rm", ""), comments=True)[2:]
        result = compose.run(words[0], ["vitalward"] * (how == "run") + words[1:], typed="correct horse battery\n" * 2)
        assert result.returncode == 0, result.stdout + result.stderr
        output += result.stdout
    return output


def test_operators_guide_leads_from_a_code_to_an_alert_with_two_of_each_replica(installed, tmp_path):
    variables = dict(
        re.findall(r"(\w+)=([\w.]+)\\n", GUIDE.replace("\\n", "\\n ").replace("ward.example.org", "localhost"))
    )
    variables |= dict.fromkeys(re.findall(r"\w+_REPLICAS", (PROJECT / "docs" / "deployment.md").read_text()), "2")
    variables["VITALWARD_WEBHOOK_ALLOW_HOSTS"] = "127.0.0.1"
    with Compose(tmp_path, variables) as compose, closing(Receiver()) as receiver:
        compose.up()
        assert [len(compose.children[name]) for name in ("ingest", "live-worker", "batch-worker", "api")] == [2] * 4
        token = max(follow(compose, 1).split(), key=len)
        # Caddy's own authority stands in for the public one that the computer would trust.
        public = eventually(lambda: next(tmp_path.glob("volumes/certificates/**/root.crt"), None))
        trust, headers = ssl.create_default_context(cafile=public), {"authorization": f"Bearer {token}"}
        api = compose.enter_context(httpx.Client(base_url=f"{compose.url}/v1", headers=headers, verify=trust))

        def post(path, **body):
            return api.post(path, json=body).raise_for_status().json()

        receiver.secret = post("/webhooks", url=receiver.url)["secret"]
        patient, gateway = post("/patients", name="Ada")["id"], post("/gateways", name="Home")["id"]
        post("/devices", profile="ecg-patch", gateway_id=gateway, patient_id=patient)
        program, config = installed / "bin/vitalward-gateway", tmp_path / "gateway.toml"
        home = {"env": {"PATH": ENVIRONMENT["PATH"], "HOME": str(tmp_path), "SSL_CERT_FILE": str(public)}}
        link = post(f"/gateways/{gateway}/pairing-codes")["url"]
        assert subprocess.run([program, "pair", link, "--config", config], env={}, capture_output=True).returncode == 1
        subprocess.run([program, "pair", link, "--config", config], check=True, **home)

        with serial_ecg(ecg((12, 80), (100, 160))) as port:
            config.write_text(f'{config.read_text()}serial = "{port}"\nrate_hz = 250\n')
            with subprocess.Popen([program, "run", "--config", config], **home) as running:
                try:
                    assert eventually(lambda: receiver.events(patient, kind="tachycardia"), within_s=100)
                    assert subprocess.run([program, "status", "--config", config], **home).returncode == 0
                finally:
                    running.terminate()
        assert running.returncode == 0 and "vitalward.zip holds" in follow(compose, 4)
