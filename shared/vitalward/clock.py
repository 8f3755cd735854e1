"""Hours and days by a patient's clock."""

from datetime import UTC, datetime, time, timedelta, tzinfo

HOUR = timedelta(hours=1)


def moment_at(start: datetime, seconds: float) -> datetime:
    """The clock so long after `start`. Adding to a zoned time would step the wall clock, blind to daylight saving."""
    if start.tzinfo is None:
        return start + timedelta(seconds=seconds)
    return (start.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(start.tzinfo)


def day_edges(from_: datetime, to: datetime, zone: tzinfo) -> list[datetime]:
    """The midnights around each day that the period touches, in UTC."""
    first, last = from_.astimezone(zone).date(), max(to - timedelta.resolution, from_).astimezone(zone).date()
    days = (first + timedelta(days=count) for count in range((last - first).days + 2))
    return [datetime.combine(day, time(), zone).astimezone(UTC) for day in days]


def hour_edges(from_: datetime, to: datetime, zone: tzinfo) -> list[datetime]:
    """Likewise. Not every zone's hours begin with those of UTC."""
    edges = [from_.astimezone(zone).replace(minute=0, second=0, microsecond=0).astimezone(UTC)]
    while edges[-1] < to or len(edges) < 2:
        edges.append(edges[-1] + HOUR)
    return edges
