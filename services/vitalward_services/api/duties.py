"""What the API service does unasked. Every replica runs all of it; locks in PostgreSQL keep them from doubling."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import structlog

from vitalward_services.api import nights
from vitalward_services.api.alerts import episodes, lifecycle, watchdog
from vitalward_services.api.gateways.mosquitto import MosquittoLogins
from vitalward_services.api.webhooks.dispatcher import Dispatcher
from vitalward_services.api.webhooks.guard import Guard
from vitalward_services.api.webhooks.sender import Sender
from vitalward_services.settings import Settings
from vitalward_services.store.database import UNAVAILABLE, open_database

log = structlog.get_logger()

# Polled, not notified: two probes of small indexes, and nothing that can be lost.
ALERTS_EVERY_S = 0.1
WATCH_EVERY_S = 1.0
LOGINS_EVERY_S = 5.0
LONGEST_TURN_S = 60.0  # a turn that hangs on a dead connection must not end the duty for good


@asynccontextmanager
async def running_duties(settings: Settings, guard: Guard, mosquitto: MosquittoLogins | None) -> AsyncIterator[None]:
    engine = open_database(settings, pool_size=4)  # its own, so that a flood of requests cannot starve an alert
    dispatcher = Dispatcher(engine, Sender(guard))

    async def raise_and_deliver() -> None:
        async with engine.begin() as db:
            await episodes.absorb_conditions(db, settings)
        await dispatcher.start_due()

    async def watch() -> None:
        async with engine.begin() as db:
            await watchdog.check(db, settings)

    async def keep_time() -> None:
        async with engine.begin() as db:
            await lifecycle.act_on_timers(db, settings)

    async def announce_nights() -> None:
        async with engine.begin() as db:
            await nights.announce(db)

    duties: list[tuple[Callable[[], Awaitable[None]], float]]
    duties = [
        (raise_and_deliver, ALERTS_EVERY_S),
        *((duty, WATCH_EVERY_S) for duty in (watch, keep_time, announce_nights)),
    ]
    if mosquitto:
        duties.append((mosquitto.reconcile, LOGINS_EVERY_S))
    tasks = [asyncio.create_task(_repeat(duty, every_s)) for duty, every_s in duties]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await dispatcher.close()
        await engine.dispose()


async def _repeat(duty: Callable[[], Awaitable[None]], every_s: float) -> None:
    while True:
        pause_s = max(every_s, 1.0)
        try:
            async with asyncio.timeout(LONGEST_TURN_S):
                await duty()
            pause_s = every_s
        except UNAVAILABLE as error:
            log.warning("duty put off", duty=duty.__name__, error=str(error))
        except Exception:
            log.exception("duty failed", duty=duty.__name__)
        await asyncio.sleep(pause_s)
