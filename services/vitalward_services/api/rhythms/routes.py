"""Episodes and totals over REST, and a clinician's verdict on an episode."""

import math
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, model_validator
from sqlalchemy import func, select

from vitalward.clock import day_edges, hour_edges
from vitalward.vocabulary import RhythmKind
from vitalward_services.api.access.calls import Clinician, Reader, Record, VisiblePatient, change, of_a_visible_patient
from vitalward_services.api.http.fields import Body, FromRow, Time, check_order
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.api.measurements.cycles import Pending
from vitalward_services.store import rhythms
from vitalward_services.store.cycle_searches import awaiting_analysis, unsearched_before_s
from vitalward_services.store.database import Db, to_us
from vitalward_services.store.rhythms import Tally, Verdict
from vitalward_services.store.tables import rhythm_episodes

router = APIRouter(tags=["rhythms"])

LONGEST = {"hour": timedelta(days=31), "day": timedelta(days=366)}
NEWEST = timedelta(minutes=1)  # live beats are stored within this
_EVER = (datetime(1970, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC))


class RhythmEpisode(FromRow):
    id: UUID
    patient_id: UUID
    kind: RhythmKind
    found_as: RhythmKind = Field(description="It differs from `kind` once a clinician has relabelled it.")
    start: datetime
    end: datetime
    source: str
    rate: float | None = Field(description="Per minute. Null where the beats cannot be counted.")
    needs_ecg: bool = Field(description="It was seen in a pulse or in intervals, so an ECG must confirm it.")
    verdict: Verdict | None = Field(description="Null until it is reviewed. Late data then no longer changes it.")
    reviewed_by: UUID | None
    reviewed_at: datetime | None


class EpisodePage(Page[RhythmEpisode]):
    pending: Pending


class RhythmReview(Body):
    verdict: Verdict | None = Field(description="Null takes an earlier review back.")
    kind: RhythmKind | None = Field(None, description="What it is confirmed as, if not what it was found as.")

    @model_validator(mode="after")
    def _only_confirmed(self) -> Self:
        if self.kind and self.verdict is not Verdict.CONFIRMED:
            raise ValueError("only an episode that is confirmed can be given another kind")
        return self


class RhythmTotals(BaseModel):
    """Rejected episodes are left out. Null is what no sensor could have shown."""

    start: datetime
    end: datetime
    readable_s: int
    ecg_s: int = Field(description="Of the readable time, that read from an ECG.")
    beats: int
    mean_rate: float | None
    lowest_rate: float | None = Field(description="Of a minute, as is the highest.")
    highest_rate: float | None
    atrial_fibrillation_s: float | None
    atrial_fibrillation_percent: float | None = Field(description="Of the readable time.")
    ventricular_beats: int | None = Field(description="Single ones and pairs; not those of a listed episode.")
    supraventricular_beats: int | None
    ventricular_runs: int | None
    ventricular_tachycardias: int | None
    ventricular_fibrillations: int | None
    pauses: int | None
    longest_pause_s: float | None


class TotalsPage(Page[RhythmTotals]):
    pending: Pending


VisibleEpisode = Annotated[Record, of_a_visible_patient("episode", select(rhythm_episodes))]


async def is_pending(db: Db, patient_id: UUID, from_: datetime, to: datetime) -> bool:
    """Whether samples of the period, but for the newest, are still to be counted. If so, they are asked for."""
    settled = min(to, datetime.now(UTC) - NEWEST)
    is_waiting = from_ < settled and await awaiting_analysis(db, patient_id, to_us(from_), to_us(settled))
    is_unsearched = from_.timestamp() < (await unsearched_before_s(db, patient_id) or -math.inf)
    return await rhythms.hurry(db, patient_id, from_.timestamp(), to.timestamp()) or bool(is_waiting) or is_unsearched


@router.get("/patients/{patient_id}/rhythm-episodes")
async def list_rhythm_episodes(
    patient: VisiblePatient,
    call: Reader,
    paging: Paging,
    from_: Annotated[Time | None, Query(alias="from", description="Those that end after this.")] = None,
    to: Annotated[Time | None, Query(description="Those that start before this.")] = None,
    kind: RhythmKind | None = None,
    newest_first: bool = False,
) -> EpisodePage:
    """Fibrillation, ventricular runs and pauses by their start, the rejected ones too. The last minute's come later."""
    check_order(from_, to)
    period, own = (from_ or _EVER[0], to or _EVER[1]), rhythm_episodes.c
    pending = await is_pending(call.db, patient.id, *period)
    query = rhythms.episodes(patient.id, *period).where(*([own.kind == kind] if kind else []))
    page = await fetch_page(call.db, query, own["start", "id"], paging, RhythmEpisode, newest_first=newest_first)
    return EpisodePage(items=page.items, next=page.next, pending=pending)


@router.get("/rhythm-episodes/{episode_id}")
async def read_rhythm_episode(episode: VisibleEpisode) -> RhythmEpisode:
    """One episode. Until it is reviewed, late data may move its ends or take it away."""
    return RhythmEpisode.model_validate(episode)


@router.put("/rhythm-episodes/{episode_id}/review")
async def review_rhythm_episode(call: Clinician, episode: VisibleEpisode, body: RhythmReview) -> RhythmEpisode:
    """Confirm, relabel or reject it. The totals and the report follow at once."""
    by = {"reviewed_by": call.user.id, "reviewed_at": func.now()}
    values = {
        "verdict": body.verdict,
        "kind": body.kind or episode.found_as,
        **(by if body.verdict else dict.fromkeys(by)),
    }
    reviewed = await change(call.db, rhythm_episodes, episode.id, **values)
    period_s = (math.floor(episode.start.timestamp()), math.ceil(episode.end.timestamp()))
    await rhythms.request(call.db, [(episode.patient_id, *period_s, timedelta(0))])
    return RhythmEpisode.model_validate(reviewed)


@router.get("/patients/{patient_id}/rhythm-totals")
async def list_rhythm_totals(
    patient: VisiblePatient,
    call: Reader,
    from_: Annotated[Time, Query(alias="from")],
    to: Time,
    step: Literal["hour", "day"] = "day",
) -> TotalsPage:
    """For each whole hour or day, by the patient's clock, that the period touches: up to 31 days of hours, or 366."""
    check_order(from_, to)
    if to - from_ > LONGEST[step]:
        raise invalid(f"query.to: the limit is {LONGEST[step].days} days after `from`")
    edges = (hour_edges if step == "hour" else day_edges)(from_, to, ZoneInfo(patient.time_zone))
    pending = await is_pending(call.db, patient.id, edges[0], edges[-1])
    totals = (await Tally.read(call.db, patient.id, edges[0], edges[-1])).totals(edges)
    items = [RhythmTotals(start=a, end=b, **asdict(own)) for a, b, own in zip(edges, edges[1:], totals, strict=False)]
    return TotalsPage(items=items, next=None, pending=pending)
