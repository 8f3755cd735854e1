"""How many alerts a team or a patient has, how many of them are false, and how soon they are answered."""

from datetime import UTC, datetime, timedelta
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from vitalward.vocabulary import AlarmKind, Priority
from vitalward_services.api.access import calls
from vitalward_services.api.access.calls import Reader
from vitalward_services.api.http.fields import FromRow, Time, check_order
from vitalward_services.api.http.problems import invalid
from vitalward_services.store import vitals
from vitalward_services.store.database import among
from vitalward_services.store.tables import alerts, patients

router = APIRouter(tags=["alerts"])

USUAL_PERIOD = timedelta(days=7)
MOST_PATIENT_DAYS = 10_000  # the patients times the days of the period
_DAY = timedelta(days=1)


class Load(FromRow):
    kind: AlarmKind | None = Field(description="Null in the sum over all kinds of a priority.")
    priority: Priority
    alerts: int
    per_patient_day: float | None = Field(description="Null if nobody was monitored.")
    marked_false_share: float = Field(description="From 0 to 1.")
    acknowledged: int
    median_to_acknowledge_s: float | None
    longest_to_acknowledge_s: float | None


class AlarmLoad(BaseModel):
    start: datetime
    end: datetime
    patient_days: float = Field(description="The minutes for which vital signs were analysed, in days.")
    items: list[Load] = Field(description="The most urgent first. Each priority begins with its sum.")


@router.get("/alarm-load")
async def read_alarm_load(
    call: Reader,
    patient_id: UUID | None = None,
    team_id: UUID | None = None,
    from_: Annotated[Time | None, Query(alias="from", description="7 days before `to` if left out.")] = None,
    to: Annotated[Time | None, Query(description="Now if left out.")] = None,
) -> AlarmLoad:
    """The alerts that were raised in a period: for a patient, a team's present patients, or all of the caller's.

    Late alerts are history and call nobody, so they are left out.
    """
    end = to or datetime.now(UTC)
    start = from_ or end - USUAL_PERIOD
    check_order(start, end)
    whose = calls.visible_patients(call.user)
    if team_id:
        whose = whose.where(patients.c.team_id == (await calls.find_team(team_id, call)).id)
    if patient_id:
        whose = whose.where(patients.c.id == (await calls.find_patient(patient_id, call)).id)
    ids: list[UUID] = list(await call.db.scalars(whose))
    if len(ids) * ((end - start) / _DAY) > MOST_PATIENT_DAYS:
        raise invalid(f"query: the limit is {MOST_PATIENT_DAYS} patients times days: name a team, or a shorter period")
    minutes = await call.db.scalar(select(func.count()).select_from(vitals.summed_minutes(ids, start, end).subquery()))
    days = (minutes or 0) * vitals.MINUTE / _DAY

    own = alerts.c
    waited_s = func.extract("epoch", own.acknowledged_at - own.raised_at)
    query = select(
        own.kind,
        own.priority,
        func.count().label("alerts"),
        func.count().filter(own.marked_false).label("false"),
        func.count(own.acknowledged_at).label("acknowledged"),
        func.percentile_cont(0.5).within_group(waited_s).label("median_to_acknowledge_s"),
        func.max(waited_s).label("longest_to_acknowledge_s"),
    ).where(among(own.patient_id, ids), own.raised_at >= start, own.raised_at < end, ~own.late)
    items = [
        Load(
            **row._asdict(),
            per_patient_day=round(row.alerts / days, 2) if days else None,
            marked_false_share=round(row.false / row.alerts, 3),
        )
        for row in await call.db.execute(query.group_by(own.priority, func.rollup(own.kind)))
    ]
    items.sort(key=lambda item: (list(Priority).index(item.priority), item.kind is not None, -item.alerts, item.kind))
    return AlarmLoad(start=start, end=end, patient_days=round(days, 4), items=items)
