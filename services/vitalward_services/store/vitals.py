"""The one door to stored vitals.

Writers only add rows to `vitals`. Upkeep moves those into blocks, and sums up their minutes so that a trend of days
reads few rows. Readers see both tables in one statement.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    CompoundSelect,
    Interval,
    Select,
    Table,
    and_,
    column,
    delete,
    exists,
    func,
    literal,
    literal_column,
    null,
    select,
    text,
    true,
    union,
    union_all,
)
from sqlalchemy.dialects.postgresql import array

from vitalward.vocabulary import Metric, Vital
from vitalward.wire import US_PER_S
from vitalward_services.store import digests, filed
from vitalward_services.store.database import Db, among, batch_lock, lock
from vitalward_services.store.tables.columns import Time
from vitalward_services.store.tables.vitals import vital_blocks, vital_minutes, vitals

Moment = datetime | ColumnElement[datetime]
Windows = Select[*tuple[Any, ...]]

# For upkeep that needs no more than their `patient_id` and `time`.
UNPACKED, BLOCKS, SUMS = vitals, vital_blocks, vital_minutes
OFFERED = (Metric.HEART_RATE, Metric.RESPIRATION_RATE, Metric.SPO2, Metric.SDNN)  # to hospitals, who hear of revisions
MINUTE = timedelta(minutes=1)
_EPOCH = datetime.fromtimestamp(0, UTC)
_FIELDS = ("value", "quality", "source", "reason")
_BLOCK = literal_column("interval '5 min'", Interval)
_EVEN_SECONDS = "ARRAY(SELECT generate_series({0}, {0} + interval '298 s', '2 s'))"  # of the block that starts then
_TIMES = f"coalesce(vital_blocks.times, {_EVEN_SECONDS.format('vital_blocks.time')})"


class Measured(NamedTuple):
    patient_id: UUID
    origin_s: int  # since 1970; the vitals' times count from it
    vitals: Iterable[Vital]


def minute_of(time: datetime) -> datetime:
    return time - (time - _EPOCH) % MINUTE


def _start_of(length: timedelta | ColumnElement[Any], time: Moment) -> ColumnElement[datetime]:
    return func.date_bin(length, time, literal_column("timestamptz 'epoch'"), type_=Time)


# Reading. A row of `vitals` is read as a block of one window, which hides what was written for that time before.

_stored = union_all(
    select(
        *vital_blocks.c["patient_id", "metric", "time"],
        vital_blocks.c.time.label("block"),
        (vital_blocks.c.time + _BLOCK).label("end"),
        literal_column("-1::bigint", BigInteger).label("id"),
        literal_column(_TIMES).label("times"),
        *vital_blocks.c[*_FIELDS, "changed_at"],
    ),
    select(
        *vitals.c["patient_id", "metric", "time"],
        _start_of(_BLOCK, vitals.c.time),
        vitals.c.time,
        vitals.c.id,
        *(array([each]) for each in vitals.c["time", *_FIELDS]),
        null(),
    ),
).subquery("stored")
CHANGED_AT = _stored.c.changed_at  # a column for `windows`. It is null until they are packed.
_newer = select(vitals.c.time).where(
    vitals.c.patient_id == _stored.c.patient_id,
    vitals.c.metric == _stored.c.metric,
    vitals.c.time.between(_stored.c.time, _stored.c.end),
    vitals.c.id > _stored.c.id,
)
_hidden = func.array(_newer.correlate(_stored).scalar_subquery()).label("hidden")
# OFFSET, and unnesting these times, keep it to one probe for each block and not for each window.
_probed = select(_stored.c.times, _hidden).correlate(_stored).offset(literal_column("0")).lateral("probed")
_each = (
    func.unnest(_probed.c.times, *_stored.c[_FIELDS])
    .table_valued(*(column(each.name, each.type) for each in vitals.c["time", *_FIELDS]))
    .render_derived("each")
)
_WINDOWS = (
    select(_stored.c.patient_id, _stored.c.metric, _each)
    .select_from(_stored.join(_probed, true()).join(_each, true()))
    .where(_each.c.time != func.all(_probed.c.hidden))
)


def windows(
    patient_id: UUID | ColumnElement[UUID],
    metric: Metric | None = None,
    from_: Moment | None = None,
    to: Moment | None = None,
    *,
    include_missing: bool = False,
) -> Windows:
    """Rows of `patient_id`, `metric`, `time`, `value`, `quality`, `source` and `reason`; `to` is left out.

    Narrow their times with `during`, and sort them with `in_order`: otherwise every block is unpacked.
    """
    return _WINDOWS.where(
        _stored.c.patient_id == patient_id,
        _stored.c.metric.in_(Metric) if metric is None else _stored.c.metric == metric,
        during(from_, to),
        true() if include_missing else _each.c.value.is_not(None),
    )


def during(from_: Moment | None, to: Moment | None) -> ColumnElement[bool]:
    """A condition on `windows`; `to` is left out."""
    which = [] if from_ is None else [_stored.c.time >= _start_of(_BLOCK, from_), _each.c.time >= from_]
    which += [] if to is None else [_stored.c.time < to, _each.c.time < to]
    return and_(true(), *which)


def in_order(some: Windows, *, newest_first: bool = False) -> Windows:
    """`windows` by time."""
    return some.order_by(*(key.desc() if newest_first else key for key in (_stored.c.block, _each.c.time)))


def last_window(patient_id: ColumnElement[UUID], metric: ColumnElement[str], to: ColumnElement[datetime]) -> Windows:
    """The last of `windows`, with or without a value. It unpacks nothing, as the ward asks for thousands at once."""

    def last_in(table: Table, *columns: ColumnElement[Any]) -> Windows:
        own = (table.c.patient_id == patient_id, table.c.metric == metric, table.c.time < to)
        return select(*columns).where(*own).order_by(table.c.time.desc()).limit(1).correlate_except(table)

    unpacked = last_in(vitals, *vitals.c).order_by(vitals.c.id.desc())
    newest_block = last_in(vitals, _start_of(_BLOCK, vitals.c.time)).scalar_subquery()
    times = literal_column(f"({_TIMES})", ARRAY(Time))
    place = func.width_bucket(to - timedelta.resolution, times)
    picked = (each[place] for each in (times, *vital_blocks.c[_FIELDS]))
    packed = last_in(vital_blocks, *vital_blocks.c["patient_id", "metric"], *picked, literal(-1)).where(
        vital_blocks.c.time >= func.coalesce(newest_block, literal_column("'-infinity'")),
        func.coalesce(vital_blocks.c.times[1], vital_blocks.c.time) < to,
    )
    both = union_all(unpacked, packed).lateral().c
    return select(*both["patient_id", "metric", "time", *_FIELDS]).order_by(both.time.desc(), both.id.desc()).limit(1)


def sums(patient_ids: list[UUID], metric: Metric, from_: Moment, to: Moment) -> Windows:
    """Rows of `patient_id`, `time`, `count`, `total`, `low` and `high`: each value as a sum of one."""
    value = _each.c.value
    each = (literal(1).label("count"), value.label("total"), value.label("low"), value.label("high"))
    within = (among(_stored.c.patient_id, patient_ids), _stored.c.metric == metric, during(from_, to))
    return _WINDOWS.with_only_columns(_stored.c.patient_id, _each.c.time, *each).where(*within, value.is_not(None))


def sums_by_minute(patient_ids: list[UUID], metric: Metric, from_: datetime, to: datetime) -> CompoundSelect[Any]:
    """Whole minutes from their sums. The values themselves at both ends, and in minutes that wait to be packed."""
    first = minute_of(from_) + MINUTE
    end = max(first, minute_of(to))

    def within(table: Table) -> ColumnElement[bool]:
        own = table.c
        return and_(among(own.patient_id, patient_ids), own.metric == metric, own.time >= first, own.time < end)

    waiting = select(vitals.c.patient_id, _start_of(MINUTE, vitals.c.time).label("time"))
    unsummed = waiting.where(within(vitals)).distinct().cte()
    minutes = vital_minutes.c
    whole = select(*minutes["patient_id", "time", "count", "total", "low", "high"]).where(
        within(vital_minutes),
        minutes.count > 0,
        ~exists().where(unsummed.c.patient_id == minutes.patient_id, unsummed.c.time == minutes.time),
    )
    its_values = sums(patient_ids, metric, unsummed.c.time, unsummed.c.time + MINUTE)
    newest = its_values.where(_stored.c.patient_id == unsummed.c.patient_id).offset(0).lateral()  # one probe each
    return union_all(
        sums(patient_ids, metric, from_, min(first, to)),
        whole,
        select(newest).select_from(unsummed).join(newest, true()),
        sums(patient_ids, metric, end, to),
    )


def summed_minutes(patient_ids: Sequence[UUID], from_: datetime, until: datetime) -> CompoundSelect[Any]:
    """The minutes that have a sum, or are about to. It outlives their vitals."""
    times = {vital_minutes: vital_minutes.c.time, vitals: _start_of(MINUTE, vitals.c.time)}
    return union(
        *(
            select(time, table.c.patient_id).where(
                among(table.c.patient_id, patient_ids), table.c.metric.in_(Metric), time.between(from_, until)
            )
            for table, time in times.items()
        )
    )


def sums_between(patient_id: UUID, metrics: Sequence[Metric], edges: Sequence[datetime]) -> Windows:
    """For each metric and each `place` between two edges, from 0: its `minutes` with a value, and their sums."""
    own = vital_minutes.c
    place = (func.width_bucket(own.time, literal(list(edges), ARRAY(Time))) - 1).label("place")
    mean = (func.sum(own.total) / func.sum(own["count"])).label("mean")
    named = (mean, func.min(own.low).label("low"), func.max(own.high).label("high"), func.count().label("minutes"))
    within = (own.patient_id == patient_id, own.metric.in_(metrics), own.time >= edges[0], own.time < edges[-1])
    return select(own.metric, place, *named).where(*within, own["count"] > 0).group_by(own.metric, "place")


def expired(before: datetime) -> ColumnElement[bool]:
    """A condition on BLOCKS. No block reaches across `before`, which is the start of a day."""
    return vital_blocks.c.metric.in_(Metric) & (vital_blocks.c.time < before)


# Writing

_WRITE = text("""
INSERT INTO vitals (patient_id, metric, time, value, quality, source, reason)
SELECT unnest(CAST(:patient_ids AS uuid[])), unnest(CAST(:metrics AS text[])),
       timestamptz 'epoch' + unnest(CAST(:times_us AS bigint[])) * interval '1 us',
       unnest(CAST(:values AS float8[])), unnest(CAST(:qualities AS float8[])),
       unnest(CAST(:sources AS text[])), unnest(CAST(:reasons AS text[]))
