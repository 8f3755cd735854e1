"""Each patient's last minute of samples, kept in memory so that a second of analysis reads one chunk and not sixty.

It is only a copy of what PostgreSQL holds. Where it may be out of step, it is dropped and read again.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import BigInteger, Integer, Text, Uuid, func, select, true

from vitalward.heart.stage import BeatStage
from vitalward.monitoring.monitor import LONGEST_WINDOW_S
from vitalward.monitoring.stages import Stages
from vitalward.pieces import GIVEN_AFTER_S
from vitalward.signals import Signal
from vitalward.wire import US_PER_S, Chunk, unpack_channels
from vitalward.wire.assembly import Assembler
from vitalward.wire.timeline.present import STEP_S, Key, Plan, Step
from vitalward.wire.timeline.stretches import STRAY_US, Span, Track
from vitalward_services.store import samples
from vitalward_services.store.block_format import unpack_block
from vitalward_services.store.cycles import RECENT_S
from vitalward_services.store.database import Db, rows_of
from vitalward_services.store.samples import stored
from vitalward_services.store.tables import backlog_spans
from vitalward_services.worker import results

KEPT_S = 120.0  # after a patient's last turn
EDGE_US = 50  # keeps out the chunk before a span, whose rounded end may lie just within it


class Range(NamedTuple):
    patient_id: UUID
    device: str
    from_us: int
    to_us: int


@dataclass
class _Window:
    """The samples of one channel, at the times of its newest stretch. Only `from_us` to `to_us` is held."""

    assembler: Assembler
    track: Track
    from_us: int
    to_us: int
    stage: BeatStage = field(default_factory=BeatStage)
    shift_us: int = 0  # of the times that the stage has followed
    read_us: int = 0  # and how far it has come


@dataclass
class Context:
    origin_s: int  # time zero of its signals
    cursor_s: int | None = None  # where it fits the patient's stored cursor
    spans: Sequence[Span] = ()  # of this turn
    late: list[tuple[int, int]] = field(default_factory=list)  # times for which backlog has been stored
    failed: set[str] = field(default_factory=set)  # the channels whose failure has been logged
    stages: Stages = field(default_factory=Stages)
    rereads: int = 1  # for so many minutes the stored beats may differ from those in `stages`
    used_at: float = 0.0
    _windows: dict[Key, _Window] = field(default_factory=dict)

    def missing(self, patient_id: UUID, worn: Mapping[str, Mapping[str, str]], plan: Plan) -> list[Range]:
        """What must be read before the plan is carried out. Forgets what it no longer needs."""
        first, last = plan.steps[0].shifts_us, plan.steps[-1].shifts_us
        before, self._windows, wanted = self._windows, {}, defaultdict[str, set[tuple[int, int]]](set)
        asked = None
        for key in sorted(first):
            (device, name), track = key, plan.tracks[key]
            from_us = (plan.from_s - LONGEST_WINDOW_S) * US_PER_S - first[key]
            to_us = (plan.to_s + STEP_S) * US_PER_S - last[key]  # a span is told once, so what lies ahead is read now
            if window := before.get(key):
                window.assembler.forget_before(from_us - self.stages.pieces_after_s * US_PER_S)
                # A device's channels are nearly always in step.
                if asked != (asked := (device, track.stretches, from_us, to_us, window.from_us, window.to_us)):
                    held = _stamped(track, from_us, to_us)
                    new = [(s.start_us + EDGE_US, s.end_us + EDGE_US) for s in self.spans if s.device == device]
                    wanted[device].update([(max(a, c), min(b, d)) for a, b in new + self.late for c, d in held])
                    wanted[device].update(
                        _stamped(track, from_us, window.from_us), _stamped(track, window.to_us, to_us)
                    )
                window.track, window.from_us, window.to_us = track, from_us, to_us
            else:
                window = _Window(Assembler(samples.analysed_kinds({name: worn[device][name]})), track, from_us, to_us)
                wanted[device].update(_stamped(track, from_us, to_us))
            self._windows[key] = window
        self.late = []
        return [Range(patient_id, device, *each) for device, periods in wanted.items() for each in _joined(periods)]

    def add(self, device: str, chunk: Chunk) -> None:
        """Take what belongs in a window. That leaves out older samples of the same times."""
        for name, channel in chunk.channels.items():
            window = self._windows.get((device, name))
            if window and (stretch := window.track.stretch_of(chunk.seq, chunk.start_us)):
                start_us = chunk.start_us + stretch.moved_us
                is_near = window.from_us - channel.duration_us < start_us < window.to_us
                is_new = is_near and window.assembler.add_piece(name, start_us, chunk.seq, channel)
                if is_new and start_us < window.read_us - US_PER_S:  # the stage reads its last second again anyway
                    window.stage = BeatStage()

    def signals(self, step: Step) -> dict[Key, Signal]:
        signals = {}
        for key, window in self._windows.items():
            if (shift_us := step.shifts_us[key]) != window.shift_us:
                window.stage, window.shift_us = BeatStage(), shift_us
            window.read_us = step.to_s * US_PER_S - shift_us
            for signal in window.assembler.signals(self.origin_s * US_PER_S - shift_us):
                signals[key] = signal
        return signals

    def stage(self, key: Key) -> BeatStage:
        return self._windows[key].stage


def _stamped(track: Track, from_us: int, to_us: int) -> list[tuple[int, int]]:
    """The timestamps that each stretch has for a period."""
    # Only the newest is known to end where live chunks have told. Backlog can go on from the others.
    return [
        (
            max(from_us - stretch.moved_us, stretch.start_us - LONGEST_WINDOW_S * US_PER_S),
            min(to_us - stretch.moved_us, stretch.end_us + (EDGE_US if stretch is track.newest else STRAY_US)),
        )
        for stretch in (track.stretches if from_us < to_us else ())
    ]


def _joined(periods: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for from_us, to_us in sorted(period for period in periods if period[0] < period[1]):
        if joined and from_us <= joined[-1][1] + EDGE_US:
            from_us, to_us = joined[-1][0], max(joined.pop()[1], to_us)
        joined.append((from_us, to_us))
    return joined


class Contexts:
    def __init__(self) -> None:
        self._of: dict[UUID, Context] = {}
        self._last_backlog_id: int | None = None

    def take(
        self, patient_id: UUID, plan: Plan, spans: Sequence[Span], cursor_s: int | None, *, still_ours: bool
    ) -> Context:
        """The patient's context, which is void until it is given back: a turn that fails leaves none half changed."""
        context = self._of.get(patient_id)
        if not (context and still_ours and context.cursor_s == cursor_s and plan.is_continuous):
            context = Context(results.origin_before(plan.from_s))
            context.stages.pieces_after_s = GIVEN_AFTER_S[patient_id.int % len(GIVEN_AFTER_S)]
        context.spans, context.cursor_s = spans, None
        self._of[patient_id] = context  # so that it hears of late data meanwhile
        return context

    def give_back(self, context: Context, cursor_s: int) -> None:
        context.cursor_s, context.used_at = cursor_s, time.monotonic()

    def forget_idle(self) -> None:
        since = time.monotonic() - KEPT_S
        self._of = {patient_id: context for patient_id, context in self._of.items() if context.used_at > since}

    def note_late(self, patient_id: UUID, start_us: int, end_us: int) -> None:
        """Chunks that were too old to count as live may still fall into a window."""
        if context := self._of.get(patient_id):
            context.late.append((start_us, end_us))
            context.rereads = RECENT_S // 60 + 1

    async def note_backlog(self, db: Db) -> None:
        spans = backlog_spans.c
        if self._last_backlog_id is None:
            self._last_backlog_id = await db.scalar(select(func.coalesce(func.max(spans.id), 0)))
        query = select(*spans["id", "patient_id", "start_us", "end_us"]).where(spans.id > self._last_backlog_id)
        for span_id, *span in await db.execute(query.order_by(spans.id)):
            self._last_backlog_id = max(self._last_backlog_id or 0, span_id)
            self.note_late(*span)


