"""Waveforms as EDF+. The header needs each channel's range and rate, so the chunks are read twice."""

import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import select

from vitalward.signals import MV_PER_UNIT, TIME_TOLERANCE_S, Samples, Signal, SignalKind
from vitalward.sleep.summary import EPOCH_S, runs_of
from vitalward.wire import US_PER_S, Chunk
from vitalward_services.api.access.calls import Record
from vitalward_services.api.exports import edf_format
from vitalward_services.api.exports.download import Source, plain_ascii
from vitalward_services.api.exports.edf_format import Scale, SignalHeader
from vitalward_services.api.exports.even_grid import EvenGrid
from vitalward_services.api.exports.stored import BATCH_CHUNKS, Period, devices_ever_worn, walk_chunks
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.database import from_us, to_us
from vitalward_services.store.tables import alerts, devices, nights

LARGEST_FILE_BYTES = 2**31 - 1  # what readers with 32-bit offsets open
MOST_SIGNALS = 64
PIECE_BYTES = 256 * 1024
READ_AHEAD_US = US_PER_S  # a chunk can be laid a little before its timestamp
_UNITS = {SignalKind.SPO2: "%", SignalKind.HEART_RATE: "/min", SignalKind.RESPIRATION_RATE: "/min"}
_UNITS |= {SignalKind.ACCELERATION: "g"}
_VOLTS = {1000.0: "V", 1.0: "mV", 0.001: "uV"}
LONGEST_INTERVAL_S = 10
# The standard texts of EDF+, which has none for light sleep: the heart does not tell N1 from N2.
_STAGES = {"wake": "Sleep stage W", "light": "Sleep stage N1/N2", "deep": "Sleep stage N3", "rem": "Sleep stage R"}


@dataclass
class _Extent:
    """All that one channel holds in the period. Times are in microseconds since 1970."""

    start_us: int
    end_us: int = 0
    rate_hz: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf
    units: set[str] = field(default_factory=set)

    def widen(self, part: Signal, origin_us: int) -> None:
        self.units.add(part.unit)
        self.end_us = max(self.end_us, origin_us + round(part.end_s * US_PER_S))
        self.rate_hz = max(self.rate_hz, part.rate_hz)
        # These two pass over NaN, as min and max do in this order.
        self.lowest = min(self.lowest, float(np.fmin.reduce(part.samples)))
        self.highest = max(self.highest, float(np.fmax.reduce(part.samples)))


@dataclass
class _Survey:
    device: Record
    extents: dict[str, _Extent] = field(default_factory=dict)
    seen: "array[int]" = field(default_factory=lambda: array("q"))  # a hash of each chunk's key, in order


class _Track:
    """One signal of the file, and the annotations of its gaps."""

    def __init__(self, header: SignalHeader, record_ms: int, kind: SignalKind) -> None:
        self.header = header
        self._rate_hz = header.samples_per_record * 1000 / record_ms
        self.grid = EvenGrid(self._rate_hz)
        self._gap_text = f"Missing samples: {header.label}"
        self._gap_from: int | None = None
        # Intervals are events, and the slots between them are no gap.
        self._patience = round(LONGEST_INTERVAL_S * self._rate_hz) if kind is SignalKind.RR_INTERVAL else 0
        self._last_present = -1

    def gap_bytes(self, length_s: float) -> int:
        return len(edf_format.annotation(length_s, length_s, self._gap_text))

    def gaps(self, slots: Samples, records: range, total: int, offset_s: float) -> Iterator[tuple[int, bytes]]:
        """Each goes in the record where it ends. A record has room for one, so gaps that share it are joined."""
        size = self.header.samples_per_record
        places = np.arange(records.start * size, records.stop * size)
        present = np.maximum.accumulate(np.where(np.isnan(slots), self._last_present, places))
        missing, self._last_present = (places - present > self._patience).reshape(-1, size), int(present[-1])
        for record, row, missed in zip(records, missing, np.count_nonzero(missing, axis=1).tolist(), strict=True):
            if self._gap_from is None and missed:
                self._gap_from = record * size + int(row.argmax())
            if self._gap_from is not None and (not row[-1] or record == total - 1):
                end = record * size + (size - int(row[::-1].argmax()) if missed else 0)
                onset_s, duration_s = offset_s + self._gap_from / self._rate_hz, (end - self._gap_from) / self._rate_hz
                yield record, edf_format.annotation(onset_s, duration_s, self._gap_text)
                self._gap_from = None


