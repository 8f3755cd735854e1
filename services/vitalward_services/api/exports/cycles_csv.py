"""Beats and breaths as CSV."""

from collections.abc import Iterator

from vitalward_services.api.exports.download import Source
from vitalward_services.api.exports.vitals_csv import as_text, encoded
from vitalward_services.api.measurements.cycles import MOST_HALF_MINUTES, Selection
from vitalward_services.store.database import from_us

COLUMNS = ("time", "source", "quality", "label")


def write_cycles_csv(source: Source, selected: Selection) -> Iterator[bytes]:
    yield encoded([COLUMNS])
    after = None
    while True:
        found, after = selected.read(source.fetch(selected.query(after, MOST_HALF_MINUTES)), after, MOST_HALF_MINUTES)
        yield encoded(
            (from_us(time_us).isoformat(timespec="microseconds"), as_text(name), quality, label)
            for time_us, name, quality, label in found
        )
        if after is None:
            return
