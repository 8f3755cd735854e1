"""`/metrics`, for Prometheus. No label holds an id or anything that a user typed."""

import asyncio
import hmac
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from http import HTTPMethod
from itertools import accumulate

import structlog
from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.routing import iter_route_contexts
from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.utils import floatToGoString
from sqlalchemy import func, select
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vitalward.vocabulary import AlarmKind
from vitalward_services.api.access.calls import Bearer, connection
from vitalward_services.api.alerts.model import AlertState
from vitalward_services.settings import Settings
from vitalward_services.store import totals, watching
from vitalward_services.store.credentials import Role, digest, user_of_token
from vitalward_services.store.database import UNAVAILABLE, Db
from vitalward_services.store.state import read_state
from vitalward_services.store.tables import alerts
from vitalward_services.store.totals import Total

log = structlog.get_logger()
router = APIRouter()

READ_WITHIN_S = 4.0  # under Prometheus's own timeout, so that a hung database shows as that and not as a dead API
REQUEST_BOUNDS_S = (0.01, 0.05, 0.2, 1.0, 5.0)

_GAUGES = {  # by field of `State`
    "patients_streaming": ("patients_streaming", "Patients whose live data was analysed in the last minute."),
    "patients_waiting": ("live_waiting_patients", "Patients whose live data waits for a worker."),
    "live_wait_s": ("live_wait_seconds", "How long the oldest live data has waited for a worker."),
    "conditions_waiting": ("conditions_waiting", "Findings that the API has yet to turn into alerts."),
    "backlog_signal_s": ("backlog_signal_seconds", "Length of the late signal that waits for a batch worker."),
    "backlog_wait_s": ("backlog_wait_seconds", "How long the oldest backlog has waited."),
    "night_wait_s": ("night_wait_seconds", "How long ago the oldest unscored night became due."),
    "chunks_waiting": ("chunks_waiting", "Chunks that are not compacted yet, as PostgreSQL estimates them."),
    "gateways": ("gateways", "Gateways that are not revoked."),
    "gateways_seen": ("gateways_seen", "Gateways heard in the last minute."),
    "gateways_skewed": ("gateways_skewed", "Those of them whose clock differs from ours."),
    "webhooks": ("webhooks", "Webhook endpoints that are enabled."),
    "webhooks_disabled": ("webhooks_disabled", "Webhook endpoints that are disabled."),
    "deliveries_waiting": ("webhook_deliveries_waiting", "Events that an enabled endpoint has yet to take."),
    "delivery_wait_s": ("webhook_wait_seconds", "The age of the oldest of those events."),
    "database_bytes": ("database_size_bytes", "The database's size on disk."),
    "connections": ("database_connections", "Connections to the database server."),
    "most_connections": ("database_connections_limit", "The server's max_connections."),
    "longest_transaction_s": ("database_transaction_seconds", "The age of the oldest open transaction."),
}
_COUNTERS = {
    Total.CHUNKS_STORED: "New chunks that ingest has committed.",
    Total.MESSAGES_REJECTED: "Messages that ingest has refused, with a reason.",
    Total.MESSAGES_PUT_OFF: "Messages past a limit, which got no receipt and so come again.",
    Total.SECONDS_PUT_OFF: "Seconds of live samples that a live worker has left to the batch queue.",
}


def install(app: FastAPI) -> None:
    app.state.metrics = CollectorRegistry()
    app.add_middleware(_RequestTimer, api=app)
    app.include_router(router)


def is_metrics_token(token: str, settings: Settings) -> bool:
    expected = settings.metrics_token
    return expected is not None and hmac.compare_digest(digest(token), digest(expected.get_secret_value()))


