"""Which of a patient's alarms would come now, and why the others would not."""

import re
import time
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import Text, column, func, literal, select, values

from vitalward.course.baseline import FEWEST_USUAL, WINDOWS, missed_nights
from vitalward.monitoring.coverage import MEASURABLE, METRIC_OF, PAUSE_ALARMS, Unwatched, WornChannel, why_unwatched
from vitalward.monitoring.limits import Limits, limits_in_force
from vitalward.motion.results import WINDOW_S, Presence
from vitalward.signals import SignalKind
from vitalward.vocabulary import AlarmKind, Metric, Reason
from vitalward_services.api.access.calls import Configuration, Reader, Record, VisiblePatient
from vitalward_services.api.alerts.model import TECHNICAL_KINDS
from vitalward_services.api.alerts.silences import is_silenced
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.http.paging import Page
from vitalward_services.api.measurements.latest import LatestVital, latest_vitals
from vitalward_services.settings import Settings
from vitalward_services.store import digests, watching
from vitalward_services.store.conditions import LIVE_AGE_S, Finder
from vitalward_services.store.database import Db
from vitalward_services.store.equipment import IN_USE
from vitalward_services.store.tables import (
    bed_presence,
    channel_status,
    conditions,
    devices,
    early_warnings,
    gateway_reports,
    gateways,
    patients,
)

router = APIRouter(tags=["patients"])

_KINDS = values(column("kind", Text), name="kinds").data([(kind.value,) for kind in AlarmKind])
_READINGS = (None, Reason.NO_BEATS, Reason.NO_BREATHS, Reason.FIBRILLATION)
_NUMBER = re.compile(r" \(\d+\)$")  # tells apart the channels of one name on several devices


class Coverage(FromRow):
    kind: AlarmKind
    watched: bool = Field(description="Whether it would be raised, and page someone, if it happened now.")
    reason: Unwatched | None = Field(description="Why not. Null where it is watched.")


@router.get("/patients/{patient_id}/coverage")
async def read_coverage(patient: VisiblePatient, call: Reader, settings: Configuration) -> Page[Coverage]:
    """For each kind of alarm: whether it is watched at this moment, and if not, why."""
    situation = await _read_situation(call.db, patient, settings)
    reasons = {kind: situation.why_unwatched(kind) for kind in AlarmKind}
    return Page(items=[Coverage(kind=kind, watched=not why, reason=why) for kind, why in reasons.items()], next=None)


@dataclass(frozen=True)
class _Situation:
    limits: Limits
    in_bed_exit_hours: bool
    channels: list[WornChannel]
    vitals: dict[Metric, LatestVital]  # those that are current
    presence: Presence
    alarming: set[str]
    silenced: set[str]
    of_record: dict[AlarmKind, Unwatched | None]

    def why_unwatched(self, kind: AlarmKind) -> Unwatched | None:
        reason = why_unwatched(kind, self.limits, [self._as_it_serves(kind, channel) for channel in self.channels])
        reason = self.of_record.get(kind, reason)
        if kind is AlarmKind.BED_EXIT and not self.in_bed_exit_hours and reason is not Unwatched.NO_SENSOR:
            return Unwatched.OUTSIDE_HOURS if self.limits.bed_exit else reason
        return reason or self._lack_of_reading(kind) or (Unwatched.SILENCED if kind in self.silenced else None)

    def _as_it_serves(self, kind: AlarmKind, channel: WornChannel) -> WornChannel:
        if kind in TECHNICAL_KINDS and channel.fault is Unwatched.UNREADABLE:
            return replace(channel, fault=None)
        if kind in METRIC_OF and channel.is_of_bed and self.presence is Presence.EMPTY:
            return replace(channel, fault=channel.fault or Unwatched.BED_EMPTY)
        return channel

    def _lack_of_reading(self, kind: AlarmKind) -> Unwatched | None:
        """What the newest window shows, as a poor signal becomes a condition only after 20 s, and not on a walk."""
        if kind is AlarmKind.BED_EXIT and self.presence is Presence.UNKNOWN:
            return Unwatched.NO_READING_YET
        metric = METRIC_OF.get(kind)
        if metric is None or any(METRIC_OF[pause] is metric for pause in PAUSE_ALARMS.keys() & self.alarming):
            return None
        vital = self.vitals.get(metric)
        if vital is None or vital.reason is Reason.NOT_ENOUGH_DATA:
            return Unwatched.NO_READING_YET
        # No beats and no breaths are readings: a pause is being timed.
        return None if vital.reason in _READINGS else Unwatched.UNREADABLE


