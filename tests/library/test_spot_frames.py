"""Frames of single measurements, as the Bluetooth SIG's specifications lay them out."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward.wire.profiles import SPOT_PROFILES
from vitalward.wire.spot import parse_spot

CUFF = "blood-pressure-cuff"


@pytest.mark.parametrize(
    ("profile", "frame", "values", "time", "user"),
    [
        (CUFF, "06 7800 5000 5D00 EA07030E081E00 4800", [120, 80, 72], "2026-03-14 08:30:00", None),
        (CUFF, "19 A0F0 6BF0 FF07 02 0400", [120.01, 80.26], "None", 2),  # in kPa, with an irregular pulse
        ("scale", "04 A438 01", [72.5], "None", 1),
        ("scale", "03 803E 00000000000000", [72.57], "None", None),  # 160 lb, on an unknown date
        ("thermometer", "00 700100FF", [36.8], "None", None),
        ("thermometer", "01 DA0300FF", [37.0], "None", None),
        ("spot-oximeter", "00 6100 4000", [97, 64], "None", None),
        ("spot-oximeter", "11 6100 FF07 EA07030E081E00", [97], "None", None),  # its clock is not set
    ],
)
def test_frame_gives_its_values_in_our_units(profile, frame, values, time, user):
    spot = parse_spot(profile, bytes.fromhex(frame))
    assert (list(spot.values.values()), str(spot.time), spot.user) == (pytest.approx(values, abs=0.01), time, user)


@pytest.mark.parametrize(
    ("profile", "frame", "cause"),
    [
        (CUFF, "00 FF07 FF07 FF07", "could not measure"),
        (CUFF, "10 7800 5000 5D00 0200", "loose"),
        (CUFF, "06 7800 5000 5D00 EA07", "cut short"),
        ("scale", "00 FFFF", "could not measure"),
        ("thermometer", "00 FFFF7F00", "could not measure"),
        ("spot-oximeter", "02 6100 4000 0080", "does not vouch"),
    ],
)
def test_frame_with_no_measurement_is_refused_with_its_cause(profile, frame, cause):
    with pytest.raises(ValueError, match=cause):
        parse_spot(profile, bytes.fromhex(frame))


@given(st.sampled_from(list(SPOT_PROFILES)), st.binary(max_size=24))
def test_any_bytes_give_numbers_or_a_refusal(profile, frame):
    try:
        values = parse_spot(profile, frame).values
    except ValueError:
        return
    assert values and all(isinstance(value, float) and abs(value) < float("inf") for value in values.values())
