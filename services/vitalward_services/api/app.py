"""The API service: its routes, and the duties that run beside them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from importlib.metadata import version
from typing import Literal

from fastapi import APIRouter, Depends, FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel

from vitalward_services.api import erasure, pages, stays
from vitalward_services.api.access import audit, oidc, sessions, teams, tokens, users
from vitalward_services.api.alerts import help as help_calls
from vitalward_services.api.alerts import load, look_backs, silences
from vitalward_services.api.alerts import routes as alerts
from vitalward_services.api.alerts.model import Alert
from vitalward_services.api.duties import running_duties
from vitalward_services.api.equipment import devices, gateways, pairing
from vitalward_services.api.equipment.mosquitto import MosquittoLogins
from vitalward_services.api.exports import routes as exports
from vitalward_services.api.fhir import answers as fhir_answers
from vitalward_services.api.fhir import routes as fhir
from vitalward_services.api.fhir.posted_search import PostedSearch
from vitalward_services.api.http import problems, unknown_parameters
from vitalward_services.api.measurements import cycles, movement, trends, vitals, waveforms
from vitalward_services.api.nights import review
from vitalward_services.api.nights import routes as nights
from vitalward_services.api.nights.model import Night
from vitalward_services.api.notifications import contacts, webhooks
from vitalward_services.api.notifications.guard import Guard
from vitalward_services.api.oversight import health, metrics, request_limits
from vitalward_services.api.patients import limits, notes, rules
from vitalward_services.api.patients import routes as patients
from vitalward_services.api.readings import daily, from_home
from vitalward_services.api.readings import routes as readings
from vitalward_services.api.rhythms import report as rhythm_report
from vitalward_services.api.rhythms import routes as rhythms
from vitalward_services.api.shirts import calibrations, stretches
from vitalward_services.api.uploads import routes as uploads
from vitalward_services.api.ward import coverage, stream
from vitalward_services.api.ward import overview as ward
from vitalward_services.settings import Settings
from vitalward_services.store.database import open_database

DESCRIPTION = """
Home monitoring of heart, breathing and sleep. Not a certified medical device.

Send `Authorization: Bearer <token>`. Times are RFC 3339, errors are RFC 9457 problems, and lists come in pages.
Later versions add fields, events and values of enumerations, so ignore those that you do not know.
A query parameter that a route does not know is named in the header `Vitalward-Unknown-Parameters`, and refused if you
send `Prefer: handling=strict`.
"""

SUBJECTS = (
    patients,
    stays,
    notes,
    limits,
    rules,
    coverage,
    gateways,
    pairing,
    devices,
    readings,
    daily,
    from_home,
    help_calls,
    vitals,
    movement,
    trends,
    waveforms,
    cycles,
    nights,
    review,
    rhythms,
    rhythm_report,
    uploads,
    stretches,
    calibrations,
    exports,
    erasure,
    alerts,
    silences,
    load,
    look_backs,
    ward,
    stream,
    webhooks,
    contacts,
    sessions,
    oidc,
    teams,
    users,
    tokens,
    audit,
)


class AlertWebhook(BaseModel):
    type: Literal[
        "alert.raised", "alert.acknowledged", "alert.escalated", "alert.cleared", "alert.marked_false", "alert.silenced"
    ]
    timestamp: datetime
    data: Alert


class NightWebhook(BaseModel):
    type: Literal["night.scored"]
    timestamp: datetime
    data: Night


def create_app(settings: Settings) -> FastAPI:
    # Its /docs page loads no script from outside: people paste their tokens into it.
    app = FastAPIOffline(
        title="Vitalward",
        version=version("vitalward"),
        description=DESCRIPTION,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,
        dependencies=[Depends(unknown_parameters.check)],
    )
    app.state.settings = settings
    app.state.guard = Guard(settings.webhook_allow_hosts)
    app.add_middleware(unknown_parameters.Naming)
    app.add_middleware(PostedSearch)
    problems.install(app)
    fhir_answers.install(app)
    request_limits.install(app)
    metrics.install(app)  # after the limits, so that it counts their refusals

    v1 = APIRouter(prefix="/v1", responses=problems.documented(400, 401, 403, 404, 413, 422, 429, 503))
    for subject in SUBJECTS:
        v1.include_router(subject.router)
    app.include_router(v1)
    app.include_router(fhir.router)
    app.include_router(health.router)
    pages.install(app)

    @app.webhooks.post("alert", responses=problems.documented(422))
    def alert_event(event: AlertWebhook) -> None:
        """An alert has changed. Signed to Standard Webhooks; answer with any 2xx."""

    @app.webhooks.post("night", responses=problems.documented(422))
    def night_event(event: NightWebhook) -> None:
        """A night was scored, or its result has changed."""

    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    settings: Settings = app.state.settings
    engine = app.state.engine = open_database(settings, pool_size=16)
    mosquitto = app.state.mosquitto = MosquittoLogins(settings, engine) if settings.mqtt_broker == "mosquitto" else None
    try:
        async with running_duties(settings, app.state.guard, mosquitto):
            yield
    finally:
        if mosquitto:
            mosquitto.close()
        await engine.dispose()
