"""A patient's NEWS2, from their newest readings and the last minutes of their streams."""

from datetime import UTC, datetime
from statistics import median_low
from typing import Any

from pydantic import BaseModel, Field

from vitalward.course.news2 import EMERGENCY, RED, URGENT, Part, Value, points
from vitalward.vocabulary import Priority

STREAM = "stream"
SPOT_LASTS_S = 12 * 3600  # the chart's longest time between observations
STREAM_LASTS_S = 15 * 60  # after it stops; and for so long a reading stands beside a stream that has a better value
FEWEST_FOR_AN_ALERT = 5  # samples of a stream, so that a dip or a climb of the stairs calls nobody

Samples = list[list[float]]  # of a time and a value


class ScoredPart(BaseModel):
    part: Part
    value: Value = Field(description="For `blood_pressure` the systolic one.")
    points: int
    time: datetime
    age_s: float
    source: str = Field(description="`stream`, or a reading's source.")
    stale: bool = Field(description="It is too old to count.")


class Brief(BaseModel):
    total: int = Field(description="With any part missing, the score is at least this.")
    missing: list[Part] = Field(description="Those with no value, or a stale one.")
    priority: Priority | None = Field(description="High from 7. Medium from 5, or with 3 points in one part.")


class News2(Brief):
    spo2_scale: int
    parts: list[ScoredPart]


def score(spot: dict[str, list[Any]], streamed: dict[str, Samples], spo2_scale: int, now_s: float) -> News2:
    """`spot` has each part's time, value and source."""
    oxygen = spot.get(Part.OXYGEN)
    on_oxygen = bool(oxygen and oxygen[1] and now_s - oxygen[0] <= SPOT_LASTS_S)

    def scored(part: Part, time_s: float, value: Value, source: str) -> ScoredPart:
        age_s, own = max(now_s - time_s, 0), points(part, value, spo2_scale=spo2_scale, on_oxygen=on_oxygen)
        time, stale = (
            datetime.fromtimestamp(time_s, UTC),
            age_s > (STREAM_LASTS_S if source == STREAM else SPOT_LASTS_S),
        )
        return ScoredPart(part=part, value=value, points=own, time=time, age_s=round(age_s), source=source, stale=stale)

    parts = []
    for part in Part:
        known = [scored(part, *spot[part])] if part in spot else []
        if samples := streamed.get(part):
            known.append(scored(part, samples[-1][0], median_low(value for _, value in samples), STREAM))
        if known:
            parts.append(max(known, key=lambda p: (not p.stale, p.points if p.age_s <= STREAM_LASTS_S else -1, p.time)))
    current = {part.part: part.points for part in parts if not part.stale}
    total, missing = sum(current.values()), [part for part in Part if part not in current]
    priority = _priority(total, RED in current.values())
    return News2(total=total, missing=missing, priority=priority, spo2_scale=spo2_scale, parts=parts)


def alert_for(news2: News2, streamed: dict[str, Samples]) -> tuple[int, Priority | None]:
    """The total that can be relied on, and its priority. One streamed part at 3 has an alarm of its own."""
    current = [part for part in news2.parts if not part.stale]
    total = sum(p.points for p in current if p.source != STREAM or len(streamed[p.part]) >= FEWEST_FOR_AN_ALERT)
    return total, _priority(total, any(part.points == RED and part.source != STREAM for part in current))


def _priority(total: int, has_red: bool) -> Priority | None:
    return Priority.HIGH if total >= EMERGENCY else Priority.MEDIUM if total >= URGENT or has_red else None
