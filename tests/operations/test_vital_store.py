"""Packed vitals against plain dictionaries, on one PostgreSQL with no services."""

import asyncio
import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from uuid import UUID, uuid4

import pytest
from sqlalchemy import func, literal, select, text

from vitalward.vocabulary import Metric, Reason, Vital
from vitalward_services.embedded.folder import database_alone
from vitalward_services.operations.catalogue import migrate_to
from vitalward_services.settings import Settings
from vitalward_services.store import vitals
from vitalward_services.store.database import batch_lock, lock, migrate, run_with_database
from vitalward_services.worker.upkeep.packing import Packing
from vitalward_services.worker.upkeep.partitions import add_partitions
from vitalward_services.worker.upkeep.retention import delete_expired

MONTH = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
START = MONTH - timedelta(minutes=10)  # so that what follows lies in two partitions
METRICS = (Metric.HEART_RATE, Metric.SPO2)
FAR = timedelta(days=5000)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with database_alone(tmp_path_factory.mktemp("server"), Settings()) as found:
        yield found


@pytest.fixture
def run(server):
    """Runs work on a database of its own, with nothing in it."""
    name = f"test{uuid4().hex}"

    async def create(engine):
        async with engine.execution_options(isolation_level="AUTOCOMMIT").connect() as db:
            await db.execute(text(f"CREATE DATABASE {name}"))

    run_with_database(server, create)
    own = Settings(database_url=server.secret("database_url").removesuffix("postgres") + name)
    return lambda work: run_with_database(own, work)


async def migrate_with(engine, *patient_ids):
    await migrate(engine)
    async with engine.begin() as db:
        enrol = text("INSERT INTO patients (id, name, time_zone) VALUES (:id, '', 'UTC')")
        await db.execute(enrol, [{"id": patient_id} for patient_id in patient_ids])


def made_up(rng, times_s, metric):
    def one(time_s):
        source = rng.choice(["ecg", "ecg", 'coil1+Zoë "{,}"', "NULL"])
        if rng.random() < 0.2:
            return Vital(time_s, metric, None, 0.0, source, rng.choice(list(Reason)))
        return Vital(time_s, metric, rng.uniform(30, 200), rng.random(), source)

    return [one(time_s) for time_s in times_s]


def rows_of(found, start=START):
    return {(v.metric, start + timedelta(seconds=v.time_s)): (v.value, v.quality, v.source, v.reason) for v in found}


async def write(db, patient_id, found, start=START):
    await vitals.write(db, [vitals.Measured(patient_id, int(start.timestamp()), found)])
    return rows_of(found, start)


async def read(db, patient_id):
    rows = (await db.execute(vitals.windows(patient_id, include_missing=True))).all()
    found = {(row.metric, row.time): (row.value, row.quality, row.source, row.reason) for row in rows}
    assert len(found) == len(rows)
    return found


async def trend(db, patient_id, metric, from_, to):
    each = vitals.sums_by_minute([patient_id], metric, from_, to).subquery().c
    minute = func.date_trunc("minute", each.time).label("minute")
    query = select(minute, func.sum(each.count), func.sum(each.total), func.min(each.low), func.max(each.high))
    return {minute: tuple(sums) for minute, *sums in await db.execute(query.group_by("minute"))}


def trend_of(truth, metric, from_, to):
    minutes = defaultdict(list)
    for (own, time), (value, *_) in truth.items():
        if own == metric and from_ <= time < to and value is not None:
            minutes[time.replace(second=0, microsecond=0)].append(value)
    return {at: (len(own), pytest.approx(sum(own)), min(own), max(own)) for at, own in minutes.items()}


async def check_readers(db, patient_id, truth, rng):
    assert await read(db, patient_id) == truth
    for metric in METRICS:
        from_, to = sorted(START + timedelta(seconds=rng.randrange(-20, 1300)) for _ in "ab")
        assert await trend(db, patient_id, metric, from_, to) == trend_of(truth, metric, from_, to)

        times = sorted(time for own, time in truth if own == metric and time < to)
        last = (await db.execute(vitals.last_window(literal(patient_id), literal(metric.value), literal(to)))).all()
        assert [row[2:] for row in last] == [(time, *truth[metric, time]) for time in times[-1:]]

        with_values = [time for time in times if time >= from_ and truth[metric, time][0] is not None]
        for newest_first in (False, True):
            page = vitals.in_order(vitals.windows(patient_id, metric, from_, to), newest_first=newest_first).limit(170)
            assert [row.time for row in await db.execute(page)] == sorted(with_values, reverse=newest_first)[:170]


