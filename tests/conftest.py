import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.needs import PROJECT, need

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The real recordings."""
    folder = Path(os.environ.get("VITALWARD_RECORDINGS", PROJECT.parent / "shared" / "data"))
    need((folder / "mitdb").is_dir(), f"no recordings in {folder}: see docs/accuracy.md")
    return folder
