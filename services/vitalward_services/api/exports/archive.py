"""All that is stored about a patient, as a zip."""

import io
import time
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from pydantic_core import to_json
from sqlalchemy import ColumnElement, Table, exists, select

from vitalward.vocabulary import Cycle, Metric
from vitalward_services.api.access.calls import Record
from vitalward_services.api.equipment.wearers import UNTIL_US
from vitalward_services.api.exports.cycles_csv import write_cycles_csv
from vitalward_services.api.exports.download import Query, Source
from vitalward_services.api.exports.rejected import names_device
from vitalward_services.api.exports.stored import Period, devices_ever_worn, walk_chunks
from vitalward_services.api.exports.vitals_csv import write_csv
from vitalward_services.api.measurements.cycles import Selection
from vitalward_services.store import tables

PIECE_BYTES = 256 * 1024
_NOTES = """
A .jsonl file has one JSON object a line. Times are UTC, and those whose name ends in _us are microseconds since 1970.
Each line of samples is a chunk as the device sent it, with exact values: sample i of a channel was taken i / rate_hz
seconds after start_us, and null is a missing sample. Chunks may overlap, and gaps between them are gaps.
"""


@dataclass(frozen=True)
class _File:
    name: str
    holds: str
    content: Iterable[bytes]


class _Pipe(io.RawIOBase):
    """Cannot seek, so that zipfile writes each file's size after it."""

    def __init__(self) -> None:
        self.waiting = bytearray()

    def write(self, data: Any) -> int:
        self.waiting += data
        return len(data)

    def drain(self) -> bytes:
        data, self.waiting = bytes(self.waiting), bytearray()
        return data


def write_archive(source: Source, period: Period, *, for_admin: bool) -> Iterator[bytes]:
    files = [*_clinical_files(source, period), *(_admin_files(source) if for_admin else ())]
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo("README.txt", time.gmtime()[:6]), _readme(files, period, for_admin=for_admin))
        for file in files:
            with archive.open(file.name, "w", force_zip64=True) as entry:
                for data in file.content:
                    entry.write(data)
                    if len(pipe.waiting) >= PIECE_BYTES:
                        yield pipe.drain()
    yield pipe.drain()


def _readme(files: Iterable[_File], period: Period, *, for_admin: bool) -> str:
    lines = ["What Vitalward stores about one patient.", "", *(f"{file.name}: {file.holds}" for file in files), _NOTES]
    if period.from_ or period.to:
        first, last = period.from_ or "the start", period.to or "the end"
        lines.append(f"Vitals, beats, breaths and samples are those from {first} to {last}.")
    if not for_admin:
        lines.append("An admin's export also has the audit log, webhook deliveries and rejected messages.")
    return "\n".join(lines)


