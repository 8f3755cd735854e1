"""Heartbeats in a stretch of stored samples, for marking a waveform."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from vitalward.signals import Signal
from vitalward.wire import US_PER_S
from vitalward_services.api.access.calls import Reader, VisiblePatient
from vitalward_services.api.http.fields import Time, check_order
from vitalward_services.api.http.paging import Page
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.database import to_us
from vitalward_services.store.samples import load_signals

router = APIRouter(tags=["measurements"])

LONGEST = timedelta(minutes=5)
MARGIN_US = 10 * US_PER_S  # the detector judges each beat by those around it

_DETECTING = ThreadPoolExecutor(1, "beats")  # off the thread that delivers alerts


class Beat(BaseModel):
    time: datetime


@router.get("/patients/{patient_id}/beats")
async def list_beats(
    patient: VisiblePatient, call: Reader, from_: Annotated[Time, Query(alias="from")], to: Time
) -> Page[Beat]:
    """The beats in up to five minutes of ECG, PPG or reported intervals. Unreadable stretches have none."""
    check_order(from_, to)
    if to - from_ > LONGEST:
        raise invalid(f"query.to: the limit is {LONGEST.seconds} s after `from`")
    signals = await load_signals(call.db, patient.id, to_us(from_) - MARGIN_US, to_us(to) + MARGIN_US, to_us(from_))
    times_s = await asyncio.get_running_loop().run_in_executor(_DETECTING, _detect, signals) if signals else []
    times = (from_ + timedelta(seconds=time_s) for time_s in times_s)
    return Page(items=[Beat(time=time) for time in times if from_ <= time < to], next=None)


def _detect(signals: list[Signal]) -> list[float]:
    from vitalward.heart.beat_times import beat_times  # loads Numba, which most API processes never need

    return [float(time_s) for time_s in beat_times(signals)]
