"""A worker that lives on but gets no task. The task broker is replaced, as no real one can be made to do that."""

import os
from types import SimpleNamespace

import pytest
from pydantic import SecretStr

from vitalward_services.settings import Settings
from vitalward_services.store.heartbeats import Part
from vitalward_services.worker import service


def test_worker_exits_when_its_sweeps_vanish_but_not_while_the_task_broker_is_down(monkeypatch):
    outage, attempts = 3 * service.DEAF_AFTER_SWEEPS, []

    def send_wake_up(_app, name):
        attempts.append(name)
        if len(attempts) <= outage:
            raise ConnectionError

    def exit_(status):
        raise SystemExit(status)

    monkeypatch.setattr(service, "celery_app", lambda _: SimpleNamespace(task=lambda **_: id))
    monkeypatch.setattr(service, "send_wake_up", send_wake_up)
    monkeypatch.setattr(service, "SWEEP_EVERY_S", 0)
    monkeypatch.setattr(os, "_exit", exit_)
    worker = service.Worker(Settings.model_construct(database_url=SecretStr("postgresql://unused")), Part.LIVE)
    with pytest.raises(SystemExit, match="1"):
        worker._sweep_forever()
    assert len(attempts) == outage + service.DEAF_AFTER_SWEEPS
