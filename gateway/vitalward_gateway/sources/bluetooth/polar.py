"""Polar's Measurement Data service as the H10 speaks it, after Polar's own SDK. All is little-endian."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vitalward.signals import Samples
from vitalward_gateway.sources.bluetooth.standard import FrameError

CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"


class Measurement(IntEnum):
    ECG = 0
    ACCELERATION = 2


RATES_HZ = {Measurement.ECG: 130, Measurement.ACCELERATION: 50}
CHANNELS = {Measurement.ECG: ("ecg",), Measurement.ACCELERATION: ("acc_x", "acc_y", "acc_z")}

_START, _STOP, _ANSWER, _SENSOR_STOPPED = 0x02, 0x03, 0xF0, 0x01
_RATE, _RESOLUTION_BITS, _RANGE_G = 0, 1, 2
_SETTINGS = {Measurement.ECG: {_RESOLUTION_BITS: 14}, Measurement.ACCELERATION: {_RESOLUTION_BITS: 16, _RANGE_G: 8}}
_STARTED = (0, 6)  # now, or already
_REFUSALS = {3: "it cannot measure that", 10: "this computer's Bluetooth packets are too small", 12: "it is busy"}
_HEADER = struct.Struct("<BQB")
# By measurement and frame type. The H10 sends no compressed frames.
_BYTES_A_VALUE = {(0, 0): 3, (2, 0): 1, (2, 1): 2, (2, 2): 3}


class Frame(NamedTuple):
    measurement: Measurement
    stamp_ns: int  # of the last sample, by the sensor's clock
    samples: Samples  # in mV or g, a column for each channel


class Answer(NamedTuple):
    measurement: int
    refusal: str | None


def start_command(measurement: Measurement) -> bytes:
    settings = {_RATE: RATES_HZ[measurement]} | _SETTINGS[measurement]
    return bytes([_START, measurement]) + b"".join(struct.pack("<BBH", key, 1, settings[key]) for key in settings)


def stop_command(measurement: Measurement) -> bytes:
    return bytes([_STOP, measurement])


def parse_start_answer(message: bytes) -> Answer | None:
    """None for any other message of the control point."""
    if len(message) < 4 or (message[0], message[1]) != (_ANSWER, _START):
        return None
    status = message[3]
    return Answer(message[2], None if status in _STARTED else _REFUSALS.get(status, f"error {status}"))


def says_stopped(message: bytes) -> bool:
    return message[:1] == bytes([_SENSOR_STOPPED])


def parse_frame(frame: bytes) -> Frame:
    if len(frame) <= _HEADER.size:
        raise FrameError("a Polar frame holds no samples")
    kind, stamp_ns, frame_type = _HEADER.unpack_from(frame)
    kind &= 0x3F  # the top bits tell streamed from stored
    if (width := _BYTES_A_VALUE.get((kind, frame_type))) is None:
        raise FrameError(f"a Polar frame has an unknown type, {kind}/{frame_type}")
    measurement, data = Measurement(kind), np.frombuffer(frame, np.uint8, offset=_HEADER.size)
    if len(data) % (width * len(CHANNELS[measurement])):
        raise FrameError("a Polar frame is cut short")
    # Each value goes into the top of an int32, and shifting it down keeps its sign.
    wide = np.zeros((len(data) // width, 4), np.uint8)
    wide[:, 4 - width :] = data.reshape(-1, width)
    thousandths = wide.view("<i4") >> 8 * (4 - width)
    return Frame(measurement, stamp_ns, thousandths.reshape(-1, len(CHANNELS[measurement])) / 1000)
