"""Each patient's last minute of samples, kept in memory so that a second of analysis reads one chunk and not sixty.

It is only a copy of what PostgreSQL holds. Where it may be out of step, it is dropped and read again.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import BigInteger, Row, Uuid, func, select, true

from vitalward.assembly import Assembler
from vitalward.heart.recent_beats import NEEDED_S, RecentBeats
from vitalward.monitoring.monitor import LONGEST_WINDOW_S
from vitalward.signals import Signal
from vitalward.wire import US_PER_S
from vitalward_services.store import samples
from vitalward_services.store.database import Db, rows_of
from vitalward_services.store.samples import stored
from vitalward_services.store.tables import backlog_spans
from vitalward_services.worker import results
from vitalward_services.worker.live.plan import STEP_S, Plan, Span

KEPT_S = 120.0  # after a patient's last turn
RESTLESS_S = 20.0  # after a calm sensor has stirred; by then any alarm has come
EDGE_US = 50  # keeps out the chunk before a span, whose rounded end may lie just within it


class Range(NamedTuple):
    patient_id: UUID
    device_id: UUID
    from_us: int
    to_us: int


@dataclass
class _Device:
    channels: Mapping[str, str]
    assembler: Assembler
    loaded_from_us: int | None = None


@dataclass
class Context:
    origin_s: int  # time zero of its signals
    cursor_s: int  # where it fits the patient's stored cursor
    beats: RecentBeats
    devices: dict[UUID, _Device] = field(default_factory=dict)
    late: list[tuple[int, int]] = field(default_factory=list)  # stretches in which backlog has been stored
    used_at: float = 0.0
    stirred_at: float = -math.inf
    may_be_new: bool = False  # a stream with nothing before it has no earlier beats to miss

    def missing(
        self, patient_id: UUID, worn: Mapping[UUID, Mapping[str, str]], plan: Plan, spans: Sequence[Span]
    ) -> Iterator[Range]:
        """What must be read before the plan is carried out. Forgets what it no longer needs."""
        worn_before = {device_id: device.channels for device_id, device in self.devices.items()}
        if self.late or plan.delays_us or worn != worn_before:
            self.beats = RecentBeats(plan.from_s - self.origin_s + 1)
        if worn != worn_before:
            self.devices = {
                id_: _Device(worn[id_], Assembler(samples.analysed_kinds(worn[id_]))) for id_ in sorted(worn)
            }
        late, self.late = self.late, []
        for device_id, device in self.devices.items():
            name = str(device_id)
            delay_us = plan.delays_us.get(name, 0)
            first_us = (plan.from_s - LONGEST_WINDOW_S) * US_PER_S - delay_us
            last_us = (plan.to_s + STEP_S) * US_PER_S - delay_us  # a span is told once, so what lies ahead is read now
            if self.may_be_new:
                first_us -= (NEEDED_S - LONGEST_WINDOW_S) * US_PER_S
            if device.loaded_from_us is None:
                wanted = [(first_us, last_us)]
            else:
                new = [(span.start_us + EDGE_US, span.end_us) for span in spans if span.device == name]
                wanted = [(first_us, device.loaded_from_us), *new, *late]
            device.assembler.forget_before(first_us)
            device.loaded_from_us = first_us
            for from_us, to_us in wanted:
                if max(from_us, first_us) < min(to_us, last_us):
                    yield Range(patient_id, device_id, max(from_us, first_us), min(to_us, last_us))

    def signals(self, plan: Plan) -> dict[UUID, list[Signal]]:
        origin_us = self.origin_s * US_PER_S
        by_device = {
            device_id: device.assembler.signals(origin_us - plan.delays_us.get(str(device_id), 0))
            for device_id, device in self.devices.items()
        }
        if self.may_be_new and all(s.start_s >= plan.from_s - self.origin_s for own in by_device.values() for s in own):
            self.beats = RecentBeats()
        self.may_be_new = False
        return by_device


class Contexts:
    def __init__(self) -> None:
        self._of: dict[UUID, Context] = {}
        self._last_backlog_id: int | None = None

    def restless(self, after: UUID, until: UUID) -> list[UUID]:
        """The patients in this range who may be near an alarm, the latest to stir first."""
        since = time.monotonic() - RESTLESS_S
        recent = [(each.stirred_at, id_) for id_, each in self._of.items() if each.stirred_at > since]
        return [id_ for _, id_ in sorted(recent, reverse=True) if after < id_ <= until]

    def take(self, patient_id: UUID, from_s: int, cursor_s: int | None, *, still_ours: bool) -> Context:
        """The patient's context, which is gone until it is given back: a turn that fails leaves none half changed."""
        context = self._of.pop(patient_id, None)
        if context and still_ours and context.cursor_s == from_s:
            return context
        origin_s, may_be_new = results.origin_before(from_s), cursor_s is None or from_s - cursor_s > NEEDED_S
        return Context(origin_s, from_s, RecentBeats(from_s - origin_s + 1), may_be_new=may_be_new)

    def give_back(self, patient_id: UUID, context: Context, cursor_s: int) -> None:
        context.cursor_s, context.used_at = cursor_s, time.monotonic()
        self._of[patient_id] = context

    def forget_idle(self) -> None:
        since = time.monotonic() - KEPT_S
        self._of = {patient_id: context for patient_id, context in self._of.items() if context.used_at > since}

    async def note_backlog(self, db: Db) -> None:
        """Chunks that were too old to count as live may still fall into a window."""
        spans = backlog_spans.c
        if self._last_backlog_id is None:
            self._last_backlog_id = await db.scalar(select(func.coalesce(func.max(spans.id), 0)))
        query = select(*spans["id", "patient_id", "start_us", "end_us"]).where(spans.id > self._last_backlog_id)
        for span_id, patient_id, start_us, end_us in await db.execute(query.order_by(spans.id)):
            self._last_backlog_id = max(self._last_backlog_id or 0, span_id)
            context = self._of.get(patient_id)
            if context and end_us > (context.cursor_s - NEEDED_S) * US_PER_S:
                context.late.append((start_us, end_us))


async def load(db: Db, contexts: Mapping[UUID, Context], ranges: Sequence[Range]) -> None:
    if not ranges:
        return
    wanted = rows_of(ranges, patient_id=Uuid(), device_id=Uuid(), from_us=BigInteger(), to_us=BigInteger())
    within = select(*stored.c["device_id", "start_us", "seq", "is_block", "packed"]).where(
        samples.overlapping(wanted.c.patient_id, wanted.c.from_us, wanted.c.to_us),
        # No index serves this form. The device's would tempt the planner, and read ten minutes to find a second.
        stored.c.device_id.is_not_distinct_from(wanted.c.device_id),
    )
    # OFFSET 0 keeps this one index scan for each range, whatever the planner believes about a growing table.
    found = within.offset(0).lateral()
    query = select(wanted.c.patient_id, wanted.c.from_us, wanted.c.to_us, found).select_from(wanted).join(found, true())
    rows: Sequence[Row[Any]] = (await db.execute(query.order_by(found.c.is_block.desc()))).all()
    for row in rows:
        assembler = contexts[row.patient_id].devices[row.device_id].assembler
        for chunk in samples.unpack_rows([row]).values():
            if not row.is_block or (chunk.end_us > row.from_us and chunk.start_us < row.to_us):
                assembler.add(chunk)
