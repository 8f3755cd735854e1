"""What some tests need from the machine. Absent, they skip with the reason; in CI they fail instead."""

import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).parent.parent


def need(present, reason):
    if present:
        return
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
