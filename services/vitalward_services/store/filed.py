"""The one way in for filed figures. One that is written again unchanged keeps its time of change."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import func, select, tuple_

from vitalward_services.store.database import Db, insert_many
from vitalward_services.store.tables import filed


class Figure(NamedTuple):
    code: str
    start: datetime
    end: datetime
    value: float | None
    details: dict[str, Any]


async def replace(
    db: Db, patient_id: UUID, codes: Collection[str], period: tuple[datetime, datetime], figures: Sequence[Figure]
) -> None:
    """The others of those codes that start in the period are withdrawn."""
    own = (
        filed.c.patient_id == patient_id,
        filed.c.code.in_(codes),
        filed.c.start >= period[0],
        filed.c.start < period[1],
    )
    wanted = {figure[:2]: figure for figure in figures if figure.value is not None}
    for old in map(Figure._make, await db.execute(select(*filed.c[Figure._fields]).where(*own))):
        if wanted.setdefault(old[:2], old._replace(value=None, details={})) == old:
            del wanted[old[:2]]
    if wanted:
        new = insert_many(filed, [{"patient_id": patient_id} | figure._asdict() for figure in wanted.values()])
        content = ("end", "value", "details")
        changes = {name: new.excluded[name] for name in content}
        changes |= {"revision": filed.c.revision + 1, "changed_at": func.clock_timestamp()}  # type: ignore[dict-item]
        differs = tuple_(*filed.c[content]).is_distinct_from(tuple_(*new.excluded[content]))
        await db.execute(new.on_conflict_do_update(index_elements=list(filed.primary_key), set_=changes, where=differs))


async def note_replaced(
    db: Db, patient_id: UUID, replaced: Iterable[tuple[str, datetime, datetime, dict[str, Any]]]
) -> None:
    """For values that live in other tables: the code, start, end and details of each that has changed or gone."""
    rows = [{"patient_id": patient_id, "code": c, "start": s, "end": e, "details": d} for c, s, e, d in replaced]
    if rows:
        new = insert_many(filed, rows)
        changes = {"details": filed.c.details + new.excluded.details, "changed_at": func.clock_timestamp()}
        await db.execute(new.on_conflict_do_update(index_elements=list(filed.primary_key), set_=changes))
