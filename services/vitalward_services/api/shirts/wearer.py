"""What must hold before anything is fitted to a patient."""

from datetime import UTC, datetime, timedelta
from uuid import UUID

from vitalward_services.api.http.problems import invalid
from vitalward_services.store.database import Db, lock
from vitalward_services.store.shirts import shirts_ever_worn

CLOCK_ERROR = timedelta(minutes=1)


async def begin_change(db: Db, patient_id: UUID, until: datetime) -> None:
    """Changes for one patient take turns, so that each is checked against all before it."""
    if until > datetime.now(UTC) + CLOCK_ERROR:
        raise invalid(f"body: {until.isoformat()} is in the future: check the time and its zone")
    if not await shirts_ever_worn(db, patient_id):
        raise invalid("this patient has never had a shirt: add a device with the profile main-shirt")
    await lock(db, f"shirt {patient_id}")
