"""A patient's call for help, from their gateway."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field
from sqlalchemy import select

from vitalward.vocabulary import AlarmKind, Priority
from vitalward_services.api.access.calls import connection
from vitalward_services.api.equipment.pairing import FromHome, OwnLogin, own_gateway
from vitalward_services.api.http.problems import documented, invalid
from vitalward_services.store.conditions import Finder
from vitalward_services.store.database import insert_many, lock
from vitalward_services.store.tables import alerts, conditions, devices

router = APIRouter(tags=["gateways"])


class HelpCall(BaseModel):
    raised: bool = Field(description="Its alert is on the ward. That takes a moment, so ask again.")
    acknowledged: bool = Field(description="A clinician has taken it on.")


@router.post("/pairings/current/help", responses=documented(429))
async def call_for_help(body: FromHome, login: OwnLogin, request: Request) -> HelpCall:
    """Raise a high alert for each patient of this gateway. The same `id` again only asks how the call stands."""
    async with connection(request) as db:
        gateway = await own_gateway(db, login)
        await lock(db, f"help {gateway.id}")
        served = select(devices.c.patient_id).where(
            devices.c.gateway_id == gateway.id, devices.c.patient_id.is_not(None)
        )
        if not (patient_ids := set(await db.scalars(served))):
            raise invalid("this gateway has no patient, so nobody was told")
        own = (conditions.c.patient_id.in_(patient_ids), conditions.c.pass_id == body.id)
        query = select(*alerts.c["id", "acknowledged_at"]).select_from(conditions.outerjoin(alerts)).where(*own)
        if not (known := (await db.execute(query)).all()):
            call = {"kind": AlarmKind.CALL_FOR_HELP, "priority": Priority.HIGH, "finder": Finder.RECORD, "late": False}
            call |= dict.fromkeys(("onset", "ended_at"), body.taken_at()) | {"pass_id": body.id}
            await db.execute(insert_many(conditions, [call | {"patient_id": id_} for id_ in patient_ids]))
            await db.commit()
    return HelpCall(raised=any(row.id for row in known), acknowledged=any(row.acknowledged_at for row in known))
