"""The last release, taken from git history and run on today's packages."""

import shutil
import subprocess

import pytest

from tests.needs import PROJECT, need

RELEASE = "168e86f"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The folder of its source."""
    folder = tmp_path_factory.mktemp("release")
    need(shutil.which("git"), "git is not installed")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=PROJECT, capture_output=True)
    need(archive.returncode == 0, f"this checkout lacks commit {RELEASE}: clone it with its whole history")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@pytest.fixture(scope="session")
def as_released(release):
    """With these variables, Python runs the release. Its few seconds of signal cost less than compiling would."""
    path = ":".join(str(release / part) for part in ("shared", "gateway", "services"))
    return {"PYTHONPATH": path, "NUMBA_DISABLE_JIT": "1"}
