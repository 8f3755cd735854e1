"""What live analysis keeps between a patient's turns, and what becomes of it when they lose a device."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Row, Text, func, select, update

from vitalward.monitoring.coverage import Unwatched, WornChannel, why_unwatched
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.state import Episode, MonitorState
from vitalward.signals import SignalKind
from vitalward.vocabulary import AlarmKind
from vitalward.wire import US_PER_S
from vitalward.wire.timeline.present import FORGET_AFTER_US, Key
from vitalward.wire.timeline.stretches import Span, Track
from vitalward_services.store.conditions import SEAM, ClearedReason, Finder, end_conditions
from vitalward_services.store.database import Db, to_us
from vitalward_services.store.equipment import IN_USE
from vitalward_services.store.tables import conditions, devices, live_spans, monitors

_SPAN = ("channels", "first_seq", "last_seq", "start_us", "end_us", "chunk_us", "sent_us", "received_us")
SPAN_COLUMNS = (live_spans.c.device_id.cast(Text), *live_spans.c[_SPAN])
ABOUT_SENSORS = (AlarmKind.SIGNAL_LOST, AlarmKind.POOR_SIGNAL)


def span_row(patient_id: UUID, span: Span) -> dict[str, Any]:
    return {"patient_id": patient_id, "device_id": UUID(span.device)} | {name: getattr(span, name) for name in _SPAN}


def span_of(row: Row[Any]) -> Span:
    """From a row that begins with SPAN_COLUMNS."""
    return Span(*row[: len(SPAN_COLUMNS)])


def tracks_of(data: Mapping[str, Mapping[str, list[Any]]]) -> dict[Key, Track]:
    return {(device, name): Track.from_data(track) for device, own in data.items() for name, track in own.items()}


def tracks_data(tracks: Mapping[Key, Track]) -> dict[str, dict[str, list[Any]]]:
    data: dict[str, dict[str, list[Any]]] = {}
    for (device, name), track in tracks.items():
        data.setdefault(device, {})[name] = track.to_data()
    return data


async def forget_device(db: Db, patient_id: UUID, device_id: UUID, reason: ClearedReason) -> None:
    """End the live alarms that rest on a device which the patient has just lost. Those of other sensors go on."""
    own = monitors.c.patient_id == patient_id
    monitor = (await db.execute(select(monitors, func.now().label("now")).where(own).with_for_update())).one()
    tracks = {key: track for key, track in tracks_of(monitor.tracks).items() if key[0] != str(device_id)}
    heard = {name for (_, name), track in tracks.items() if track.heard_us > to_us(monitor.now) - FORGET_AFTER_US}
    lost = set(await db.scalar(select(devices.c.channels).where(devices.c.id == device_id)) or ()) - heard
    others = select(devices.c.channels).where(devices.c.patient_id == patient_id, devices.c.id != device_id, IN_USE)
    left = [WornChannel(name, SignalKind(kind)) for each in await db.scalars(others) for name, kind in each.items()]

    sources = {row.kind: row.source or "" for row in await db.execute(select(conditions).where(is_open(patient_id)))}
    ending = [kind for kind, source in sources.items() if _rests_on(AlarmKind(kind), source, lost, left)]
    await end_conditions(db, func.now(), is_open(patient_id), conditions.c.kind.in_(ending), reason=reason)
    state = MonitorState.load(monitor.state if heard or len(ending) < len(sources) else {})
    state.episodes = {kind: entry for kind, entry in state.episodes.items() if kind not in ending}
    await db.execute(update(monitors).where(own).values(state=state.saved(), tracks=tracks_data(tracks)))


def _rests_on(kind: AlarmKind, source: str, lost: set[str], left: list[WornChannel]) -> bool:
    """Whether only lost channels showed it, or none that is left could. A source numbers channels of one name."""
    named = {name.split(" (")[0] for name in source.split("+")}
    return named <= lost or why_unwatched(kind, Limits(), left) is Unwatched.NO_SENSOR


async def is_told_live(db: Db, patient_id: UUID, kind: AlarmKind, until: datetime) -> bool:
    """Whether a finding that lasts until then is the open live alarm, from before its onset by a clock put back."""
    query = select(monitors).join_from(monitors, conditions, conditions.c.patient_id == monitors.c.patient_id)
    later = (is_open(patient_id), conditions.c.kind == kind, conditions.c.onset > until + SEAM)
    if not (monitor := (await db.execute(query.where(*later))).first()):
        return False
    lasted_s = (MonitorState.load(monitor.state).episodes.get(kind, Episode()).active_s or 0) + SEAM.total_seconds()
    return any(track.read_since_us(to_us(until)) <= lasted_s * US_PER_S for track in tracks_of(monitor.tracks).values())


def is_open(patient_id: UUID) -> ColumnElement[bool]:
    is_live = (conditions.c.finder == Finder.LIVE) & conditions.c.ended_at.is_(None)
    return (conditions.c.patient_id == patient_id) & is_live