@pytest.mark.parametrize("seed", range(4))
def test_any_history_of_writing_packing_and_taking_back_reads_as_written(run, seed):
    rng, truths = random.Random(seed), {uuid4(): {}, uuid4(): {}}

    async def work(engine):
        await migrate_with(engine, *truths)
        for _ in range(60):
            (patient_id, truth), metric = rng.choice(list(truths.items())), rng.choice(METRICS)
            first_s, last_s = sorted(rng.randrange(0, 1200, 2) for _ in "ab")
            first, last = (START + timedelta(seconds=each) for each in (first_s, last_s))
            async with engine.begin() as db:
                if (luck := rng.random()) < 0.45:
                    times_s = range(first_s, last_s, rng.choice([2, 2, 60]))
                    truth |= await write(db, patient_id, made_up(rng, times_s, metric))
                elif luck < 0.5:
                    truth |= await write(db, patient_id, made_up(rng, [first_s + 1.000001], metric))
                elif luck < 0.85:
                    await vitals.pack(db, list(truths), but_for=rng.choice([(first, last), (first, first)]))
                else:
                    await vitals.take_back(db, patient_id, first, last, lambda own: own.c.source == "ecg", [metric])
                    for (own, time), (_, _, source, _) in list(truth.items()):
                        if own == metric and first < time <= last and source == "ecg":
                            del truth[own, time]
                await check_readers(db, patient_id, truth, rng)

    run(work)


def test_a_hung_batch_worker_holds_up_no_write_of_the_same_windows(run):
    rng, patient_id = random.Random(0), uuid4()

    def again():
        return made_up(rng, range(0, 400, 2), Metric.HEART_RATE)

    async def work(engine):
        await migrate_with(engine, patient_id)
        async with engine.begin() as db:
            await write(db, patient_id, again())
            await vitals.pack(db, [patient_id])
            await write(db, patient_id, again())
        async with engine.begin() as batch:
            await write(batch, patient_id, again())
            await Packing().pack_some(batch)
            await vitals.take_back(batch, patient_id, START, START + FAR)
            await add_partitions(batch)
            async with engine.begin() as live:
                await live.execute(text("SET LOCAL lock_timeout = '1ms'"))
                truth = await write(live, patient_id, again())
        async with engine.begin() as db:
            await check_readers(db, patient_id, truth, rng)
            await vitals.pack(db, [patient_id])
            await check_readers(db, patient_id, truth, rng)

    run(work)


def test_upkeep_packs_all_but_the_block_under_way_and_the_patient_whom_another_has(run):
    now, (busy, *others) = datetime.now(UTC), [UUID(int=n) for n in range(450)]
    found = made_up(random.Random(0), [-600, 60, 86_400], Metric.SPO2)

    async def work(engine):
        await migrate(engine)
        async with engine.begin() as db:
            await vitals.write(db, [vitals.Measured(id_, int(now.timestamp()), found) for id_ in (busy, *others)])
        packing, goes_on = Packing(), True
        async with engine.begin() as other_worker:
            await lock(other_worker, batch_lock(busy))
            while goes_on:
                async with engine.begin() as db:
                    goes_on = await asyncio.wait_for(packing.pack_some(db), 30)
            return await vitals.count_unpacked(other_worker, but_for=(now, now))

    assert run(work) == {busy: 3} | dict.fromkeys(others, 1)


