"""A row of a series as an Observation, with its device and whether it was revised."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, Integer, Text, Uuid, select, tuple_

from vitalward.monitoring.coverage import MEASURABLE
from vitalward.vocabulary import Metric
from vitalward.wire import MAX_TIME_US
from vitalward_services.api.access.calls import Record
from vitalward_services.api.equipment.wearers import UNTIL_US
from vitalward_services.api.fhir import measures
from vitalward_services.api.fhir.answers import Resource
from vitalward_services.api.fhir.measures import CATEGORIES, LOINC, OWN, PROFILES, UCUM, VITAL_SIGNS, Measure
from vitalward_services.api.fhir.results import changed
from vitalward_services.api.fhir.series import Shape
from vitalward_services.store.database import Db, among, rows_of, to_us
from vitalward_services.store.nights import FORMER
from vitalward_services.store.samples import LONGEST_US, stored
from vitalward_services.store.tables import assignments, devices, filed, uploads
from vitalward_services.store.tables.columns import Time

_METRIC_OF = {measure.key: metric for metric, measure in measures.OF_VITALS.items()}
_FIELD_OF = {measure.key: name for name, measure in measures.OF_READINGS.items()}
_SOURCES = {"device": "Sent by the device", "patient": "Typed by the patient", "clinician": "Entered by a clinician"}


async def as_observations(db: Db, rows: Sequence[Record]) -> list[Resource]:
    if not rows:
        return []
    patient_ids = list({row.patient_id for row in rows})
    worn = select(*assignments.c["patient_id", "from_us"], UNTIL_US.label("until_us"), *devices.c["id", "channels"])
    worn = worn.add_columns(*uploads.c["start", "end"]).select_from(assignments.join(devices).outerjoin(uploads))
    had = (await db.execute(worn.where(among(assignments.c.patient_id, patient_ids)))).all()
    asked = rows_of([_key_if_replaced(row) for row in rows], patient_id=Uuid(), code=Text(), start=Time)
    known = select(*filed.primary_key).where(tuple_(*filed.primary_key).in_(select(asked)))
    of_nights = select(*filed.primary_key).where(
        among(filed.c.patient_id, patient_ids), filed.c.code.startswith(FORMER)
    )
    replaced = {tuple(row) for row in await db.execute(known)}
    if any(row.shape == Shape.NIGHT for row in rows):  # whose start may have moved since
        replaced |= {(row.patient_id, row.code, None) for row in await db.execute(of_nights)}
    device_ids = await _sole_devices(db, rows, [_candidates(row, had) for row in rows])
    return [
        _as_observation(row, _key_if_replaced(row) in replaced, id_) for row, id_ in zip(rows, device_ids, strict=True)
    ]


def _key_if_replaced(row: Record) -> tuple[UUID, str, datetime | None]:
    if row.shape == Shape.NIGHT:
        return row.patient_id, f"{FORMER}{row.owner}", None
    return row.patient_id, _METRIC_OF[row.code].value if row.shape == Shape.VITAL else "", row.start


async def _sole_devices(db: Db, rows: Sequence[Record], candidates: list[set[UUID]]) -> list[UUID | None]:
    """Of several that the patient had, only those that were recording count. If several were, none is named."""
    doubts = [
        (place, id_, to_us(row.start), to_us(row.end or row.start))
        for place, (row, ids) in enumerate(zip(rows, candidates, strict=True))
        for id_ in (ids if len(ids) > 1 else ())
    ]
    if doubts:
        asked, own = rows_of(doubts, place=Integer(), id=Uuid(), from_us=BigInteger(), to_us=BigInteger()), stored.c
        begun = own.start_us.between(asked.c.from_us - LONGEST_US, asked.c.to_us - 1)
        recording = select(own.seq).where(own.device_id == asked.c.id, begun, own.end_us >= asked.c.from_us).offset(0)
        for idle in await db.execute(select(asked).where(~recording.exists())):
            candidates[idle.place].discard(idle.id)
    return [ids.pop() if len(ids) == 1 else None for ids in candidates]


def _candidates(row: Record, had: Sequence[Record]) -> set[UUID]:
    details, code = row.details or {}, measures.BY_KEY[row.code].code
    if row.shape == Shape.READING or code == measures.FILED["news2"].code:
        return {UUID(id_)} if (id_ := details.get("device_id")) else set()
    source = row.source if row.shape == Shape.VITAL else details.get("source")
    names = {name.split(" (")[0] for name in source.split("+")} if source else set()
    kinds = MEASURABLE[Metric.SPO2] if code.startswith(Metric.SPO2) else None
    first_us, last_us = to_us(row.start), max(to_us(row.end or row.start) - 1, to_us(row.start))

    def could_give_it(device: Record) -> bool:
        from_us, until_us = (
            (to_us(device.start), to_us(device.end)) if device.end else (device.from_us, device.until_us)
        )
        has_it = any(
            (not names or name in names) and (not kinds or kind in kinds) for name, kind in device.channels.items()
        )
        return has_it and from_us <= last_us and (until_us or MAX_TIME_US) >= first_us

    return {device.id for device in had if device.patient_id == row.patient_id and could_give_it(device)}


def _quantity(value: float, unit: str) -> Resource:
    return {"valueQuantity": {"value": value, "unit": unit, "system": UCUM, "code": unit}}


def _concept(system: str, code: str, text: str) -> Resource:
    return {"coding": [{"system": system, "code": code}], "text": text}


def _as_observation(row: Record, was_replaced: bool, device_id: UUID | None) -> Resource:
    measure, is_amended = measures.BY_KEY[row.code], was_replaced or (row.details or {}).get("revision", 1) > 1
    observation: Resource = {
        "resourceType": "Observation",
        "id": f"{row.owner.hex}.{row.code}" + (f".{to_us(row.start)}" if Shape(row.shape).has_time_in_id else ""),
        **changed(row.changed_at),
        "status": "entered-in-error" if row.value is None else "amended" if is_amended else "final",
        "code": _concept(measure.system, measure.code, measure.text),
        "subject": {"reference": f"Patient/{row.patient_id}"},
    }
    if row.end and row.end > row.start:
        observation["effectivePeriod"] = {"start": row.start.isoformat(), "end": row.end.isoformat()}
    else:
        observation["effectiveDateTime"] = row.start.isoformat()
    if measure.profile:
        observation["category"] = [{"coding": [{"system": CATEGORIES, "code": VITAL_SIGNS}]}]
    if row.value is None:
        return observation
    if measure.profile:
        observation.setdefault("meta", {})["profile"] = [f"{PROFILES}/{measure.profile}", f"{PROFILES}/vitalsigns"]
    device = {"device": {"reference": f"Device/{device_id}"}} if device_id else {}
    return observation | _value(row, measure) | {"method": {"text": _method(row)}} | device


def _value(row: Record, measure: Measure) -> Resource:
    details: dict[str, Any] = row.details or {}
    if row.shape != Shape.READING:
        value = _quantity(row.value, measure.unit)
        if details.get("missing"):
            value["valueQuantity"]["comparator"] = ">="
        ends = [(end, f"{text} value") for end, text in (("low", "Lowest"), ("high", "Highest")) if end in details]
        parts = [{"code": _concept(OWN, end, text)} | _quantity(details[end], measure.unit) for end, text in ends]
        return value | ({"component": parts} if parts else {})
    name = _FIELD_OF[row.code]
    if name == "systolic_mmhg":
        sides = (("8480-6", "Systolic", name), ("8462-4", "Diastolic", "diastolic_mmhg"))
        return {
            "component": [
                {"code": _concept(LOINC, c, text)} | _quantity(details[n], measure.unit) for c, text, n in sides
            ]
        }
    if name == "consciousness":
        return {"valueCodeableConcept": _concept(OWN, details[name], details[name].capitalize())}
    return {"valueBoolean": details[name]} if name == "on_oxygen" else _quantity(details[name], measure.unit)


def _method(row: Record) -> str:
    if row.shape == Shape.VITAL:
        return f"From {row.source}, with quality {row.quality:.2f} of 1"
    if row.shape == Shape.NIGHT:
        return f"Estimated from home sensors, without polysomnography{row.source}"
    details = row.details
    if row.shape == Shape.READING:
        return _SOURCES[details["source"]] + "; its time is estimated" * bool(details["time_is_estimated"])
    parts = [
        "Confirmed by a clinician" if details.get("confirmed") else "Found automatically",
        "source" in details and f"from {details['source']}",
        "readable_s" in details and f"in {details['readable_s'] / 60:.0f} readable minutes",
        details.get("needs_ecg") and "from a pulse or intervals alone, so an ECG must confirm it",
        details.get("missing") and f"without {', '.join(details['missing']).replace('_', ' ')}",
    ]
    return "; ".join(part for part in parts if part)
