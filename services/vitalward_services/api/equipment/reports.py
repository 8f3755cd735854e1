"""A gateway's last status message, as REST shows it."""

from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import Label, Text, cast, func, literal, select
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.api.http.fields import FromRow
from vitalward_services.store.tables import devices, gateway_reports, gateways


class _Reported(FromRow):
    received_at: datetime
    age_s: float = Field(description="A running gateway reports about every 15 s.")
    battery_percent: float | None


class GatewayReport(_Reported):
    spool_chunks: int | None = Field(description="Recorded, and not yet stored here.")
    spool_oldest_at: datetime | None
    spool_full: bool | None
    dropped_chunks: int | None = Field(description="Lost to a full spool, in the latest stretch that this happened.")
    dropped_from: datetime | None
    dropped_to: datetime | None


class DeviceReport(_Reported):
    connected: bool | None = Field(description="Whether the gateway hears the sensor.")
    contact: bool | None = Field(description="With the skin. Null if the sensor cannot tell.")


def _with_age(fields: Any, *where: Any) -> Label[Any]:
    received_at = gateway_reports.c.received_at
    age_s = func.round(func.greatest(func.extract("epoch", func.now() - received_at), 0), 1)
    times = func.jsonb_build_object(literal("received_at", Text), received_at, literal("age_s", Text), age_s)
    report = select(fields.op("||", return_type=JSONB)(times)).where(*where)
    return report.correlate_except(gateway_reports).scalar_subquery().label("status")


OF_GATEWAY = _with_age(func.to_jsonb(gateway_reports.table_valued()), gateway_reports.c.gateway_id == gateways.c.id)
OF_DEVICE = _with_age(
    gateway_reports.c.devices.op("->")(cast(devices.c.id, Text)), gateway_reports.c.gateway_id == devices.c.gateway_id
)
