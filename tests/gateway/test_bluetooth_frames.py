"""Frames are written out here by hand, or built from the specifications' tables."""

import struct
from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward_gateway.sources.bluetooth import polar, standard
from vitalward_gateway.sources.bluetooth.standard import FrameError

UINT16 = st.integers(0, 0xFFFF)


@pytest.mark.parametrize(
    ("frame", "meaning"),
    [
        ("16 3C 00 04", (60, [1.0], True)),
        ("04 00", (0, [], False)),
        ("02 48", (72, [], None)),  # the contact bit means nothing unless the next one is set
        ("19 2C 01 FF FF 00 01 80 00", (300, [0.25, 0.125], None)),
    ],
)
def test_heart_rate_examples(frame, meaning):
    assert standard.parse_heart_rate(bytes.fromhex(frame)) == meaning


@given(st.integers(0, 255), st.booleans(), st.none() | UINT16, st.lists(st.integers(1, 0xFFFF), max_size=9))
def test_heart_rate_is_found_whichever_fields_are_present(rate, wide, energy, ticks):
    frame = bytes([wide | (energy is not None) << 3 | bool(ticks) << 4]) + rate.to_bytes(1 + wide, "little")
    frame += b"".join(value.to_bytes(2, "little") for value in [energy, *ticks] if value is not None)
    assert standard.parse_heart_rate(frame) == (rate, [value / 1024 for value in ticks], None)
    with pytest.raises(FrameError):
        standard.parse_heart_rate(frame[:-1])


@given(st.integers(-2045, 2045), st.integers(-8, 7))
def test_sfloat_is_its_mantissa_times_a_power_of_ten(mantissa, exponent):
    word = exponent % 16 << 12 | mantissa % 4096
    assert standard.medical_float(word) == float(mantissa * Fraction(10) ** exponent)


@pytest.mark.parametrize("special", [0x07FE, 0x07FF, 0x0800, 0x0801, 0x0802])
def test_sfloat_special_is_no_number(special):
    assert standard.medical_float(special) is None
    assert standard.parse_oximetry(struct.pack("<BHH", 0, special, 70)) == (None, 70, True)


@given(st.booleans(), st.booleans(), st.booleans())
@pytest.mark.parametrize(
    ("measurement", "sensor", "meaning"),
    [
        (1 << 7, 0, (80.5, 61, True)),
        (1 << 5, 1 << 5, (80.5, 61, True)),  # a low reading at low perfusion is what an alarm is for
        (0, 1 << 8, (80.5, None, True)),
        (0, 1 << 11, (None, None, False)),
        (0, 1 << 14, (None, None, None)),
        (1 << 10, 0, (None, None, None)),
        (1 << 15, 0, (None, None, None)),
    ],
)
def test_oximeter_gives_only_what_it_vouches_for(measurement, sensor, meaning, fast, slow, amplitude):
    frame = struct.pack("<BHH", fast | slow << 1 | 0b1100 | amplitude << 4, 0xF000 | 805, 61)
    frame += b"\xff" * 4 * (fast + slow) + measurement.to_bytes(2, "little") + sensor.to_bytes(3, "little")
    frame += b"\xff\xff" * amplitude
    assert standard.parse_oximetry(frame) == meaning
    with pytest.raises(FrameError):
        standard.parse_oximetry(frame[:-1])


def test_zeros_and_placeholders_are_no_readings():
    assert standard.parse_oximetry(struct.pack("<BHH", 0, 0, 0)) == (None, None, None)
    assert standard.parse_oximetry(struct.pack("<BHH", 0, 127, 511)) == (None, None, None)
    assert [standard.parse_battery(frame) for frame in (b"\x00", b"\x64", b"\xff", b"")] == [0, 100, None, None]


def test_polar_commands_and_answers():
    assert polar.start_command(polar.Measurement.ECG).hex(" ") == "02 00 00 01 82 00 01 01 0e 00"
    assert polar.start_command(polar.Measurement.ACCELERATION).hex(" ") == "02 02 00 01 32 00 01 01 10 00 02 01 08 00"
    answers = [
        polar.parse_start_answer(bytes.fromhex(text)) for text in ("f0020000 00", "f0020206", "f0020005", "0100")
    ]
    assert answers == [(0, None), (2, None), (0, "error 5"), None]


@given(st.data(), st.sampled_from([(0, 0, 3, 1), (2, 0, 1, 3), (2, 1, 2, 3), (2, 2, 3, 3)]), st.integers(0, 2**64 - 1))
def test_polar_frame_keeps_its_stamp_and_every_signed_sample(data, layout, stamp_ns):
    kind, frame_type, width, columns = layout
    value = st.integers(-(2 ** (8 * width - 1)), 2 ** (8 * width - 1) - 1)
    rows = data.draw(st.lists(st.lists(value, min_size=columns, max_size=columns), min_size=1, max_size=8))
    frame = bytes([kind]) + stamp_ns.to_bytes(8, "little") + bytes([frame_type])
    frame += b"".join(each.to_bytes(width, "little", signed=True) for row in rows for each in row)
    parsed = polar.parse_frame(frame)
    assert (parsed.measurement, parsed.stamp_ns) == (kind, stamp_ns)
    assert parsed.samples.tolist() == [[each / 1000 for each in row] for row in rows]
    for damaged in (frame[:-1], frame[:9] + bytes([frame_type | 0x80]) + frame[10:]):
        with pytest.raises(FrameError):
            polar.parse_frame(damaged)


@given(st.binary(max_size=30))
def test_any_bytes_give_possible_values_or_a_frame_error(frame):
    with suppress(FrameError):
        assert all(0 < interval_s < 64 for interval_s in standard.parse_heart_rate(frame).intervals_s)
    with suppress(FrameError):
        assert 0 < (standard.parse_oximetry(frame).spo2_percent or 1) <= 100
    with suppress(FrameError):
        assert len(polar.parse_frame(frame).samples)
