"""The Bluetooth SIG's frames of single measurements. Gateways pass them on as they are, so this is the one parser."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

KG_PER_LB, MMHG_PER_KPA = 0.45359237, 7.50062
UNKNOWN_USER = 0xFF
_FAILED_WEIGHING = 0xFFFF
_MOVED_OR_LOOSE = 0b11
# A demonstration, a test, calibrating, unavailable, questionable, invalid
_NOT_A_MEASUREMENT = 0b1111_1100_0000_0000


@dataclass(frozen=True)
class Spot:
    values: dict[str, float]  # by the names of a reading's fields
    time: datetime | None = None  # by the device's own clock, which has no zone
    user: int | None = None


def medical_float(word: int, mantissa_bits: int = 12) -> float | None:
    """IEEE 11073's number: a signed power of ten above a signed mantissa, of 12 or 24 bits. None for its specials."""
    top, sign = 1 << mantissa_bits - 1, 1 << mantissa_bits // 3 - 1
    if abs(word - top) <= 2:
        return None
    exponent, mantissa = (word >> mantissa_bits ^ sign) - sign, (word & 2 * top - 1 ^ top) - top
    return float(f"{mantissa}e{exponent}")


def celsius(fahrenheit: float) -> float:
    return (fahrenheit - 32) / 1.8


class _Frame:
    def __init__(self, data: bytes) -> None:
        self._rest = data

    def whole(self, size: int) -> int:
        if len(self._rest) < size:
            raise ValueError("the measurement is cut short")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return int.from_bytes(taken, "little")

    def flags(self) -> list[bool]:
        byte = self.whole(1)
        return [bool(byte >> bit & 1) for bit in range(8)]

    def number(self, size: int = 2) -> float | None:
        return medical_float(self.whole(size), 6 * size)

    def time(self) -> datetime | None:
        year, month, day, hour, minute, second = self.whole(2), *(self.whole(1) for _ in range(5))
        with suppress(ValueError):  # a 0 in the date is "unknown"
            return datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
        return None


def parse_clock(data: bytes) -> datetime | None:
    """Current Time, 0x2A2B."""
    with suppress(ValueError):
        return _Frame(data).time()
    return None


def parse_spot(profile: str, data: bytes) -> Spot:
    """Raises ValueError, with the cause, for a frame that holds no measurement."""
    return _PARSERS[profile](_Frame(data))


def _needed(value: float | None) -> float:
    if value is None:
        raise ValueError("the device could not measure")
    return value


def _blood_pressure(frame: _Frame) -> Spot:
    in_kpa, has_time, has_pulse, has_user, has_status, *_ = frame.flags()
    systolic, diastolic = (_needed(frame.number()) * (MMHG_PER_KPA if in_kpa else 1) for _ in range(2))
    frame.number()  # the mean
    time, pulse = frame.time() if has_time else None, frame.number() if has_pulse else None
    user = frame.whole(1) if has_user else None
    if has_status and frame.whole(2) & _MOVED_OR_LOOSE:
        raise ValueError("the cuff was loose, or the arm moved")
    pressures = {"systolic_mmhg": systolic, "diastolic_mmhg": diastolic}
    return Spot(pressures | ({"heart_rate": pulse} if pulse else {}), time, user)


def _weight(frame: _Frame) -> Spot:
    in_pounds, has_time, has_user, *_ = frame.flags()
    steps = frame.whole(2)
    weight_kg = _needed(None if steps == _FAILED_WEIGHING else steps * (0.01 * KG_PER_LB if in_pounds else 0.005))
    return Spot({"weight_kg": weight_kg}, frame.time() if has_time else None, frame.whole(1) if has_user else None)


def _temperature(frame: _Frame) -> Spot:
    in_fahrenheit, has_time, *_ = frame.flags()
    degrees = _needed(frame.number(4))
    return Spot({"temperature_c": celsius(degrees) if in_fahrenheit else degrees}, frame.time() if has_time else None)


def _oximetry(frame: _Frame) -> Spot:
    has_time, has_status, _, _, is_clock_unset, *_ = frame.flags()
    spo2, pulse, time = _needed(frame.number()), frame.number(), frame.time() if has_time else None
    if has_status and frame.whole(2) & _NOT_A_MEASUREMENT:
        raise ValueError("the oximeter does not vouch for it")
    return Spot({"spo2_percent": spo2} | ({"heart_rate": pulse} if pulse else {}), None if is_clock_unset else time)


_PARSERS = {
    "blood-pressure-cuff": _blood_pressure,
    "scale": _weight,
    "thermometer": _temperature,
    "spot-oximeter": _oximetry,
}