async def load(db: Db, contexts: Mapping[UUID, Context], ranges: Sequence[Range]) -> None:
    if not ranges:
        return
    numbered = [(at, *each) for at, each in enumerate(ranges)]
    wanted = rows_of(numbered, at=Integer(), patient_id=Uuid(), device=Text(), from_us=BigInteger(), to_us=BigInteger())
    within = select(*stored.c["is_block", "start_us", "seq", "packed"]).where(
        samples.overlapping(wanted.c.patient_id, wanted.c.from_us, wanted.c.to_us),
        # No index serves this form. The device's would tempt the planner, and read ten minutes to find a second.
        stored.c.device_id.is_not_distinct_from(wanted.c.device.cast(Uuid)),
    )
    # OFFSET 0 keeps this one index scan for each range, whatever the planner believes about a growing table.
    found = within.offset(0).lateral()
    query = select(wanted.c.at, found).select_from(wanted).join(found, true())
    # Of a chunk that was sent again after it had been compacted, the first copy counts.
    in_order = query.order_by(found.c.is_block.desc(), wanted.c.at, found.c.start_us)
    for at, is_block, start_us, seq, packed in (await db.execute(in_order)).all():
        patient_id, device, _, _ = ranges[at]
        for chunk in unpack_block(packed) if is_block else [Chunk("", seq, start_us, unpack_channels(packed))]:
            contexts[patient_id].add(device, chunk)
