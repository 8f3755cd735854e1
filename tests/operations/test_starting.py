"""`vitalward up` and the demo say what they are waiting for, and never claim to be ready when they are not."""

import shutil
import socket
import time
from pathlib import Path

import pytest

from tests.operations.commands import vitalward
from tests.system.harness import Home
from vitalward_services.compiling import turn_to_compile
from vitalward_services.embedded import stack as local
from vitalward_services.embedded.rehearsal import rehearsal
from vitalward_services.settings import Settings, SetupError


def test_start_is_refused_while_the_port_that_gateways_know_is_taken(start):
    stack = start()
    port = Home(stack).gateway["mqtt"]["port"]
    stack.stop()
    with socket.create_server(("127.0.0.1", port)):
        for _ in range(2):  # a refusal must not make it forget the port
            output = vitalward("up", "--data-dir", stack.folder, status=1)
            assert f"port {port} is taken" in output and "EMBEDDED_MQTT_PORT" in output and "Ready" not in output


def test_start_outwaits_the_compiler_and_says_so_but_gives_up_on_anything_else(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(local, "READY_WITHIN_S", 0.5)
    monkeypatch.setattr(local, "PROGRESS_EVERY_S", 0)
    stack, done_at = local.Stack(tmp_path, Settings.model_construct()), time.monotonic() + 1.5
    with turn_to_compile():
        stack._until("the workers", lambda: time.monotonic() > done_at)
    assert "Compiling" in capsys.readouterr().err
    with pytest.raises(SetupError, match="gave up waiting for the workers"):
        stack._until("the workers", lambda: False)


def test_demo_that_cannot_start_keeps_the_logs_that_it_points_to_and_nothing_else():
    class Broken(local.Stack):
        program = ("-c", "raise SystemExit('the cause')")

    with pytest.raises(SetupError, match="stopped while starting") as failure, rehearsal(kind=Broken):
        pass
    log = Path(next(word for word in str(failure.value).split() if word.endswith(".log")))
    assert "the cause" in log.read_text()
    assert list(log.parents[1].iterdir()) == [log.parent]
    shutil.rmtree(log.parents[1])
