"""Celery tasks as wake-ups. They carry no data, so losing one costs only the wait for the next sweep."""

import threading
import time

import structlog
from celery import Celery

from vitalward_services.settings import Settings

log = structlog.get_logger()

LIVE_TASK, BATCH_TASK = "advance_live", "advance_batch"
QUEUES = {LIVE_TASK: "live", BATCH_TASK: "batch"}
EXPIRES_S = 10
MOST_WAITING = 50
WAKE_EVERY_S = 0.5  # at the most; a worker that has been woken keeps looking for longer than that


def celery_app(settings: Settings) -> Celery:
    app = Celery("vitalward", broker=settings.secret("task_broker_url"))
    app.conf.update(
        task_routes={task: {"queue": queue} for task, queue in QUEUES.items()},
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_hijack_root_logger=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={
            "ack_emulation": False,  # a lost wake-up needs no second delivery, nor a dead Valkey an acknowledgement
            "socket_keepalive": True,
            "socket_connect_timeout": 2,
            "socket_timeout": 5,
            "health_check_interval": 5,
            "interval_start": 0.2,
            "interval_step": 0.2,
            "interval_max": 1,
        },
    )
    return app


def send_wake_up(app: Celery, task: str) -> None:
    """Only the newest are kept. A worker would have to take each expired one before it came to any that counts."""
    with app.producer_or_acquire() as producer:
        app.send_task(task, expires=EXPIRES_S, producer=producer)
        producer.channel.client.ltrim(QUEUES[task], 0, MOST_WAITING - 1)  # Kombu adds at the list's head


class LiveWaker:
    """Sends wake-ups from a thread of its own, so that a dead task broker never holds up storing."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._wanted = threading.Event()
        threading.Thread(target=self._send_forever, name="wake-ups", daemon=True).start()

    def wake(self) -> None:
        self._wanted.set()

    def _send_forever(self) -> None:
        while self._wanted.wait():
            self._wanted.clear()
            try:
                send_wake_up(self._app, LIVE_TASK)
            except Exception as error:  # Kombu passes on whatever its transport raises
                log.warning("wake-up not sent", error=type(error).__name__)
            time.sleep(WAKE_EVERY_S)