""")
_UNNESTED = f"unnest({_TIMES}, vital_blocks.value, vital_blocks.quality, vital_blocks.source, vital_blocks.reason)"
_PACK = text(f"""
WITH moved AS (
    DELETE FROM vitals WHERE patient_id = ANY(:patient_ids) AND NOT (time >= :kept_from AND time < :kept_to)
    RETURNING date_bin('5 min', time, 'epoch') AS block, *
), before AS (
    SELECT block, patient_id, metric, old.*, -1 FROM (SELECT DISTINCT patient_id, metric, block FROM moved) own,
    LATERAL (
        SELECT each.* FROM vital_blocks, {_UNNESTED} each(time, value, quality, source, reason)
        WHERE (patient_id, metric, vital_blocks.time) = (own.patient_id, own.metric, own.block) OFFSET 0
    ) old
), merged AS (
    SELECT DISTINCT ON (patient_id, metric, block, time) * FROM (TABLE moved UNION ALL TABLE before) old_and_new
    ORDER BY patient_id, metric, block, time, id DESC
), revised AS (
    INSERT INTO filed (patient_id, code, start, "end", details)
    SELECT patient_id, metric, time, time, '{{}}' FROM (
        SELECT patient_id, metric, time, value FROM before WHERE value IS NOT NULL AND metric = ANY(:offered)
        EXCEPT SELECT patient_id, metric, time, value FROM merged
        WHERE (patient_id, metric, block) IN (SELECT patient_id, metric, block FROM before)
    ) replaced
    ON CONFLICT (patient_id, code, start) DO UPDATE SET changed_at = clock_timestamp()
), asked AS (
    INSERT INTO digest_requests (patient_id, time, due_at)
    SELECT patient_id, min(time), least(date_bin('1 hour', min(time), 'epoch'), now()) + interval '66 min'
    FROM moved GROUP BY patient_id, date_bin('15 min', time, 'epoch')
), summed AS (
    INSERT INTO vital_minutes
    SELECT patient_id, metric, date_bin('1 min', time, 'epoch'), count(value), sum(value), min(value), max(value)
    FROM merged GROUP BY 1, 2, 3 HAVING max(id) >= 0
    ON CONFLICT (patient_id, metric, time) DO UPDATE
    SET (count, total, low, high) = (excluded.count, excluded.total, excluded.low, excluded.high)
)
INSERT INTO vital_blocks
SELECT patient_id, metric, block, nullif(array_agg(time ORDER BY time), {_EVEN_SECONDS.format("block")}),
       array_agg(value ORDER BY time), array_agg(quality ORDER BY time),
       array_agg(source ORDER BY time), array_agg(reason ORDER BY time), clock_timestamp()
