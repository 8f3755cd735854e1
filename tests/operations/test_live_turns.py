"""The order in which a live worker that is behind serves its patients. It runs here, beside a stack's stopped one."""

import asyncio

from tests.system.database import execute
from tests.system.harness import Home, ecg, even_now, frozen
from vitalward.monitoring import monitor
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.store.database import open_database
from vitalward_services.worker.live import context, turns


def test_patient_near_an_alarm_is_in_the_first_commit_of_a_busy_round_and_nobody_is_left_out(start, monkeypatch):
    monkeypatch.setattr(turns, "PATIENTS_PER_COMMIT", 1)
    monkeypatch.setattr(context, "RESTLESS_S", 600)
    stack = start()
    homes = sorted((Home(stack).connect() for _ in range(4)), key=lambda home: home.patient_id)
    engine = open_database(settings_of_running(stack.folder))
    worker = turns.LiveAnalysis(engine)
    with frozen(stack.pid("live")), asyncio.Runner() as runner:
        monitor.warm_up()
        start_s, waves = even_now() - 24, [ecg((36, 80))] * 3 + [ecg((12, 80), (24, 125))]
        thirds = [home.chunks(start_s, wave, length_s=12) for home, wave in zip(homes, waves, strict=True)]
        for third in range(3):
            for home, chunks in zip(homes, thirds, strict=True):
                home.stream([chunks[third]])
            worker._round_s = 1.0
            runner.run(worker._go_round(*turns.HALVES[::2]))
        runner.run(engine.dispose())
        served = execute(stack, "SELECT cursor_s, rank() OVER (ORDER BY advanced_at) FROM monitors ORDER BY patient_id")
    assert [tuple(row) for row in served] == [(start_s + 36, rank) for rank in (1, 3, 4, 1)]