def test_sums_outlive_their_vitals_also_when_a_late_one_joins_their_block(run):
    rng, patient_id, start = random.Random(0), uuid4(), MONTH - timedelta(days=90)
    period = (start - vitals.MINUTE, MONTH)

    async def work(engine):
        await migrate_with(engine, patient_id)
        async with engine.begin() as db:
            truth = await write(db, patient_id, made_up(rng, range(0, 200, 2), Metric.SPO2), start)
            await vitals.pack(db, [patient_id])
            while await delete_expired(db, Settings(keep_vitals_days=30)):
                pass
            assert await read(db, patient_id) == {}
            truth |= await write(db, patient_id, made_up(rng, range(240, 260, 2), Metric.SPO2), start)
            await vitals.pack(db, [patient_id])
            assert await trend(db, patient_id, Metric.SPO2, *period) == trend_of(truth, Metric.SPO2, *period)

    run(work)


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_page_unpacks_its_own_blocks_and_not_the_whole_history(run, newest_first):
    patient_id = uuid4()

    async def work(engine):
        await migrate(engine)
        async with engine.begin() as db:
            await write(db, patient_id, made_up(random.Random(0), range(-45_000, 45_000, 2), Metric.SPO2))
            await vitals.pack(db, [patient_id])
            await db.execute(text("ANALYZE"))
        await engine.dispose()  # a new session has counted nothing yet
        async with engine.begin() as db:
            page = vitals.in_order(vitals.windows(patient_id, Metric.SPO2), newest_first=newest_first)
            await db.execute(page.limit(1001))
            probes = "SELECT seq_scan + idx_scan FROM pg_stat_xact_user_tables WHERE relname = 'vitals'"
            return await db.scalar(text(probes))  # one for each block that is unpacked

    assert 8 <= run(work) <= 15


def test_the_migration_carries_over_every_released_row_and_sum(run):
    rng, patient_id, truth = random.Random(0), uuid4(), {}
    for start in (START - FAR, START, START + timedelta(days=45), START + FAR):
        for metric, step_s in zip(METRICS, (2, 60), strict=True):
            truth |= rows_of(made_up(rng, [*range(0, 1250, step_s), 1.000001], metric), start)
    expired = rows_of(made_up(rng, range(0, 120, 2), Metric.SPO2), START - timedelta(days=400))
    cursor = START + timedelta(seconds=1248)
    names = ("metric", "time", "value", "quality", "source", "reason")
    rows = [dict(zip(names, key + row, strict=True), id=patient_id) for key, row in (truth | expired).items()]

    async def as_released(db):
        await migrate_to(db, "0009")
        month = (MONTH + timedelta(days=32)).replace(day=1)
        bounds = f"FROM ('{month}') TO ('{(month + timedelta(days=32)).replace(day=1)}')"
        await db.exec_driver_sql(f"CREATE TABLE vitals_{month:%Y_%m} PARTITION OF vitals FOR VALUES {bounds}")
        await db.execute(
            text("INSERT INTO vitals VALUES (:id, :metric, :time, :value, :quality, :source, :reason)"), rows
        )
        for statement in (
            "INSERT INTO patients (id, name, time_zone) VALUES (:id, 'Old', 'UTC')",
            "INSERT INTO monitors (patient_id, cursor_s) VALUES (:id, :cursor_s)",
            "INSERT INTO vital_minutes SELECT patient_id, metric, date_trunc('minute', time), count(value), sum(value),"
            " min(value), max(value) FROM vitals WHERE date_trunc('minute', time) <> :under_way GROUP BY 1, 2, 3",
            "DELETE FROM vitals WHERE time = ANY(:expired)",
        ):
            given = {"cursor_s": int(cursor.timestamp()), "under_way": cursor.replace(second=0)}
            await db.execute(text(statement), given | {"id": patient_id, "expired": [time for _, time in expired]})

    async def by_partition(db, table, count):
        query = f"SELECT replace(tableoid::regclass::text, '{table}', ''), {count} FROM {table} GROUP BY 1"
        return dict((await db.execute(text(query))).all())

    async def work(engine):
        async with engine.begin() as db:
            await as_released(db)
            before = await by_partition(db, "vitals", "count(*)")
        await migrate(engine)
        async with engine.begin() as db:
            assert len(before) == 4 and await by_partition(db, "vital_blocks", "sum(cardinality(value))") == before
            await check_readers(db, patient_id, truth, rng)
            for metric in METRICS:
                period = (START - 2 * FAR, START + 2 * FAR)
                assert await trend(db, patient_id, metric, *period) == trend_of(truth | expired, metric, *period)

    run(work)
