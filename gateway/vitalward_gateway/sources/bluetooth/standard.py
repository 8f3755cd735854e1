"""The Bluetooth SIG's Heart Rate, Pulse Oximeter and Battery services, from bytes to numbers. All is little-endian."""

import struct
from typing import NamedTuple

from vitalward.wire.spot import medical_float


def uuid_of(short: int) -> str:
    return f"0000{short:04x}-0000-1000-8000-00805f9b34fb"


def _bits(*numbers: int) -> int:
    return sum(1 << number for number in numbers)


HEART_RATE_SERVICE, HEART_RATE_MEASUREMENT = uuid_of(0x180D), uuid_of(0x2A37)
OXIMETER_SERVICE, OXIMETER_CONTINUOUS = uuid_of(0x1822), uuid_of(0x2A5F)
BATTERY_LEVEL, CURRENT_TIME = uuid_of(0x2A19), uuid_of(0x2A2B)

_WIDE_RATE, _CONTACT, _KNOWS_CONTACT, _HAS_ENERGY, _HAS_INTERVALS = (1 << bit for bit in range(5))
_INTERVAL_TICKS_PER_S = 1024

_HAS_FAST, _HAS_SLOW, _HAS_MEASUREMENT_STATUS, _HAS_SENSOR_STATUS, _HAS_AMPLITUDE = (1 << bit for bit in range(5))
# From storage, a demonstration, a test, calibrating, unavailable, questionable, invalid
_NOT_A_MEASUREMENT = _bits(9, 10, 11, 12, 13, 14, 15)
_OFF_THE_FINGER = _bits(11, 13, 15)  # not on the user, displaced, unplugged
# Equipment or sensor malfunction, an inadequate signal, no pulsation. Low perfusion is not among them: the ill have it.
_CANNOT_MEASURE = _bits(1, 14, 3, 7)
_QUESTIONABLE_PULSE = _bits(8)


class FrameError(ValueError):
    """A sensor sent bytes that its specification does not allow."""


class HeartRate(NamedTuple):
    per_minute: int
    intervals_s: list[float]
    contact: bool | None


class Oximetry(NamedTuple):
    spo2_percent: float | None
    pulse_per_minute: float | None
    contact: bool | None


def parse_heart_rate(frame: bytes) -> HeartRate:
    flags = frame[0] if frame else 0
    rate_end = 3 if flags & _WIDE_RATE else 2
    intervals_at = rate_end + (2 if flags & _HAS_ENERGY else 0)
    intervals = frame[intervals_at:] if flags & _HAS_INTERVALS else b""
    if len(frame) < intervals_at or len(intervals) % 2:
        raise FrameError("a heart rate measurement is cut short")
    return HeartRate(
        int.from_bytes(frame[1:rate_end], "little"),
        [ticks / _INTERVAL_TICKS_PER_S for (ticks,) in struct.iter_unpack("<H", intervals) if ticks],
        bool(flags & _CONTACT) if flags & _KNOWS_CONTACT else None,
    )


def parse_oximetry(frame: bytes) -> Oximetry:
    """A continuous measurement. What the oximeter itself does not vouch for is None."""
    flags = frame[0] if frame else 0
    measurement_at = 5 + (4 if flags & _HAS_FAST else 0) + (4 if flags & _HAS_SLOW else 0)
    sensor_at = measurement_at + (2 if flags & _HAS_MEASUREMENT_STATUS else 0)
    sensor_end = sensor_at + (3 if flags & _HAS_SENSOR_STATUS else 0)
    if len(frame) < sensor_end + (2 if flags & _HAS_AMPLITUDE else 0):
        raise FrameError("an oximeter's measurement is cut short")
    measurement = int.from_bytes(frame[measurement_at:sensor_at], "little")
    sensor = int.from_bytes(frame[sensor_at:sensor_end], "little")
    if sensor & _OFF_THE_FINGER:
        return Oximetry(None, None, False)
    if measurement & _NOT_A_MEASUREMENT or sensor & _CANNOT_MEASURE:
        return Oximetry(None, None, None)
    spo2, pulse = map(medical_float, struct.unpack_from("<HH", frame, 1))
    spo2 = spo2 if spo2 and 0 < spo2 <= 100 else None
    pulse = pulse if pulse and 0 < pulse <= 350 and not sensor & _QUESTIONABLE_PULSE else None
    return Oximetry(spo2, pulse, True if spo2 or pulse else None)


def parse_battery(frame: bytes) -> int | None:
    return frame[0] if frame and frame[0] <= 100 else None
