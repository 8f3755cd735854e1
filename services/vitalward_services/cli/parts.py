"""The commands that run one service each."""

import asyncio
import gc
import socket
from collections.abc import Awaitable, Callable
from enum import StrEnum
from typing import Annotated

import typer

from vitalward_services.cli.exits import STOP_SIGNALS
from vitalward_services.logs import configure_logs
from vitalward_services.settings import load_settings

ListenerFd = Annotated[int | None, typer.Option("--fd", hidden=True, help="A listening socket from `vitalward up`.")]


class Queue(StrEnum):
    LIVE = "live"
    BATCH = "batch"


def ingest() -> None:
    """Store what gateways send, and answer with receipts."""
    from vitalward_services.ingest.service import Ingest

    _run_until_signal(lambda stopping: Ingest(load_settings()).run(stopping))


def worker(
    queue: Annotated[Queue, typer.Option(help="live: vitals and alarms. batch: backlog and nights.")] = Queue.LIVE,
) -> None:
    """Analyse samples. Run at least one for each queue."""
    from vitalward_services.store.heartbeats import Part
    from vitalward_services.worker.service import Worker

    configure_logs()
    Worker(load_settings(), Part(queue)).run()


# Longer than a proxy keeps an idle connection, or it may send a POST into one that we are closing. Caddy takes 2
# minutes, and Google's load balancer 10.
KEEP_ALIVE_S = 620


def api(fd: ListenerFd = None) -> None:
    """Serve the REST API, raise alerts and deliver webhooks."""
    import uvicorn

    from vitalward_services.api.app import create_app
    from vitalward_services.broker import BrokerAddress

    configure_logs()
    settings = load_settings()
    # Checked now, for a plain message in place of a failure at the first request.
    settings.secret("database_url")
    settings.secret("secret_key")
    BrokerAddress.of(settings)
    config = uvicorn.Config(
        create_app(settings),
        settings.api_host,
        settings.api_port,
        log_config=None,
        forwarded_allow_ips=settings.trusted_proxies,
        timeout_graceful_shutdown=3,
        timeout_keep_alive=KEEP_ALIVE_S,
        h11_max_incomplete_event_size=256 * 1024,  # holds the longest query that the OpenAPI file allows, escaped
    )
    gc.freeze()  # or a large answer would pay for walking all that has been imported
    gc.set_threshold(20_000)
    uvicorn.Server(config).run(None if fd is None else [socket.socket(fileno=fd)])


def mqtt_broker(fd: Annotated[int, typer.Option()], websocket_fd: Annotated[int, typer.Option()]) -> None:
    """The embedded broker, as `vitalward up` starts it."""
    from vitalward_services.embedded.mqtt_broker import EmbeddedBroker

    listeners = socket.socket(fileno=fd), socket.socket(fileno=websocket_fd)
    _run_until_signal(lambda stopping: EmbeddedBroker(load_settings(), *listeners).run(stopping))


def _run_until_signal(service: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    async def run() -> None:
        stopping = asyncio.Event()
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        await service(stopping)

    configure_logs()
    asyncio.run(run())