@router.get("/metrics", include_in_schema=False)
async def read_metrics(request: Request, bearer: Bearer) -> Response:
    """It leaves no audit entry, as it tells of no patient. The metrics token works while the database is down too."""
    state = request.app.state
    if not (bearer and is_metrics_token(bearer.credentials, state.settings)):
        await _require_admin(request, bearer.credentials if bearer else None)
    try:
        async with asyncio.timeout(READ_WITHIN_S), connection(request) as db:
            stored = await _from_database(db)
    except (*UNAVAILABLE, PoolTimeoutError) as error:
        log.warning("metrics not read", error=repr(error))
        stored = []
    up = GaugeMetricFamily("vitalward_database_up", "Whether the database answered this replica.", bool(stored))
    families = _Families([up, *stored, *state.metrics.collect()])
    return Response(generate_latest(families), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _require_admin(request: Request, token: str | None) -> None:
    user = None
    if token:
        async with connection(request) as db:
            user = await user_of_token(db, token)
    if user is None:
        detail = "send VITALWARD_METRICS_TOKEN, or an admin's token, in the header Authorization: Bearer <token>"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if user.role != Role.ADMIN:
        raise HTTPException(403, "only an admin may do this")


@dataclass
class _Families:
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


async def _from_database(db: Db) -> list[Metric]:
    state = await read_state(db)
    silence = GaugeMetricFamily(
        "vitalward_part_silence_seconds", "How long ago any replica of a part showed life.", labels=["part"]
    )
    for part, silence_s in state.silences_s.items():
        silence.add_metric([part], silence_s)
    faults = GaugeMetricFamily("vitalward_fault", "1 while this keeps alarms from arriving.", labels=["fault"])
    verdict = await watching.judge(db)
    for fault in watching.Fault:
        faults.add_metric([fault], fault in verdict.faults)
    gauges = [
        GaugeMetricFamily(f"vitalward_{name}", text, getattr(state, key)) for key, (name, text) in _GAUGES.items()
    ]
    return [silence, faults, *gauges, await _active_alerts(db), *_counted(await totals.read(db))]


async def _active_alerts(db: Db) -> Metric:
    family = GaugeMetricFamily("vitalward_alerts", "Alerts that have not cleared.", labels=["kind", "state"])
    query = select(alerts.c.kind, alerts.c.state, func.count()).where(alerts.c.state != AlertState.CLEARED)
    counts = {(kind, state): n for kind, state, n in await db.execute(query.group_by(alerts.c.kind, alerts.c.state))}
    for kind in AlarmKind:
        for state in (AlertState.OPEN, AlertState.ACKNOWLEDGED):
            family.add_metric([kind, state], counts.get((kind, state), 0))
    return family


def _counted(found: dict[str, float]) -> Iterator[Metric]:
    for total, text in _COUNTERS.items():
        yield CounterMetricFamily(f"vitalward_{total}", text, found[total])
    bounds_s = totals.DELAY_BOUNDS_S
    counts = accumulate(found[totals.delay_bucket(bound_s)] for bound_s in bounds_s)
    yield HistogramMetricFamily(
        "vitalward_live_delay_seconds",
        "From a live chunk's being stored to its results' being committed.",
        buckets=list(zip(map(floatToGoString, bounds_s), counts, strict=True)),
        sum_value=found[Total.LIVE_DELAY_S],
    )


class _RequestTimer:
    """Times a request until its answer begins, so that streams and downloads do not count as slow."""

    def __init__(self, app: ASGIApp, api: FastAPI) -> None:
        self._app, self._api = app, api
        labels, registry = ["method", "route"], api.state.metrics
        self._requests = Counter(
            "vitalward_http_requests", "Requests to this replica.", [*labels, "status"], registry=registry
        )
        self._times = Histogram(
            "vitalward_http_request_seconds", "Time to an answer.", labels, registry=registry, buckets=REQUEST_BOUNDS_S
        )

    @cached_property
    def _templates(self) -> dict[int, str | None]:
        """A route itself does not know the prefixes that it was included under."""
        return {id(found.original_route): found.path for found in iter_route_contexts(self._api.routes)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started_at, answered = time.perf_counter(), False

        def note(status: int) -> None:
            nonlocal answered
            answered = True
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            route = self._templates.get(id(scope.get("route"))) or "other"
            self._requests.labels(method, route, status).inc()
            self._times.labels(method, route).observe(time.perf_counter() - started_at)

        async def noting(message: Message) -> None:
            if message["type"] == "http.response.start":
                note(message["status"])
            await send(message)

        try:
            await self._app(scope, receive, noting)
        except Exception:
            if not answered:
                note(500)  # that answer is made further out
            raise