def _clinical_files(source: Source, period: Period) -> Iterator[_File]:
    patient_id = source.patient.id
    worn = source.fetch(devices_ever_worn(patient_id).order_by(tables.devices.c.created_at))
    own_alerts = select(tables.alerts.c.id).where(tables.alerts.c.patient_id == patient_id)
    history = _rows(source, tables.alert_events, tables.alert_events.c.alert_id.in_(own_alerts))
    yield _File(
        "patient.json", "who they are, how to reach them, and the limits that were set", _lines([source.patient])
    )
    yield _File("identifiers.jsonl", "their numbers in other systems", _own_rows(source, tables.identifiers))
    yield _File("stays.jsonl", "each admission and discharge", _own_rows(source, tables.stays))
    yield _File("notes.jsonl", "clinicians' notes and marked dates", _own_rows(source, tables.notes))
    yield _File("readings.jsonl", "spot readings, those struck out too", _own_rows(source, tables.readings))
    yield _File("news2.jsonl", "what the early warning score rests on", _own_rows(source, tables.early_warnings))
    yield _File("devices.jsonl", "the devices ever worn, and the kind of each channel", _lines(worn))
    yield _File("assignments.jsonl", "from when until when each was worn", _lines(source.fetch(_wearing(patient_id))))
    yield _File("alerts.jsonl", "the alerts as they stand", _own_rows(source, tables.alerts))
    yield _File("alert_history.jsonl", "what happened to each alert, with notes", history)
    told = _rows(source, tables.notices, tables.notices.c.alert_id.in_(own_alerts))
    yield _File("notices.jsonl", "the messages to staff that were about each alert", told)
    yield _File("conditions.jsonl", "the findings that alerts were made of", _own_rows(source, tables.conditions))
    yield _File(
        "silences.jsonl", "silences, and planned pauses, which have no kind", _own_rows(source, tables.silences)
    )
    yield _File("nights.jsonl", "each night's summary, stages and events", _own_rows(source, tables.nights, 10))
    episodes, counts = _own_rows(source, tables.rhythm_episodes), _own_rows(source, tables.rhythm_counts)
    yield _File("rhythm_episodes.jsonl", "fibrillation, ventricular runs and pauses, with their review", episodes)
    yield _File("rhythm_counts.jsonl", "beats and ectopy, for each quarter of an hour", counts)
    yield _File("filed.jsonl", "the figures that FHIR offers a hospital's record", _own_rows(source, tables.filed))
    yield _File("activity.jsonl", "what each sensor made of each 10 s", _own_rows(source, tables.activity))
    yield _File("bed.jsonl", "presence and movement in bed, for each 10 s", _own_rows(source, tables.bed_presence))
    yield _File(
        "uploads.jsonl", "the files uploaded, and what was found in each", _own_rows(source, tables.uploads, 10)
    )
    stretches, classifier = _own_rows(source, tables.shirt_stretches, 10), _own_rows(source, tables.shirt_classifiers)
    yield _File("shirt_stretches.jsonl", "labelled stretches of activity, with the coils' features", stretches)
    yield _File("shirt_classifier.jsonl", "the trees that were fitted to those", classifier)
    calibrations = _own_rows(source, tables.shirt_calibrations, 10)
    yield _File("shirt_calibrations.jsonl", "calibrations of the experimental cardiac output", calibrations)
    yield _File("look_backs.jsonl", "limits that were lately tried out", _own_rows(source, tables.look_backs))
    yield _File("monitor.jsonl", "where live analysis stands", _own_rows(source, tables.monitors))
    vitals = write_csv(source, period, Metric, include_missing=True)
    yield _File("vitals.csv", "every window measured; one with no value gives the reason", vitals)
    for cycle in Cycle:
        found = write_cycles_csv(source, Selection(patient_id, cycle, period.from_us, period.to_us, all_sources=True))
        yield _File(f"{cycle}s.csv", f"each {cycle} found so far, by each source, with its quality", found)
    for device in worn:
        yield _File(f"samples/{device.id}.jsonl", "that device's samples", _samples(source, device.id, period))


def _admin_files(source: Source) -> Iterator[_File]:
    """What the other routes show to admins alone."""
    deliveries, attempts, assignments = tables.deliveries, tables.delivery_attempts, tables.assignments
    own_deliveries = select(deliveries.c.id).where(deliveries.c.patient_id == source.patient.id)
    # A refused message may be a late upload by an earlier wearer, so only a device with no other tells whose it is.
    others = assignments.alias()
    shared = exists().where(others.c.device_id == assignments.c.device_id, others.c.patient_id != source.patient.id)
    theirs = exists().where(
        assignments.c.patient_id == source.patient.id, names_device(assignments.c.device_id), ~shared
    )
    yield _File("audit.jsonl", "who read or changed this data", _own_rows(source, tables.audit_log))
    yield _File("deliveries.jsonl", "what was sent to webhooks", _own_rows(source, deliveries))
    tries = _rows(source, attempts, attempts.c.delivery_id.in_(own_deliveries))
    yield _File("delivery_attempts.jsonl", "how each attempt at those went", tries)
    refused = _rows(source, tables.rejected_messages, theirs, 50)
    yield _File("rejected_messages.jsonl", "refused messages of devices that no one else wore, in hex", refused)


def _wearing(patient_id: UUID) -> Query:
    own = tables.assignments
    query = select(own.c.device_id, own.c.from_us, UNTIL_US.label("until_us"))
    return query.where(own.c.patient_id == patient_id).order_by(own.c.from_us)


def _own_rows(source: Source, table: Table, batch_rows: int = 500) -> Iterator[bytes]:
    return _rows(source, table, table.c.patient_id == source.patient.id, batch_rows)


def _rows(source: Source, table: Table, which: ColumnElement[bool], batch_rows: int = 500) -> Iterator[bytes]:
    return _lines(source.walk(select(table).where(which), list(table.primary_key), batch_rows))


def _lines(rows: Iterable[Record]) -> Iterator[bytes]:
    return (to_json(row._asdict(), bytes_mode="hex") + b"\n" for row in rows)


def _samples(source: Source, device_id: UUID, period: Period) -> Iterator[bytes]:
    for chunk in walk_chunks(source, device_id, period):
        if chunk.start_us >= period.from_us:  # so that the exports of adjoining periods share no chunk
            channels = {
                name: {"rate_hz": channel.rate_hz, "samples": channel.samples.tolist()}
                | ({"unit": channel.unit} if channel.unit else {})
                for name, channel in chunk.channels.items()
            }
            fields = {"device": device_id, "seq": chunk.seq, "start_us": chunk.start_us, "channels": channels}
            yield to_json(fields, inf_nan_mode="null") + b"\n"