FROM merged GROUP BY 1, 2, 3
ON CONFLICT (patient_id, metric, time) DO UPDATE SET (times, value, quality, source, reason, changed_at) =
    (excluded.times, excluded.value, excluded.quality, excluded.source, excluded.reason, excluded.changed_at)
""")
# With an id below that of any write, as they are older.
_UNPACK = text(f"""
WITH gone AS (
    DELETE FROM vital_blocks WHERE patient_id = :patient_id AND metric = ANY(:metrics)
    AND time BETWEEN date_bin('5 min', CAST(:after AS timestamptz), 'epoch') AND :until RETURNING *
)
INSERT INTO vitals SELECT patient_id, metric, each.*, 0 FROM gone AS vital_blocks, {_UNNESTED} each
""")


async def write(db: Db, measured: Iterable[Measured]) -> None:
    """A window that is analysed again, with samples that came late, replaces what was there. This waits for nobody."""
    rows = [
        (id_, v.metric, origin_s * US_PER_S + round(v.time_s * US_PER_S), v.value, v.quality, v.source, v.reason)
        for id_, origin_s, found in measured
        for v in found
    ]
    if rows:
        names = ("patient_ids", "metrics", "times_us", "values", "qualities", "sources", "reasons")
        await db.execute(_WRITE, dict(zip(names, zip(*rows, strict=True), strict=True)))


def block_of(time: datetime) -> datetime:
    return time - (time - _EPOCH) % (5 * MINUTE)


async def count_unpacked(db: Db, but_for: tuple[datetime, datetime]) -> dict[UUID, int]:
    """For each patient who has any."""
    due = (vitals.c.time < but_for[0]) | (vitals.c.time >= but_for[1])
    counts = select(vitals.c.patient_id, func.count()).where(due).group_by(vitals.c.patient_id)
    return dict((await db.execute(counts)).all())


async def pack(db: Db, patient_ids: Sequence[UUID], but_for: tuple[datetime, datetime] = (_EPOCH, _EPOCH)) -> None:
    """Move vitals into their blocks, and sum up their minutes afresh. Hold each patient's `batch_lock` for this."""
    kept = {"kept_from": but_for[0], "kept_to": but_for[1]}
    await db.execute(_PACK, {"patient_ids": patient_ids, "offered": OFFERED, **kept})


