"""The bytes of a continuous EDF+ file. edfio writes only a recording that is wholly in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vitalward.signals import Samples

DIGITAL_MIN, DIGITAL_MAX = -32768, 32767
# EDF has no missing value, and common readers refuse or misread the discontinuous form.
MISSING_NOTE = "digital minimum = no sample"
ANNOTATIONS_LABEL = "EDF Annotations"
LABEL_CHARACTERS = 16
NUMBER_CHARACTERS = 8
YEARS = range(1985, 2085)
MARGIN = 0.02  # of a signal's range, kept free below it so that no sample is taken for a missing one
RECORD_CHOICES_MS = np.arange(1000, 10_001)
RATE_TOLERANCE = 1e-7  # 9 ms a day
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class Scale:
    """The physical range as the header spells it. Samples are scaled by these rounded bounds, as a reader will."""

    minimum: str
    maximum: str

    @classmethod
    def around(cls, lowest: float, highest: float) -> Self:
        margin = max((highest - lowest) * MARGIN or 1.0, abs(lowest) * 1e-9, 1e-12)
        return cls(_spelt(lowest - margin, ROUND_FLOOR), _spelt(highest + margin, ROUND_CEILING))

    def digital(self, samples: Samples) -> NDArray[np.int16]:
        minimum, maximum = float(self.minimum), float(self.maximum)
        steps = np.rint((samples - minimum) * ((DIGITAL_MAX - DIGITAL_MIN) / (maximum - minimum)))
        return (np.where(np.isnan(samples), 0, np.maximum(steps, 1)) + DIGITAL_MIN).astype("<i2")


@dataclass(frozen=True)
class SignalHeader:
    label: str
    transducer: str
    unit: str
    scale: Scale
    samples_per_record: int


def choose_record_ms(rates_hz: Sequence[float]) -> int:
    """The shortest record that holds a whole number of samples at all of the rates, or else at most of them."""
    counts = np.outer(RECORD_CHOICES_MS / 1000, rates_hz)
    whole = np.abs(counts - np.rint(counts)) <= counts * RATE_TOLERANCE
    return int(RECORD_CHOICES_MS[whole.sum(axis=1).argmax()])


def samples_per_record(rate_hz: float, record_ms: int) -> int:
    """Rounded up, so that a rate that does not fit repeats a sample now and then, and loses none."""
    return math.ceil(rate_hz * record_ms / 1000 * (1 - RATE_TOLERANCE))


def header(
    patient: tuple[str, str],
    start: datetime,
    record_ms: int,
    records: int,
    signals: Sequence[SignalHeader],
    annotation_bytes: int,
) -> bytes:
    """`patient` is a code and a name, neither with a space. `start` is in local time, as the format asks."""
    annotations = SignalHeader(ANNOTATIONS_LABEL, "", "", Scale("-1", "1"), annotation_bytes // 2)
    every = [*signals, annotations]
    fields: list[tuple[int, Sequence[object]]] = [
        (8, ["0"]),
        (80, [f"{patient[0]} X X {patient[1] or 'X'}"]),
        (80, [f"Startdate {start:%d}-{_MONTHS[start.month - 1]}-{start.year} X X Vitalward UTC{start:%z}"]),
        (8, [f"{start:%d.%m.%y}", f"{start:%H.%M.%S}", 256 * (len(every) + 1)]),
        (44, ["EDF+C"]),
        (8, [records, f"{record_ms / 1000:g}"]),
        (4, [len(every)]),
        (LABEL_CHARACTERS, [signal.label for signal in every]),
        (80, [signal.transducer for signal in every]),
        (8, [signal.unit for signal in every]),
        (8, [signal.scale.minimum for signal in every]),
        (8, [signal.scale.maximum for signal in every]),
        (8, [DIGITAL_MIN] * len(every)),
        (8, [DIGITAL_MAX] * len(every)),
        (80, [MISSING_NOTE] * len(signals) + [""]),
        (8, [signal.samples_per_record for signal in every]),
        (32, [""] * len(every)),
    ]
    return "".join(f"{value!s:<{width}.{width}}" for width, values in fields for value in values).encode("ascii")


def record_onset(time_us: int) -> bytes:
    """What each record's annotations start with. Times count from the header's whole second."""
    return b"+%d.%06d\x14\x14\0" % divmod(time_us, 1_000_000)


def annotation(onset_s: float, duration_s: float, text: str) -> bytes:
    return f"+{onset_s:.6f}\x15{duration_s:.6f}\x14{text}\x14\0".encode()


def _spelt(value: float, rounding: str) -> str:
    """The nearest number on that side that fits a header's field. Only the very large and small get an exponent."""
    for digits in range(NUMBER_CHARACTERS, 0, -1):
        rounded = Context(digits, rounding).create_decimal(value).normalize()
        if len(text := f"{rounded:f}") <= NUMBER_CHARACTERS and (digits > 2 or abs(value) >= 1e-4):
            return text
        exponent = int(rounded.as_tuple().exponent)
        if (
            not 1e-4 <= abs(value) < 1e6
            and len(text := f"{rounded.scaleb(-exponent):f}E{exponent}") <= NUMBER_CHARACTERS
        ):
            return text
    raise ValueError(f"{value} does not fit an EDF header")
