"""Who is told of an alert by mail and push, and in what words. No message names a patient."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from uuid import UUID, uuid4

from sqlalchemy import Uuid, exists, func, insert, select, update

from vitalward.vocabulary import AlarmKind, Priority
from vitalward_services.api.alerts.model import KEPT_KINDS, TECHNICAL_KINDS, Alert
from vitalward_services.api.notifications import people
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.api.notifications.people import Message
from vitalward_services.store.database import Db, among, insert_many, rows_of
from vitalward_services.store.tables import alerts, deliveries, notices, patients

GATHERS_FOR = timedelta(seconds=5)  # an outage's alerts come within this
COVERS = timedelta(minutes=10)  # what follows of the same outage, such as gateways that count as offline a minute later
CROWD = 3  # patients
_NAMES = {AlarmKind.NEWS2: "NEWS2", AlarmKind.LOW_SPO2: "low SpO2", AlarmKind.HIGH_SPO2: "high SpO2"}


async def page(db: Db, event: EventType, raised: Sequence[Alert]) -> None:
    """In the alerts' turn. Low alerts call nobody, and of those found late only the high ones do."""
    wanted = [
        a for a in raised if a.priority is Priority.HIGH or (a.priority is Priority.MEDIUM and not _is_history(a))
    ]
    if not wanted or not (endpoints := await people.reachable(db)):
        return
    theirs = select(*patients.c["id", "team_id"]).where(among(patients.c.id, [alert.patient_id for alert in wanted]))
    team_of: dict[UUID, UUID | None] = dict((await db.execute(theirs)).all())
    everyone = event is EventType.ALERT_ESCALATED
    to_tell = {team_id: people.to_tell(endpoints, team_id, everyone=everyone) for team_id in set(team_of.values())}
    singly: list[tuple[UUID, UUID, Alert]] = []
    together: dict[tuple[UUID, bool], list[Alert]] = {}
    for alert in wanted:
        for endpoint_id in to_tell[team_of[alert.patient_id]]:
            if alert.kind in TECHNICAL_KINDS or _is_history(alert):
                together.setdefault((endpoint_id, alert.late), []).append(alert)
            else:
                singly.append((uuid4(), endpoint_id, alert))
    if singly:
        due = {"type": event, "urgent": True, "next_attempt_at": datetime.now(UTC)}
        rows = [
            due | {"id": id_, "webhook_id": to, "patient_id": alert.patient_id, "body": _words(event, alert, 1)}
            for id_, to, alert in singly
        ]
        await db.execute(insert_many(deliveries, rows))
    told = [(id_, alert.id) for id_, _, alert in singly]
    for (endpoint_id, _), own in together.items():
        delivery_id = await _gather(db, endpoint_id, event, own)
        told += [(delivery_id, alert.id) for alert in own]
    if told:
        new = rows_of(told, delivery_id=Uuid(), alert_id=Uuid())
        unknown = ~exists().where(notices.c.delivery_id == new.c.delivery_id, notices.c.alert_id == new.c.alert_id)
        await db.execute(insert(notices).from_select(["delivery_id", "alert_id"], select(new).where(unknown)))


def _is_history(alert: Alert) -> bool:
    return alert.late and alert.kind not in KEPT_KINDS


async def _gather(db: Db, endpoint_id: UUID, event: EventType, new: list[Alert]) -> UUID:
    """The message that tells of these: one that is yet to leave, a recent one that has said as much, or a new one."""
    kind, about = f"{event}.{'late' if new[0].late else 'technical'}", {alert.patient_id for alert in new}
    recent = (deliveries.c.webhook_id == endpoint_id, deliveries.c.created_at > func.now() - COVERS)
    newest = select(*deliveries.c["id", "attempts"]).where(*recent, deliveries.c.type == kind)
    if last := (await db.execute(newest.order_by(deliveries.c.created_at.desc()).limit(1).with_for_update())).first():
        named = select(alerts.c.patient_id).join(notices).where(notices.c.delivery_id == last.id).distinct()
        known = set(await db.scalars(named))
        if not last.attempts:
            words = _words(event, new[0], len(known | about))
            await db.execute(update(deliveries).where(deliveries.c.id == last.id).values(body=words))
        if not last.attempts or (not new[0].late and (len(known) >= CROWD or about <= known)):
            return UUID(str(last.id))
    message = {"id": (id_ := uuid4()), "type": kind, "body": _words(event, new[0], len(about)), "urgent": True}
    due_at = func.now() + GATHERS_FOR
    await db.execute(
        insert(deliveries).values(webhook_id=endpoint_id, technical=True, next_attempt_at=due_at, **message)
    )
    return id_


def _words(event: EventType, alert: Alert, patient_count: int) -> str:
    name, since = (
        _NAMES.get(alert.kind, alert.kind.replace("_", " ")),
        f"{alert.raised_at.astimezone(UTC):%d %b, %H:%M:%S} UTC",
    )
    title, text, page = f"{alert.priority.capitalize()} alert: {name}", f"Raised on {since}.", f"alerts/{alert.id}"
    if patient_count > 1:
        title = (
            f"Late alerts for {patient_count} patients" if alert.late else f"{patient_count} patients are not monitored"
        )
        text, page = f"Among them is {name}, raised on {since}.", "alerts"
    if alert.late:
        text += " It was found in data that arrived late."
    elif patient_count >= CROWD:
        text += " Others may follow in the next ten minutes, with no further message."
    unanswered = "Not acknowledged. " if event is EventType.ALERT_ESCALATED else ""
    return Message(title=unanswered + title, text=text, page=page, is_urgent=alert.priority is Priority.HIGH).as_body()