async def take_back(
    db: Db,
    patient_id: UUID,
    after: datetime,
    until: datetime,
    which: Callable[[Table], ColumnElement[bool]] = lambda _: true(),
    metrics: Iterable[Metric] = Metric,
    also_minutes: Iterable[datetime] = (),
) -> None:
    """Delete the period's windows that `which` selects by their columns, and sum up their minutes from what is left."""
    await lock(db, batch_lock(patient_id))
    await pack(db, [patient_id])  # or deleting a window could uncover the one that it replaced
    await db.execute(_UNPACK, {"patient_id": patient_id, "metrics": list(metrics), "after": after, "until": until})
    own = vitals.c
    unpacked = (own.patient_id == patient_id, own.id == 0, own.time > after, own.time <= until)
    deletion = delete(vitals).where(*unpacked, which(vitals)).returning(own.metric, own.time, own.value)
    deleted = (await db.execute(deletion)).all()
    minutes = {*also_minutes, *(minute_of(row.time) for row in deleted)}
    gone = [row for row in deleted if row.value is not None and row.metric in OFFERED]
    await filed.note_replaced(db, patient_id, ((row.metric, row.time, row.time, {}) for row in gone))
    await digests.request(db, patient_id, minutes)
    own = vital_minutes.c
    await db.execute(
        delete(vital_minutes).where(own.patient_id == patient_id, own.metric.in_(metrics), among(own.time, [*minutes]))
    )
    await pack(db, [patient_id])
