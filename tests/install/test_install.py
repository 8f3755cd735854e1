"""What a user gets from pip, outside the checkout. Slow, so `make test-install` runs it apart."""

import os
import re
import subprocess
import sys

import pytest

from tests.needs import PROJECT


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=1200)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_runs_the_demo(tmp_path, source):
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    pip, vitalward = (tmp_path / "venv" / "bin" / name for name in ("pip", "vitalward"))
    # From git come the newest versions that the ranges allow, and with the wheel those that a server is told to take.
    requirement, versions = f"git+{PROJECT.as_uri()}", []
    if source == "wheel":
        run(pip, "wheel", "--no-deps", PROJECT, cwd=tmp_path)
        (requirement,) = tmp_path.glob("vitalward-*.whl")
        versions = ["--constraint", PROJECT / "constraints.txt"]
    run(pip, "install", *versions, requirement, cwd=tmp_path)

    for file in ("vendor/uplot/LICENSE", "vendor/mqtt/LICENSE.md", "vendor/mqtt/mqtt.esm.js", "phone/index.html"):
        assert list((tmp_path / "venv").glob(f"lib/*/site-packages/vitalward_services/**/{file}")), file
    shown = run(vitalward, "demo", "--seconds", "35", cwd=tmp_path)
    assert re.search(r"\d+ /min", shown)
    assert re.search(r"alert.raised: tachycardia for Simulated A, signature verified, delay [\d.]+ s", shown)
