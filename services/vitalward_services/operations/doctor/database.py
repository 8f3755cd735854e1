"""Checks of PostgreSQL, and of what it tells about the other parts."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from datetime import timedelta

from sqlalchemy import func, select
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.operations import catalogue
from vitalward_services.operations.doctor.findings import Finding, fault, ok, warning
from vitalward_services.operations.identity import count_lost_logins
from vitalward_services.settings import PREFIX, Settings, SetupError
from vitalward_services.store.database import Db, run_with_database
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.state import STALLED_AFTER_S, State, read_state
from vitalward_services.store.tables import deliveries, webhooks

ANSWER_WITHIN_S = 20.0
SLOW_AFTER_S = 3.0
BATCH_LATE_AFTER_S = 1800.0
CLOCKS_APART_S = 2.0
FEWEST_WITNESSES = 3  # gateways whose clocks, being wrong together, point at ours
CROWDED_SHARE = 0.9

_COMMANDS = {Part.LIVE: "worker --queue live", Part.BATCH: "worker --queue batch"}


def check_database(settings: Settings) -> list[tuple[str, Finding]]:
    found: list[tuple[str, Finding]] = []

    async def gather(engine: AsyncEngine) -> None:
        try:
            async with asyncio.timeout(ANSWER_WITHIN_S), engine.connect() as db:
                if await _shares_sessions(db, engine):
                    text = "a pooler in front of it shares sessions, which breaks prepared statements and time limits"
                    found.append(("database", fault(text, "Set PgBouncer's pool_mode to session, or connect past it.")))
                    return
                async for finding in _findings(db, settings):
                    found.append(finding)
        except TimeoutError:
            raise SetupError("the database does not answer") from None

    try:
        run_with_database(settings, gather)
    except (SetupError, ValueError) as error:
        advice = f"Start PostgreSQL, or correct {PREFIX}DATABASE_URL. No alarm is raised without it."
        found.append(("database", fault(str(error), advice)))
    return found


async def _shares_sessions(db: Db, engine: AsyncEngine) -> bool:
    """Whether two connections meet in one server process, or one moves between several."""
    async with engine.connect() as other:
        drivers = [await catalogue.driver_of(each) for each in (db, other)]
        # With no arguments nothing is prepared, and the status counts the rows.
        for number, driver in enumerate(drivers):
            await driver.execute(f"SET vitalward.doctor = '{number}'")
        status: str = await drivers[0].execute("SELECT WHERE current_setting('vitalward.doctor', true) = '0'")
        return status != "SELECT 1"


async def _findings(db: Db, settings: Settings) -> AsyncIterator[tuple[str, Finding]]:
    driver = await catalogue.driver_of(db)
    yield "database", ok(f"PostgreSQL {await driver.fetchval('SHOW server_version')} answers")
    for name in ("fsync", "synchronous_commit"):
        if await driver.fetchval(f"SHOW {name}") == "off":
            yield "database", fault(f"{name} is off, so a crash can lose data that has a receipt", "Turn it on.")

    revision, known = await catalogue.revision_of(driver), catalogue.known_revisions()
    if revision and revision not in known:
        yield "schema", fault(f"revision {revision} is from a newer Vitalward", "Upgrade this one.")
        return
    if revision != known[0]:
        yield "schema", fault(f"at revision {revision or 'none'}, not {known[0]}", "Run `vitalward migrate`.")
        return
    yield "schema", ok(f"at revision {revision}")

    if settings.secret_key and (lost := await count_lost_logins(db, settings.secret("secret_key"))):
        text = f"{lost} gateways were added under another {PREFIX}SECRET_KEY"
        yield "settings", fault(text, "Set the earlier key, which is in your backups, or add those gateways again.")
    before_s = time.time()
    server_s = await driver.fetchval("SELECT extract(epoch FROM clock_timestamp())::float8")
    ahead_s = server_s - min(max(server_s, before_s), time.time())
    state = await read_state(db)
    for subject, findings in (
        ("database", judge_load(state)),
        ("parts", judge_parts(state)),
        ("work", judge_work(state)),
        ("clock", judge_clocks(state, ahead_s)),
        ("webhooks", iter(await _judge_webhooks(db, state))),
    ):
        for finding in findings:
            yield subject, finding


def judge_load(state: State) -> Iterator[Finding]:
    text = f"{state.database_bytes / 1e9:.2f} GB; {state.connections:.0f} of {state.most_connections:.0f} connections"
    crowded = state.connections >= CROWDED_SHARE * state.most_connections
    yield warning(text, "Raise max_connections, or run fewer replicas.") if crowded else ok(text)


def judge_parts(state: State) -> Iterator[Finding]:
    for part, silence_s in state.silences_s.items():
        text = f"{part} has never shown life" if math.isinf(silence_s) else f"{part} showed life {silence_s:.0f} s ago"
        advice = f"Read its log, and start `vitalward {_COMMANDS.get(part, part)}` again."
        yield fault(text, advice) if part in state.overdue_parts() else ok(text)


def judge_work(state: State) -> Iterator[Finding]:
    text = f"live data of {state.patients_waiting:.0f} patients waits, the oldest for {state.live_wait_s:.1f} s"
    advice = "Read the live worker's log. If it is busy all the time, add one, on a core of its own."
    if state.live_wait_s > SLOW_AFTER_S:
        yield (fault if state.live_wait_s > STALLED_AFTER_S else warning)(f"{text}: alarms are late", advice)
    else:
        yield ok(text)
    wait_s = max(state.backlog_wait_s, state.night_wait_s)
    text = f"{state.backlog_signal_s / 3600:.1f} h of backlog; it and the nights have waited {wait_s:.0f} s"
    late = wait_s > BATCH_LATE_AFTER_S
    yield fault(text, "Read the batch worker's log. If it is busy all the time, add one.") if late else ok(text)


def judge_clocks(state: State, database_ahead_s: float) -> Iterator[Finding]:
    synchronise = "Synchronise the servers' clocks with NTP."
    text = f"this machine and the database differ by {abs(database_ahead_s):.1f} s"
    yield fault(text, synchronise) if abs(database_ahead_s) > CLOCKS_APART_S else ok(text)
    text = f"{state.gateways_skewed:.0f} of the {state.gateways_seen:.0f} gateways that are sending have another time"
    if state.gateways_skewed >= FEWEST_WITNESSES and state.gateways_skewed > state.gateways_seen / 2:
        yield fault(f"{text}, so ours is probably wrong", synchronise)
    elif state.gateways_skewed:
        yield warning(text, "Set their clocks. Each has a clock_skew alert.")


async def _judge_webhooks(db: Db, state: State) -> list[Finding]:
    """Endpoints go by their ids, as a URL often holds a password."""
    waiting = deliveries.c.next_attempt_at.is_not(None), webhooks.c.disabled_at.is_(None)
    oldest = func.min(deliveries.c.created_at)
    query = select(webhooks.c.id, webhooks.c.way, func.count(), oldest).join_from(deliveries, webhooks).where(*waiting)
    overdue = query.group_by(webhooks.c.id).having(oldest < func.now() - timedelta(seconds=STALLED_AFTER_S))
    found = [
        fault(
            f"{count} events wait for an endpoint, the oldest since {since:%F %T} UTC",
            f"GET /v1/webhooks/{webhook_id}/deliveries has the cause. Mend the receiver, then resend them."
            if way == "webhook"
            else f"It is a user's {way}. Their own page and the API's log have the cause.",
        )
        for webhook_id, way, count, since in await db.execute(overdue)
    ]
    if state.webhooks_disabled:
        found.append(warning(f"{state.webhooks_disabled:.0f} are disabled", "PATCH or DELETE each, in /v1/webhooks."))
    if not state.webhooks:
        found.append(warning("none is enabled, so alerts reach only open pages", "Add one, or set up mail or push."))
    return found or [ok(f"{state.webhooks:.0f} enabled, and none is behind")]
