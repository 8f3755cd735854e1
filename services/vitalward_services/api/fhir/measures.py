"""The quantities that are served as Observations. Those with no checked LOINC code have one of our own."""

import zlib
from dataclasses import dataclass

from vitalward.vocabulary import Metric, RhythmKind

LOINC = "http://loinc.org"
SNOMED = "http://snomed.info/sct"
OWN = "urn:vitalward:observation"
UCUM = "http://unitsofmeasure.org"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
PROFILES = "http://hl7.org/fhir/StructureDefinition"
VITAL_SIGNS = "vital-signs"


@dataclass(frozen=True)
class Measure:
    code: str
    text: str
    unit: str
    profile: str | None = None  # only a vital sign has one
    system: str = LOINC

    @property
    def key(self) -> str:
        """In an Observation's id, which has no room for a long code."""
        return self.code if self.system == LOINC else str(zlib.crc32(self.code.encode()))

    @property
    def categories(self) -> list[str]:
        return [VITAL_SIGNS] if self.profile else []


OF_VITALS = {
    Metric.HEART_RATE: Measure("8867-4", "Heart rate", "/min", "heartrate"),
    Metric.RESPIRATION_RATE: Measure("9279-1", "Respiratory rate", "/min", "resprate"),
    Metric.SPO2: Measure("2708-6", "Oxygen saturation", "%", "oxygensat"),
    Metric.SDNN: Measure("80404-7", "SDNN over five minutes", "ms"),
}
OF_NIGHTS = {  # by the way to the value in a night's summary
    ("apnea_index_estimate",): Measure("69990-0", "Apnea-hypopnea index, estimated", "/h"),
    ("time_asleep_min",): Measure("93832-4", "Sleep duration, estimated", "min"),
    ("stage_minutes", "rem"): Measure("93829-0", "REM sleep duration, estimated", "min"),
    ("stage_minutes", "light"): Measure("93830-8", "Light sleep duration, estimated", "min"),
    ("stage_minutes", "deep"): Measure("93831-6", "Deep sleep duration, estimated", "min"),
}
_FILED = {
    "atrial_fibrillation-daily": ("Share of the day's readable time in atrial fibrillation", "%"),
    "ventricular_beats-hourly": ("Ventricular ectopic beats in the hour, outside runs", "{beats}"),
    "supraventricular_beats-hourly": ("Supraventricular ectopic beats in the hour", "{beats}"),
    "ventricular_runs-hourly": ("Ventricular runs in the hour", "{runs}"),
    "pauses-hourly": ("Pauses of 3 s or more in the hour", "{pauses}"),
    **{f"{kind}-episode": (f"Length of an episode: {kind.replace('_', ' ')}", "s") for kind in RhythmKind},
}
_FILED |= {
    f"{metric}-{step}": (f"{OF_VITALS[metric].text}, the mean of the {period}", OF_VITALS[metric].unit)
    for metric in (Metric.HEART_RATE, Metric.RESPIRATION_RATE, Metric.SPO2)
    for step, period in (("hourly", "hour"), ("daily", "day"))
}
_FILED["active_minutes-daily"] = ("Time spent walking or jogging in the day", "min")
FILED = {code: Measure(code, *described, system=OWN) for code, described in _FILED.items()}
FILED["news2"] = Measure("1104051000000101", "NEWS2 total score", "{score}", system=SNOMED)
OF_READINGS = {  # by the field of a reading
    "systolic_mmhg": Measure("85354-9", "Blood pressure", "mm[Hg]", "bp"),
    "weight_kg": Measure("29463-7", "Body weight", "kg", "bodyweight"),
    "temperature_c": Measure("8310-5", "Body temperature", "Cel", "bodytemp"),
    "spo2_percent": OF_VITALS[Metric.SPO2],
    "heart_rate": OF_VITALS[Metric.HEART_RATE],
    "respiration_rate": OF_VITALS[Metric.RESPIRATION_RATE],
    "consciousness": Measure("consciousness", "Level of consciousness (ACVPU)", "", system=OWN),
    "on_oxygen": Measure("on_oxygen", "On supplemental oxygen", "", system=OWN),
}
BY_KEY = {measure.key: measure for own in (OF_VITALS, OF_NIGHTS, FILED, OF_READINGS) for measure in own.values()}
