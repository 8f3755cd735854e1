import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.faults.trial import Trial
from tests.system.harness import BIN, MosquittoStack

COMMANDS = {"ingest": "ingest", "api": "api", "live": "worker --queue live", "batch": "worker --queue batch"}


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """One for all the faults in turn, so that each finds what the others have left behind."""
    stack = MosquittoStack(tmp_path_factory.mktemp("faults"))
    yield stack
    stack.stop()
    stack.stop_broker()
    stack.receiver.close()


@pytest.fixture
def replicate(stack):
    own = Path(f"/proc/{stack.pid('live')}/environ").read_text().strip("\0").split("\0")
    environment = dict(setting.split("=", 1) for setting in own) | {"VITALWARD_API_PORT": "0"}
    with ExitStack() as cleanup:

        def replicate(part, **settings):
            changed = {f"VITALWARD_{name.upper()}": str(value) for name, value in settings.items()}
            command = [BIN / "vitalward", *COMMANDS[part].split()]
            process = cleanup.enter_context(subprocess.Popen(command, env=environment | changed))
            cleanup.callback(process.kill)
            return process

        yield replicate


@pytest.fixture
def begin(stack):
    trials = []

    def begin(change=None):
        trials.append(Trial(stack, change))
        return trials[-1]

    yield begin
    for trial in trials:
        trial.close()
