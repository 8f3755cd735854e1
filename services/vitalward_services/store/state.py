"""How the whole system stands, for the metrics, the outside heartbeat and `vitalward doctor`.

It reads only queues, one row for each gateway or patient, and partial indexes. So it costs the same however much
history is stored.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Double, Integer, cast, column, func, select, table

from vitalward.wire import US_PER_S
from vitalward_services.store import heartbeats, tables
from vitalward_services.store.database import Db
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.night_requests import LONGEST_WAIT

RECENT = timedelta(seconds=60)
STALLED_AFTER_S = 10.0  # live work that has waited this long has broken the promise

_ACTIVITY = table("pg_stat_activity", column("backend_type"), column("datname"), column("xact_start"))


@dataclass(frozen=True)
class State:
    silences_s: dict[Part, float]
    patients_streaming: float
    patients_waiting: float
    live_wait_s: float
    conditions_waiting: float
    backlog_signal_s: float
    backlog_wait_s: float
    night_wait_s: float
    chunks_waiting: float
    gateways: float
    gateways_seen: float
    gateways_skewed: float
    webhooks: float
    webhooks_disabled: float
    deliveries_waiting: float
    delivery_wait_s: float
    database_bytes: float
    connections: float
    most_connections: float
    longest_transaction_s: float

    def overdue_parts(self) -> list[Part]:
        return [part for part, silence_s in self.silences_s.items() if silence_s > part.overdue_after_s]


async def read_state(db: Db) -> State:
    figures = (await db.execute(select(*(figure.label(name) for name, figure in _FIGURES.items())))).one()
    return State(await heartbeats.silences_s(db), **figures._asdict())


def _figure(aggregate: Any, source: Any, *where: ColumnElement[bool]) -> ColumnElement[Any]:
    return cast(func.coalesce(select(aggregate).select_from(source).where(*where).scalar_subquery(), 0), Double)


def _count(source: Any, *where: ColumnElement[bool]) -> ColumnElement[Any]:
    return _figure(func.count(), source, *where)


def _oldest_s(time: Any, source: Any, *where: ColumnElement[bool]) -> ColumnElement[Any]:
    return _figure(func.extract("epoch", func.clock_timestamp() - func.min(time)), source, *where)


def _figures() -> dict[str, ColumnElement[Any]]:
    live, backlog, nights, status = (
        tables.live_spans,
        tables.backlog_spans,
        tables.night_requests,
        tables.gateway_status,
    )
    enabled, outbox = tables.webhooks.c.disabled_at.is_(None), tables.deliveries.join(tables.webhooks)
    undelivered = (enabled, tables.deliveries.c.next_attempt_at.is_not(None))
    seen = status.c.seen_at > func.now() - RECENT
    night_due_at = func.least(nights.c.due_at, nights.c.waiting_since + LONGEST_WAIT, nights.c.tried_since)
    clients = _ACTIVITY.c.backend_type == "client backend"
    return {
        "patients_streaming": _count(tables.monitors, tables.monitors.c.advanced_at > func.now() - RECENT),
        "patients_waiting": _figure(func.count(live.c.patient_id.distinct()), live),
        "live_wait_s": _oldest_s(live.c.created_at, live),
        "conditions_waiting": _count(tables.conditions, tables.conditions.c.changed),
        "backlog_signal_s": _figure(func.sum(backlog.c.end_us - backlog.c.start_us) / US_PER_S, backlog),
        "backlog_wait_s": _oldest_s(backlog.c.created_at, backlog),
        "night_wait_s": _oldest_s(night_due_at, nights, night_due_at < func.now()),
        "chunks_waiting": cast(func.pg_stat_get_live_tuples(func.to_regclass(tables.chunks.name)), Double),
        "gateways": _count(tables.gateways, tables.gateways.c.revoked_at.is_(None)),
        "gateways_seen": _count(status, seen),
        "gateways_skewed": _count(status, seen, status.c.skewed_since.is_not(None)),
        "webhooks": _count(tables.webhooks, enabled),
        "webhooks_disabled": _count(tables.webhooks, ~enabled, tables.webhooks.c.user_id.is_(None)),
        "deliveries_waiting": _count(outbox, *undelivered),
        "delivery_wait_s": _oldest_s(tables.deliveries.c.created_at, outbox, *undelivered),
        "database_bytes": cast(func.pg_database_size(func.current_database()), Double),
        "connections": _figure(func.sum(column("numbackends")), table("pg_stat_database")),
        "most_connections": cast(func.current_setting("max_connections"), Integer),
        "longest_transaction_s": _oldest_s(
            _ACTIVITY.c.xact_start, _ACTIVITY, clients, _ACTIVITY.c.datname == func.current_database()
        ),
    }


_FIGURES = _figures()