class _Feed:
    """Moves one device's chunks to its tracks. Those stored since the survey may not fit the header, and stay out."""

    def __init__(self, source: Source, survey: _Survey, period: Period, tracks: dict[str, _Track]) -> None:
        self.tracks, self._period = tracks, period
        rows = walk_chunks(source, survey.device.id, period, superseded=False)
        self._rows = (row for key in survey.seen if (row := next((r for r in rows if _key(r) == key), None)))
        self._waiting = next(self._rows, None)

    def advance(self, origin_us: int, until_us: int) -> None:
        while self._waiting and self._waiting.start_us < until_us + READ_AHEAD_US:
            for part in _parts(self._waiting, self._period, origin_us):
                if part.name in self.tracks:
                    self.tracks[part.name].grid.add(part, self._waiting.seq)
            self._waiting = next(self._rows, None)


def write_edf(source: Source, period: Period) -> Iterator[bytes]:
    surveys = [
        _Survey(row) for row in source.fetch(devices_ever_worn(source.patient.id).order_by(devices.c.created_at))
    ]
    for survey in surveys:
        yield from _look_through(source, survey, period)
    surveys = [survey for survey in surveys if survey.extents]
    extents = [extent for survey in surveys for extent in survey.extents.values()]
    if not extents:
        raise invalid("query: there are no samples between `from` and `to`")
    origin_us, end_us = min(extent.start_us for extent in extents), max(extent.end_us for extent in extents)
    start = from_us(origin_us).astimezone(ZoneInfo(source.patient.time_zone))
    if start.year not in edf_format.YEARS:
        raise invalid(f"query.from: EDF cannot hold the year {start.year}: use /export")

    record_ms = edf_format.choose_record_ms([extent.rate_hz for extent in extents])
    records = max(math.ceil(((end_us - origin_us) / US_PER_S - TIME_TOLERANCE_S) * 1000 / record_ms), 1)
    labels = {edf_format.ANNOTATIONS_LABEL}
    feeds = [_Feed(source, survey, period, _tracks(survey, record_ms, labels)) for survey in surveys]
    layout = _Layout(origin_us, record_ms, records, feeds, _events(source, origin_us, end_us))
    if len(extents) > MOST_SIGNALS or layout.record_bytes * records > LARGEST_FILE_BYTES:
        raise invalid(f"query: the limit is {MOST_SIGNALS} signals and 2 GiB a file: ask for a shorter period")

    patient = (str(source.patient.id), plain_ascii(source.patient.name).replace("-", "_"))
    signals = [track.header for track in layout.tracks]
    yield edf_format.header(patient, start, record_ms, records, signals, layout.annotation_bytes)
    step = max(PIECE_BYTES // layout.record_bytes, 1)
    for first in range(0, records, step):
        yield layout.piece(range(first, min(first + step, records)))


class _Layout:
    """What each record holds."""

    def __init__(
        self, origin_us: int, record_ms: int, records: int, feeds: Sequence[_Feed], events: Sequence[bytes]
    ) -> None:
        self._origin_us, self._record_us, self._records, self._feeds = origin_us, record_ms * 1000, records, feeds
        self._offset_us = origin_us % US_PER_S
        self.tracks = [track for feed in feeds for track in feed.tracks.values()]
        # An annotation may stand in any record, so they are dealt out evenly to keep each record small.
        self._events = [b"".join(events[first::records]) for first in range(min(len(events), records))]
        length_us = self._offset_us + records * self._record_us
        needed = len(edf_format.record_onset(length_us)) + max(map(len, self._events), default=0)
        needed += sum(track.gap_bytes(length_us / US_PER_S + 1) for track in self.tracks)
        self.annotation_bytes = needed + needed % 2
        self.record_bytes = self.annotation_bytes + 2 * sum(track.header.samples_per_record for track in self.tracks)

    def piece(self, records: range) -> bytes:
        for feed in self._feeds:
            feed.advance(self._origin_us, self._origin_us + records.stop * self._record_us)
        notes = {record: edf_format.record_onset(self._offset_us + record * self._record_us) for record in records}
        for record, events in zip(records, self._events[records.start : records.stop], strict=False):
            notes[record] += events
        columns = []
        for track in self.tracks:
            slots = track.grid.take(len(records) * track.header.samples_per_record)
            columns.append(track.header.scale.digital(slots).reshape(len(records), -1))
            for record, gap in track.gaps(slots, records, self._records, self._offset_us / US_PER_S):
                notes[record] += gap
        padded = b"".join(note.ljust(self.annotation_bytes, b"\0") for note in notes.values())
        return np.hstack([*columns, np.frombuffer(padded, "<i2").reshape(len(records), -1)]).tobytes()


def _key(chunk: Chunk) -> int:
    return hash((chunk.start_us, chunk.seq))


def _parts(chunk: Chunk, period: Period, origin_us: int) -> Iterator[Signal]:
    """Each channel's samples within the period, in seconds from `origin_us`."""
    bounds_s = ((period.from_us - origin_us) / US_PER_S, (period.to_us - origin_us) / US_PER_S)
    start_s = (chunk.start_us - origin_us) / US_PER_S
    for name, channel in chunk.channels.items():
        part = Signal(name, SignalKind.OTHER, channel.rate_hz, channel.samples, start_s=start_s, unit=channel.unit)
        if len((part := part.between(*bounds_s)).samples):
            yield part


def _look_through(source: Source, survey: _Survey, period: Period) -> Iterator[bytes]:
    for chunk in walk_chunks(source, survey.device.id, period, superseded=False):
        survey.seen.append(_key(chunk))
        for part in _parts(chunk, period, chunk.start_us):
            first = _Extent(chunk.start_us + round(part.start_s * US_PER_S))
            survey.extents.setdefault(part.name, first).widen(part, chunk.start_us)
        if len(survey.seen) % BATCH_CHUNKS == 0:
            yield b""
    survey.extents = {name: extent for name, extent in survey.extents.items() if extent.lowest <= extent.highest}


def _tracks(survey: _Survey, record_ms: int, labels: set[str]) -> dict[str, _Track]:
    tracks = {}
    for name, extent in survey.extents.items():
        kind = SignalKind(survey.device.channels[name])
        labels.add(label := _free_label(name, kind, labels))
        transducer = f"{kind} of {survey.device.profile} {survey.device.id}"
        size = edf_format.samples_per_record(extent.rate_hz, record_ms)
        scale = Scale.around(extent.lowest, extent.highest)
        tracks[name] = _Track(SignalHeader(label, transducer, _unit(kind, extent), scale, size), record_ms, kind)
    return tracks


def _unit(kind: SignalKind, extent: _Extent) -> str:
    """Spelt as readers expect it. A signal has one unit, so it gets none if its chunks differ in theirs."""
    if kind is SignalKind.RR_INTERVAL:
        return "ms" if extent.lowest > LONGEST_INTERVAL_S else "s" if extent.highest <= LONGEST_INTERVAL_S else ""
    units = {_VOLTS.get(MV_PER_UNIT.get(unit.lower(), 0.0), unit) for unit in extent.units}
    own = units.pop() if len(units) == 1 else ""
    return _UNITS.get(kind, own if own.isascii() and len(own) <= edf_format.NUMBER_CHARACTERS else "")


def _free_label(name: str, kind: SignalKind, taken: set[str]) -> str:
    stem = plain_ascii(name).replace("-", "_") or kind
    endings = ("" if number == 1 else f" ({number})" for number in count(1))
    labels = (stem[: edf_format.LABEL_CHARACTERS - len(ending)] + ending for ending in endings)
    return next(label for label in labels if label not in taken)


def _events(source: Source, origin_us: int, end_us: int) -> list[bytes]:
    """Alerts and the nights' stages and events as annotations, cut to the file's length."""
    start, end = from_us(origin_us), from_us(end_us)
    found = []
    during = (alerts.c.onset < end, alerts.c.cleared_at.is_(None) | (alerts.c.cleared_at >= start))
    for alert in source.fetch(select(alerts).where(alerts.c.patient_id == source.patient.id, *during)):
        text = f"Alert: {alert.kind}{' (marked false)' if alert.marked_false else ''}"
        found.append((to_us(alert.onset), to_us(alert.cleared_at or end), text))
    series = select(nights.c.start, *(nights.c.score[name] for name in ("stages", "events", "desaturations")))
    overlapping = series.where(nights.c.patient_id == source.patient.id, nights.c.start < end, nights.c.end > start)
    same_night = nights.c["date", "daytime"]
    last_signed = overlapping.distinct(*same_night).order_by(*same_night, nights.c.signed_at.desc().nulls_last())
    for night_start, stages, events, desaturations in source.fetch(last_signed):
        spans = [(event["start_s"], event["end_s"], event["kind"]) for event in events]
        spans += [(fall["start_s"], fall["lowest_s"], "desaturation") for fall in desaturations]
        spans += [(a * EPOCH_S, b * EPOCH_S, _STAGES[name]) for name, a, b in runs_of(stages or ()) if name in _STAGES]
        night_us = to_us(night_start)
        found += [(night_us + round(a * US_PER_S), night_us + round(b * US_PER_S), kind) for a, b, kind in spans]

    second_us = origin_us - origin_us % US_PER_S
    cut = [(max(first_us, origin_us), min(last_us, end_us), text) for first_us, last_us, text in sorted(found)]
    return [
        edf_format.annotation((first_us - second_us) / US_PER_S, (last_us - first_us) / US_PER_S, text)
        for first_us, last_us, text in cut
        if first_us <= last_us
    ]
