"""A program written for the release still finds what it imports."""

import os
import re
import subprocess
import sys
from pkgutil import resolve_name


def printed(code, variables):
    command = [sys.executable, "-P", "-c", code]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True).stdout


def test_the_release_is_what_runs(release, as_released):
    for package in ("vitalward", "vitalward_gateway", "vitalward_services"):
        assert printed(f"import {package}; print({package}.__file__)", as_released).startswith(str(release))


def test_every_name_that_it_exported_or_documented_is_there(release, as_released):
    names = {
        f"vitalward.{name}" for name in printed("from vitalward import __all__ as a; print(*a)", as_released).split()
    }
    manual = "\n".join(page.read_text() for page in (release / "README.md", *release.glob("docs/*.md")))
    for module, imported in re.findall(r"^from (vitalward\S*) import (.+)", manual, re.MULTILINE):
        names |= {f"{module}.{name}" for name in imported.split(", ")}
    names |= set(re.findall(r"\bvitalward(?:\.\w+)+(?=[(`])", manual))
    assert names > {"vitalward.Signal", "vitalward.simulator", "vitalward.shirt.cardiac_output.follow"}
    for name in names:
        resolve_name(name)
