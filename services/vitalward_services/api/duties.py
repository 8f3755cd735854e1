"""What the API service does unasked. Every replica runs all of it; locks in PostgreSQL keep them from doubling."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import structlog

from vitalward_services.api.alerts import episodes, lifecycle, watchdog
from vitalward_services.api.equipment.mosquitto import MosquittoLogins
from vitalward_services.api.nights import routes as nights
from vitalward_services.api.notifications import people
from vitalward_services.api.notifications.dispatcher import Dispatcher
from vitalward_services.api.notifications.guard import Guard
from vitalward_services.api.notifications.ways import Ways
from vitalward_services.api.oversight.outside_heartbeat import OutsideHeartbeat
from vitalward_services.api.readings import warnings
from vitalward_services.settings import Settings
from vitalward_services.store import heartbeats
from vitalward_services.store.database import UNAVAILABLE, open_database

log = structlog.get_logger()

Duty = Callable[[], Awaitable[None]]

# Polled, not notified: two probes of small indexes, and nothing that can be lost.
ALERTS_EVERY_S = 0.1
WATCH_EVERY_S = 1.0
LOGINS_EVERY_S = 5.0
LONGEST_TURN_S = 60.0  # a turn that hangs must not end the duty for good
JUST_NOW_S = 3.0


@asynccontextmanager
async def running_duties(settings: Settings, guard: Guard, mosquitto: MosquittoLogins | None) -> AsyncIterator[None]:
    # Its own, so that a flood of requests cannot starve an alert.
    engine = open_database(settings, 10, ping=False, prompt=True)
    dispatcher = Dispatcher(engine, Ways(settings, guard))
    outside = OutsideHeartbeat(engine, settings.heartbeat_url.get_secret_value()) if settings.heartbeat_url else None
    hearing = watchdog.Hearing(settings)
    succeeded_at_s: dict[Duty, float] = {}
    beaten_at_s = float("-inf")

    async def raise_and_deliver() -> None:
        async with engine.begin() as db:
            await episodes.absorb_conditions(db, settings)
        await dispatcher.start_due()

    async def watch() -> None:
        async with engine.begin() as db:
            await watchdog.check(db, settings, hearing)

    async def keep_time() -> None:
        async with engine.begin() as db:
            await lifecycle.act_on_timers(db, settings)

    async def announce_nights() -> None:
        async with engine.begin() as db:
            await nights.announce(db)

    async def score_patients() -> None:
        async with engine.begin() as db:
            await warnings.score_due(db)

    async def match_mailboxes() -> None:
        async with engine.begin() as db:
            await people.match_mailboxes(db, settings)

    async def show_life() -> None:
        """Only if every duty that an alarm depends on has just succeeded."""
        nonlocal beaten_at_s
        oldest_s = min(succeeded_at_s.get(duty, -math.inf) for duty in (raise_and_deliver, watch, keep_time))
        if time.monotonic() - beaten_at_s >= heartbeats.BEAT_EVERY_S and time.monotonic() - oldest_s < JUST_NOW_S:
            await heartbeats.beat(engine, heartbeats.Part.API)
            beaten_at_s = time.monotonic()

    duties: list[tuple[Duty, float]]
    duties = [
        (raise_and_deliver, ALERTS_EVERY_S),
        *(
            (duty, WATCH_EVERY_S)
            for duty in (watch, keep_time, announce_nights, score_patients, match_mailboxes, show_life)
        ),
    ]
    if mosquitto:
        duties.append((mosquitto.reconcile, LOGINS_EVERY_S))
    if outside:
        duties.append((outside.call_if_all_works, settings.heartbeat_every_s))
    tasks = [asyncio.create_task(_repeat(duty, every_s, succeeded_at_s)) for duty, every_s in duties]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await dispatcher.close()
        if outside:
            await outside.close()
        await engine.dispose()


async def _repeat(duty: Duty, every_s: float, succeeded_at_s: dict[Duty, float]) -> None:
    while True:
        pause_s = max(every_s, 1.0)
        try:
            async with asyncio.timeout(LONGEST_TURN_S):
                await duty()
            succeeded_at_s[duty] = time.monotonic()
            pause_s = every_s
        except UNAVAILABLE as error:
            log.warning("duty put off", duty=duty.__name__, error=str(error))
        except Exception:
            log.exception("duty failed", duty=duty.__name__)
        await asyncio.sleep(pause_s)
