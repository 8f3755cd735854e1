"""Gives each waiting patient a turn: claims them, reads their newest samples, and commits results and cursor together.

A patient stays with the worker that has their context in memory. Another takes over once they have been left waiting,
so replicas share the load, and stand in for a dead one, with nothing to agree on.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any
from uuid import UUID, uuid4

import structlog
from sqlalchemy import Row, exists, func, or_, select
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.store import cycles, live_state, totals
from vitalward_services.store.conditions import Finder
from vitalward_services.store.database import HUNG_AFTER_S, Db, among
from vitalward_services.store.equipment import IN_USE
from vitalward_services.store.tables import conditions, devices, live_spans, monitors, patients
from vitalward_services.worker.live import context
from vitalward_services.worker.live.analysis import Findings, Turn, analyse, plan_turn
from vitalward_services.worker.live.writing import write_findings, write_progress

log = structlog.get_logger()

PATIENTS_PER_COMMIT = 250
SIGNAL_PER_COMMIT_S = 400  # so fewer when each has more waiting, as an alarm waits for its whole commit
LONGEST_ROUND_S = 8.0  # past this, still smaller commits would only add to the work
ROUND_EVERY_S = 0.2  # what each chunk pays in delay, so that many share a transaction
LINGER_S = 1.5  # a wake-up may go to another replica, so a worker that has patients looks for more by itself
HALVES = (UUID(int=0), UUID(int=2**127), UUID(int=2**128 - 1))  # of the patients, by their ids
TASK_S = 4.0
PAUSE_EVERY_S = 0.001
SIGN_OF_LIFE_EVERY_S = HUNG_AFTER_S / 10  # or PostgreSQL would take a long catch-up for a hang
TAKE_OVER_AFTER = timedelta(seconds=1)
TAKE_OVER_WHEN_BUSY_AFTER = timedelta(seconds=3)  # by then the other is dead, not merely as busy


class LiveAnalysis:
    def __init__(self, engine: AsyncEngine) -> None:
        self._engine = engine
        self._id = uuid4()
        self._contexts = context.Contexts()
        self._served_at = float("-inf")
        self._round_s = ROUND_EVERY_S

    @property
    def _busy(self) -> bool:
        return self._round_s > TAKE_OVER_AFTER.total_seconds() / 2

    @property
    def _commit_size(self) -> int:
        return min(PATIENTS_PER_COMMIT, round(SIGNAL_PER_COMMIT_S / self._round_s))

    async def advance(self) -> None:
        """Go round the waiting patients while there are any, for a few seconds at most."""
        self._contexts.forget_idle()
        until = time.monotonic() + TASK_S
        while True:
            began = time.monotonic()
            # A busy worker serves two halves at once, so that it analyses one while PostgreSQL has the other.
            rounds = (self._go_round(*bounds) for bounds in pairwise(HALVES if self._busy else HALVES[::2]))
            for failure in filter(None, await asyncio.gather(*rounds, return_exceptions=True)):
                self._round_s = LONGEST_ROUND_S  # in case it took too long: the next commits are small
                raise failure
            now = time.monotonic()
            self._round_s = min(max(now - began, ROUND_EVERY_S), LONGEST_ROUND_S)
            if now > until or now - self._served_at > LINGER_S:
                return
            await asyncio.sleep(began + ROUND_EVERY_S - now)

    async def _go_round(self, after: UUID, until: UUID) -> None:
        while True:
            began = time.monotonic()
            async with self._engine.begin() as db:
                claimed = await self._claim(db, after, until)
                served = await self._serve(db, claimed) if claimed else []
            took_s = time.monotonic() - began
            totals.time_live_results(turn.waited_s + took_s for turn in served)
            for turn in served:
                self._contexts.give_back(turn.context, turn.plan.to_s)
                self._served_at = time.monotonic()
            if len(claimed) < self._commit_size:
                return
            after = claimed[-1].patient_id

    async def _claim(self, db: Db, after: UUID = HALVES[0], until: UUID = HALVES[-1]) -> Sequence[Row[Any]]:
        left_waiting = func.now() - (TAKE_OVER_WHEN_BUSY_AFTER if self._busy else TAKE_OVER_AFTER)
        ours = func.coalesce(monitors.c.worker, self._id) == self._id
        waiting = exists().where(
            live_spans.c.patient_id == monitors.c.patient_id,
            or_(ours, live_spans.c.created_at < left_waiting),
        )
        query = (
            select(monitors, patients.c.limits, patients.c.time_zone, func.now().label("now"))
            .join(patients)
            .where(waiting, monitors.c.patient_id > after, monitors.c.patient_id <= until)
            .order_by(monitors.c.patient_id)
            .limit(self._commit_size)
            .with_for_update(of=monitors, skip_locked=True)
        )
        return (await db.execute(query)).all()

    async def _serve(self, db: Db, claimed: Sequence[Row[Any]]) -> list[Turn]:
        await self._contexts.note_backlog(db)
        turns = await self._plan(db, claimed)
        if not turns:
            return []
        ranges = [wanted for id_, turn in turns.items() for wanted in turn.context.missing(id_, turn.worn, turn.plan)]
        await context.load(db, {id_: turn.context for id_, turn in turns.items()}, ranges)
        stale = (turn for turn in turns.values() if turn.context.rereads)
        due = [(turn.patient_id, turn.context.origin_s, at_s) for turn in stale if (at_s := turn.variability_at_s)]
        for id_, pieces in (await cycles.recent_beats(db, due)).items():
            turns[id_].context.stages.pieces = pieces
            turns[id_].context.rereads -= 1
        findings = Findings()
        if served := await self._analyse(db, turns.values(), findings):
            await write_findings(db, findings)
            await write_progress(db, served, self._id, claimed[0].now)
        return served

    async def _analyse(self, db: Db, turns: Iterable[Turn], findings: Findings) -> list[Turn]:
        """It pauses often, so that the other half's statements go on meanwhile."""
        served, heard_at, paused_at = [], time.monotonic(), time.monotonic()
        for turn in turns:
            if time.monotonic() - paused_at > PAUSE_EVERY_S:
                await asyncio.sleep(0)
                paused_at = time.monotonic()
            if paused_at - heard_at > SIGN_OF_LIFE_EVERY_S:
                await db.execute(select(1))
                heard_at = time.monotonic()
            try:
                analyse(turn, findings)
                served.append(turn)
            except Exception:
                # Its spans stay, so the watchdog reports this patient as stalled while the others go on.
                log.exception("live analysis failed", patient_id=turn.patient_id)
        return served

    async def _plan(self, db: Db, claimed: Sequence[Row[Any]]) -> dict[UUID, Turn]:
        ids = [row.patient_id for row in claimed]
        waiting = defaultdict(list)
        queued = select(*live_state.SPAN_COLUMNS, *live_spans.c["id", "patient_id", "created_at"])
        for span in (await db.execute(queued.where(among(live_spans.c.patient_id, ids)).order_by("id"))).all():
            waiting[span.patient_id].append(span)
        worn, alarming = await _worn(db, ids), await _alarming(db, ids)
        turns = {}
        for row in claimed:
            id_, own = row.patient_id, waiting[row.patient_id]
            if not own:  # another worker committed between the claim's snapshot and its lock
                continue
            spans = [live_state.span_of(span) for span in own]
            try:
                plan = plan_turn(row.cursor_s, row.state, row.tracks, spans, worn[id_])
            except Exception:
                log.exception("live analysis failed", patient_id=id_)  # and the watchdog reports this patient alone
                continue
            turns[id_] = Turn(
                patient_id=id_,
                cursor_s=row.cursor_s,
                state=row.state,
                latest=row.latest,
                limits=row.limits,
                time_zone=row.time_zone,
                worn=worn[id_],
                alarming=alarming[id_],
                span_ids=[span.id for span in own],
                waited_s=(row.now - own[0].created_at).total_seconds(),
                plan=plan,
                context=self._contexts.take(id_, plan, spans, row.cursor_s, still_ours=row.worker == self._id),
            )
        return turns


async def _worn(db: Db, ids: Sequence[UUID]) -> defaultdict[UUID, dict[str, dict[str, str]]]:
    worn: defaultdict[UUID, dict[str, dict[str, str]]] = defaultdict(dict)
    query = select(*devices.c["patient_id", "id", "channels"]).where(among(devices.c.patient_id, ids), IN_USE)
    for patient_id, device_id, channels in (await db.execute(query)).all():
        worn[patient_id][str(device_id)] = channels
    return worn


async def _alarming(db: Db, ids: Sequence[UUID]) -> defaultdict[UUID, dict[str, str]]:
    alarming: defaultdict[UUID, dict[str, str]] = defaultdict(dict)
    query = select(*conditions.c["patient_id", "kind", "source"]).where(
        among(conditions.c.patient_id, ids), conditions.c.ended_at.is_(None), conditions.c.finder == Finder.LIVE
    )
    for patient_id, kind, source in await db.execute(query):
        alarming[patient_id][kind] = source or ""
    return alarming
