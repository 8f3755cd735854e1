"""What new limits would have raised for a patient in the last days, beside what was raised."""

import time
from collections import Counter
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import delete, func, or_, select

from vitalward.monitoring.rules import RECORD_ALARMS
from vitalward.vocabulary import AlarmKind, Priority
from vitalward.wire import US_PER_S
from vitalward_services.api.access.calls import Clinician, Reader, Record, VisiblePatient, create, of_a_visible_patient
from vitalward_services.api.alerts.model import TECHNICAL_KINDS
from vitalward_services.api.patients.limits import LimitsChange
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.tables import alerts, look_backs

router = APIRouter(tags=["alerts"])

PERIOD = timedelta(days=7)
KEPT = timedelta(hours=1)
# The other technical kinds tell of samples that did not come in time, which the stored ones no longer show.
COMPARED = [
    kind for kind in AlarmKind if kind not in (*TECHNICAL_KINDS, *RECORD_ALARMS) or kind is AlarmKind.POOR_SIGNAL
]

VisibleLookBack = Annotated[Record, of_a_visible_patient("look_back", select(look_backs))]


class LookBackState(StrEnum):
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"


class Comparison(BaseModel):
    kind: AlarmKind
    priority: Priority
    raised: int = Field(description="The alerts that were raised, late ones too.")
    would_raise: int


class LookBack(BaseModel):
    id: UUID
    patient_id: UUID
    state: LookBackState
    progress: float = Field(description="From 0 to 1. Both counts cover that share of the period, from its start.")
    start: datetime
    end: datetime
    replayed_hours: float = Field(description="From the first to the last sample of each hour that has any.")
    items: list[Comparison]


@router.post("/patients/{patient_id}/look-backs", status_code=202)
async def start_look_back(patient: VisiblePatient, body: LimitsChange, call: Clinician) -> LookBack:
    """Replay the last 7 days with this change to the limits. It saves no limit and sends no alert.

    It replaces the caller's earlier one for this patient, and is kept for at least an hour.
    """
    limits, to_s = body.applied_to(patient.limits), int(time.time())
    own = look_backs.c
    earlier = (own.patient_id == patient.id) & (own.user_id == call.user.id)
    await call.db.execute(delete(look_backs).where(or_(earlier, own.created_at < func.now() - KEPT)))
    from_s = to_s - round(PERIOD.total_seconds())
    period = {"from_s": from_s, "cursor_s": from_s, "to_s": to_s}
    row = await create(call, look_backs, patient_id=patient.id, user_id=call.user.id, limits=limits, **period)
    return await _compared(call.db, row)


@router.get("/look-backs/{look_back_id}")
async def read_look_back(look_back: VisibleLookBack, call: Reader) -> LookBack:
    """How far it has come, and what it has found so far."""
    return await _compared(call.db, look_back)


async def _compared(db: Db, row: Record) -> LookBack:
    start, reached, end = (from_us(time_s * US_PER_S) for time_s in (row.from_s, row.cursor_s, row.to_s))
    query = select(alerts.c.kind, alerts.c.priority, func.count()).group_by(alerts.c.kind, alerts.c.priority)
    found = await db.execute(query.where(alerts.c.patient_id == row.patient_id, alerts.c.onset.between(start, reached)))
    raised, replayed = Counter({f"{kind} {priority}": count for kind, priority, count in found}), Counter(row.counts)
    state = LookBackState.FAILED if row.failed else LookBackState.DONE if reached == end else LookBackState.RUNNING
    return LookBack(
        id=row.id,
        patient_id=row.patient_id,
        state=state,
        progress=round((reached - start) / (end - start), 3),
        start=start,
        end=end,
        replayed_hours=round(row.replayed_s / 3600, 2),
        items=[
            Comparison(kind=kind, priority=priority, raised=raised[key], would_raise=replayed[key])
            for priority in Priority
            for kind in COMPARED
            if raised[key := f"{kind} {priority}"] or replayed[key]
        ],
    )