async def _read_situation(db: Db, patient: Record, settings: Settings) -> _Situation:
    going_on = select(*conditions.c["kind", "finder", "source"]).where(
        conditions.c.patient_id == patient.id, conditions.c.ended_at.is_(None), conditions.c.finder != Finder.BACKLOG
    )
    found = list(await db.execute(going_on))
    alarming = {condition.kind for condition in found}
    server = await watching.judge(db, select(patients.c.id).where(patients.c.id == patient.id))
    is_watching = not server.faults and AlarmKind.ANALYSIS_STALLED not in alarming
    channels = await _read_channels(db, patient.id, settings, is_watching=is_watching)
    latest = await latest_vitals(db, MEASURABLE, patients.c.id == patient.id)
    vitals = {vital.metric: vital for vital in latest if vital.age_s < LIVE_AGE_S + settings.signal_lost_after_s}
    in_force = limits_in_force(patient.limits, patient.time_zone, 0)
    return _Situation(
        limits=Limits.of(patient.limits),
        in_bed_exit_hours=not callable(in_force) or in_force(time.time()).bed_exit,
        channels=_mark_unreadable(channels, [condition for condition in found if condition.finder == Finder.LIVE]),
        vitals=vitals,
        presence=await _read_presence(db, vitals.get(Metric.HEART_RATE)),
        alarming=alarming,
        silenced=set(await db.scalars(select(_KINDS).where(is_silenced(literal(patient.id), _KINDS.c.kind)))),
        of_record=await _read_record(db, patient, settings),
    )


async def _read_record(db: Db, patient: Record, settings: Settings) -> dict[AlarmKind, Unwatched | None]:
    """For the kinds that rest on no channel."""
    reports = gateway_reports.c
    heard_at = select(func.max(reports.received_at)).join(devices, devices.c.gateway_id == reports.gateway_id)
    button_at = await db.scalar(heard_at.where(devices.c.patient_id == patient.id, IN_USE, reports.help_button))
    now, zone = datetime.now(UTC), ZoneInfo(patient.time_zone)
    is_open = button_at and now - button_at < timedelta(seconds=settings.gateway_offline_after_s)
    daily = await digests.read_daily(db, patient.id, zone, now - digests.LOOKS_BACK)
    has_enough = {
        AlarmKind.NEWS2: await db.scalar(
            select(early_warnings.c.brief).where(early_warnings.c.patient_id == patient.id)
        ),
        AlarmKind.BASELINE_CHANGE: max(map(len, daily.values())) >= FEWEST_USUAL + min(WINDOWS),
        AlarmKind.MISSED_NIGHTS: missed_nights(digests.recorded_nights(daily), date.max),
    }
    reasons = {
        kind: None if has and not patient.discharged_at else Unwatched.NO_READING_YET
        for kind, has in has_enough.items()
    }
    no_button = Unwatched.NOT_STREAMING if button_at else Unwatched.NO_SENSOR
    return reasons | {AlarmKind.CALL_FOR_HELP: None if is_open else no_button}


async def _read_channels(db: Db, patient_id: UUID, settings: Settings, *, is_watching: bool) -> list[WornChannel]:
    on_time = channel_status.c.next_due_at >= func.now() - timedelta(seconds=settings.signal_lost_after_s)
    names = select(channel_status.c.channel).where(channel_status.c.device_id == devices.c.id, on_time)
    query = select(devices.c.channels, gateways.c.revoked_at, func.array(names.scalar_subquery()).label("streaming"))

    def fault(device: Record, name: str) -> Unwatched | None:
        if device.revoked_at:
            return Unwatched.GATEWAY_REVOKED
        if not is_watching:
            return Unwatched.SERVER_NOT_WATCHING
        return None if name in device.streaming else Unwatched.NOT_STREAMING

    return [
        WornChannel(name, SignalKind(kind), fault(device, name))
        for device in await db.execute(query.join_from(devices, gateways).where(devices.c.patient_id == patient_id))
        for name, kind in device.channels.items()
    ]


def _mark_unreadable(channels: list[WornChannel], live: list[Record]) -> list[WornChannel]:
    """Conditions name channels and not devices. Of two with one name, the lost one is the one that does not stream."""

    def named_by(kind: AlarmKind) -> Counter[str]:
        names = {name for found in live if found.kind == kind for name in (found.source or "").split("+")}
        return Counter(_NUMBER.sub("", name) for name in names)

    stopped = Counter(channel.name for channel in channels if channel.fault)
    unreadable = named_by(AlarmKind.SIGNAL_LOST) - stopped + named_by(AlarmKind.POOR_SIGNAL)
    marked = []
    for channel in channels:
        is_named = not channel.fault and unreadable[channel.name] > 0
        unreadable[channel.name] -= is_named
        marked.append(replace(channel, fault=Unwatched.UNREADABLE) if is_named else channel)
    return marked


async def _read_presence(db: Db, heart: LatestVital | None) -> Presence:
    """At the time of the newest heart rate, which is now by the gateway's clock."""
    if heart is None:
        return Presence.UNKNOWN
    recent = bed_presence.c.time.between(heart.time - timedelta(seconds=2 * WINDOW_S), heart.time)
    query = select(bed_presence.c.presence).where(bed_presence.c.patient_id == heart.patient_id, recent)
    return Presence(await db.scalar(query.order_by(bed_presence.c.time.desc()).limit(1)) or Presence.UNKNOWN)
