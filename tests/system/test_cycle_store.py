"""Stored beats and breaths, through their door."""

from uuid import uuid4

import numpy as np
import pytest
from sqlalchemy import text

from tests.system.test_growth import in_transaction
from vitalward.signals import SignalKind
from vitalward.vocabulary import Cycle, Piece
from vitalward_services.store import cycles

pytestmark = pytest.mark.on("embedded")

ORIGIN_S = 1_750_003_200


def piece(end_s, before_s, source="ecg", kind=SignalKind.ECG, quality=1.0):
    times_s = end_s - np.array(before_s, dtype=float)
    return Piece(Cycle.BEAT, source, kind, end_s, times_s, np.broadcast_to(quality, len(times_s)))


def write(stack, patient_id, *pieces, **options):
    in_transaction(stack, cycles.write, found=[(patient_id, ORIGIN_S, each) for each in pieces], **options)


def recent(stack, patient_id):
    found = in_transaction(stack, cycles.recent_beats, wanted=[(patient_id, ORIGIN_S, ORIGIN_S + 300)])
    return sorted((each.source, each.times_s.tolist()) for each in found[patient_id])


def test_last_five_minutes_come_back_to_a_microsecond_and_no_doubtful_beat_becomes_trusted(stack):
    one, other, nobody = uuid4(), uuid4(), uuid4()
    before_s, quality = [30.9999994, 12.3456789, 0.5, -0.9999996], [0.0, 0.7999, 0.8, 1.0]
    write(stack, one, *(piece(end_s, before_s, quality=quality) for end_s in range(3600, 4000, 30)))
    write(stack, other, piece(30, []))

    wanted = [(one, ORIGIN_S + 3600, ORIGIN_S + 3930), *((each, ORIGIN_S, ORIGIN_S + 60) for each in (other, nobody))]
    found = in_transaction(stack, cycles.recent_beats, wanted=wanted)

    assert [each.end_s for each in found[one]] == list(range(60, 331, 30))
    assert found[one][0].times_s == pytest.approx(60 - np.array(before_s), abs=5e-7, rel=0)
    assert found[one][0].quality.tolist() == [0.0, 0.799, 0.8, 1.0]
    assert ([len(each.times_s) for each in found[other]], found[nobody]) == ([0], [])


def test_later_piece_replaces_the_earlier_whichever_queue_found_it_and_whichever_coils(stack):
    patient_id = uuid4()
    write(stack, patient_id, piece(30, [1]), piece(30, [2]), piece(30, [3], "ppg"), piece(30, [4], "c1", SignalKind.MI))
    assert recent(stack, patient_id) == [("c1", [26]), ("ecg", [28]), ("ppg", [27])]
    write(stack, patient_id, piece(30, [5]), piece(30, [6], "c2+c3", SignalKind.MI), by_batch=True)
    assert recent(stack, patient_id) == [("c2+c3", [24]), ("ecg", [25]), ("ppg", [27])]
    write(stack, patient_id, piece(30, [7]))
    assert recent(stack, patient_id) == [("c2+c3", [24]), ("ecg", [23]), ("ppg", [27])]


def test_batch_worker_that_hangs_holds_up_no_live_write(stack):
    patient_id = uuid4()
    found = [(patient_id, ORIGIN_S, piece(30, [1]))]
    write(stack, patient_id, piece(30, [2]))

    async def while_hung(batch):
        await cycles.take_back(batch, patient_id, lambda own: own.c.source == "ecg")
        await cycles.write(batch, found, by_batch=True)
        async with batch.engine.begin() as live:
            await live.execute(text("SET LOCAL lock_timeout = '1s'"))
            await cycles.write(live, [(patient_id, ORIGIN_S, piece(30, [3]))])

    in_transaction(stack, while_hung)
    assert recent(stack, patient_id) == [("ecg", [27])]
