"""What the database holds after a run, set against what was sent. Nothing here asks the analysis what is right."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from itertools import chain
from uuid import UUID

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward.signals import SignalKind
from vitalward.vocabulary import Metric
from vitalward.wire import US_PER_S, Channel
from vitalward.wire.profiles import PROFILES
from vitalward_services.bench import ward
from vitalward_services.bench.ward import Patient
from vitalward_services.store import totals, vitals
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.samples import block_bytes, stored, unpack_rows
from vitalward_services.store.tables import blocks, nights
from vitalward_services.worker.upkeep.compaction import compact_oldest

COMPACT_FOR_S, LOOK_AGAIN_S = 10.0, 2.0
_BEATS = {SignalKind.ECG, SignalKind.PPG, SignalKind.RR_INTERVAL}
_VARIABILITY = (Metric.SDNN, Metric.RMSSD, Metric.PNN50, Metric.LF_POWER, Metric.HF_POWER)
# For each metric: the kinds of signal that give it, how often, and how many seconds of signal its first value needs.
DUE = {
    Metric.HEART_RATE: ({*_BEATS, SignalKind.MI, SignalKind.HEART_RATE}, 2, 10),
    Metric.RESPIRATION_RATE: ({SignalKind.ECG, SignalKind.EFFORT, SignalKind.MI}, 2, 30),
    Metric.SPO2: ({SignalKind.SPO2}, 2, 3),
    **dict.fromkeys(_VARIABILITY, (_BEATS, 60, 300)),
}


def due_vitals(patient: Patient, start_s: int, seconds: int) -> dict[tuple[str, int], bool]:
    """Each metric and time that must be stored, and whether with a value. Otherwise a reason for none will do."""
    kinds = {channel.kind for channel in PROFILES[patient.story.profile].values()}
    is_steady = patient.story.new_rate is None and not patient.story.noisy
    return {
        (metric, time_s): is_steady and time_s > start_s + 1 + window_s
        for metric, (sources, every_s, window_s) in DUE.items()
        if kinds & sources
        for time_s in range(start_s + 2, start_s + seconds + 1)  # the first chunk starts anywhere in its second
        if time_s % every_s == 0
    }


async def count_vitals(
    engine: AsyncEngine, patients: Sequence[Patient], start_s: int, seconds: int, until_s: float
) -> tuple[int, int]:
    """The vitals that are due, and those of them that are missing. Late ones are waited for up to `until_s`."""
    period = from_us(start_s * US_PER_S), from_us((start_s + seconds + 1) * US_PER_S)

    async def count_missing(db: Db, patient: Patient) -> int:
        rows = await db.execute(vitals.windows(UUID(patient.id), None, *period, include_missing=True))
        found = {(row.metric, round(row.time.timestamp())): row.value for row in rows}
        due = due_vitals(patient, start_s, seconds)
        return sum(key not in found or (needs_value and found[key] is None) for key, needs_value in due.items())

    lacking = patients
    while True:
        is_last = time.time() >= until_s
        async with engine.connect() as db:
            missing = [await count_missing(db, patient) for patient in lacking]
        lacking = [patient for patient, count in zip(lacking, missing, strict=True) if count]
        if is_last or not lacking:
            return sum(len(due_vitals(patient, start_s, seconds)) for patient in patients), sum(missing)
        await asyncio.sleep(LOOK_AGAIN_S)


async def compare_samples(
    engine: AsyncEngine, patients: Sequence[Patient], sent: Sequence[int], start_s: int, seconds: int
) -> tuple[int, int]:
    """How many of the chunks that each patient has `sent` are not stored, and how many stored samples are wrong."""
    lost = wrong = 0
    for patient, count in zip(patients, sent, strict=True):
        own = (stored.c.patient_id == UUID(patient.id), stored.c.device_id == UUID(patient.device_id))
        async with engine.connect() as db:
            rows = (await db.execute(select(stored).where(*own))).all()
        unseen = dict(chain(ward.live_chunks(patient, start_s, seconds), ward.uploaded_chunks(patient, start_s)))
        lost += count
        for chunk in unpack_rows(rows).values():
            channels = unseen.pop(chunk.start_us, {})  # none for a second copy, or for a time that was never sent
            lost -= bool(channels)
            wrong += _count_wrong(channels, chunk.channels)
    return lost, wrong


def _count_wrong(sent: Mapping[str, Channel], kept: Mapping[str, Channel]) -> int:
    """All of a channel count if its rate or length differs, or if only one side has it."""
    wrong = 0
    for name in sent.keys() | kept.keys():
        one, other = (side.get(name, Channel(0, np.zeros(0))) for side in (sent, kept))
        if one.rate_hz != other.rate_hz or len(one.samples) != len(other.samples):
            wrong += max(len(one.samples), len(other.samples))
        elif one.samples.tobytes() != other.samples.tobytes():
            wrong += int(np.sum((one.samples != other.samples) & ~(np.isnan(one.samples) & np.isnan(other.samples))))
    return wrong


async def compact(engine: AsyncEngine) -> float | None:
    """Compacts for a while, and gives the bytes that a sample then takes on disk, with rows and indexes."""
    until, more = time.monotonic() + COMPACT_FOR_S, True
    while more and time.monotonic() < until:
        async with engine.begin() as db:
            more = await compact_oldest(db, after_s=-3600)
    async with engine.begin() as db:
        compacted = await db.scalar(select(func.sum(blocks.c.sample_count)))
        return round(await block_bytes(db) / compacted, 3) if compacted else None


async def count_batch_work(engine: AsyncEngine) -> dict[str, int]:
    """The seconds whose vitals a worker that was behind left for later, and the nights that are scored."""
    async with engine.connect() as db:
        return {
            "seconds_put_off": round((await totals.read(db))[totals.Total.SECONDS_PUT_OFF]),
            "nights_scored": await db.scalar(select(func.count()).select_from(nights)) or 0,
        }
