"""The parts of the EDF+ export that need no database."""

from random import Random

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from vitalward import Signal
from vitalward_services.api.exports import edf_format
from vitalward_services.api.exports.even_grid import EvenGrid

VALUES = st.floats(-(2.0**53), 2.0**53)
RATES_HZ = st.sampled_from([1 / 60, 1.0, 25.0, 1 / 0.0105, 128.3, 130.0137, 250.0]) | st.floats(1, 500)


def chunk(rate_hz, first, count, start_s):
    """Each sample's value is its number."""
    return Signal("x", "other", rate_hz, np.arange(first, first + count), start_s=start_s)


@given(st.lists(VALUES | st.floats(-1e-3, 1e-3) | st.floats(-20_001_000, -20_000_000), min_size=1, max_size=4))
def test_any_values_fit_the_header_and_come_back_within_half_a_step(values):
    scale = edf_format.Scale.around(min(values), max(values))
    assert len(scale.minimum) <= 8 and len(scale.maximum) <= 8
    low, high = float(scale.minimum), float(scale.maximum)
    step = (high - low) / 65535
    digital = scale.digital(np.array([*values, np.nan])).astype(int)
    assert digital[-1] == -32768 < digital[:-1].min()
    assert np.abs(low + (digital[:-1] + 32768) * step - values).max() <= 0.501 * step


@example([130.0137], 82, 74)
@given(st.lists(RATES_HZ, min_size=1, max_size=3), st.integers(1, 300), st.integers(0, 1000))
def test_no_sample_is_lost_or_moved_whatever_the_rates_and_the_jitter(rates_hz, size, seed):
    random = Random(seed)
    rate_hz, record_ms = rates_hz[0], edf_format.choose_record_ms(rates_hz)
    grid_hz = edf_format.samples_per_record(rate_hz, record_ms) * 1000 / record_ms
    grid = EvenGrid(grid_hz)
    for seq in range(20):
        grid.add(chunk(rate_hz, seq * size, size, seq * size / rate_hz + (seq and random.uniform(-0.02, 0.02))), seq)
    slots = np.concatenate([grid.take(round(size / rate_hz * grid_hz) + 60) for _ in range(20)])
    filled = np.flatnonzero(~np.isnan(slots))
    assert filled[-1] == len(filled) - 1
    assert np.unique(slots[filled]).tolist() == list(range(20 * size))
    assert np.abs((filled + 0.5) / grid_hz - (slots[filled] + 0.5) / rate_hz).max() <= 0.07 + 1.5 / rate_hz


def test_clock_that_drifts_opens_no_gap_and_keeps_time():
    for error in (-1e-3, 1e-3):
        grid = EvenGrid(250)
        for seq in range(600):
            grid.add(chunk(250, seq * 250, 250, seq * (1 + error)), seq)
        slots = grid.take(599 * 250)
        assert np.abs(slots / 250 * (1 + error) - np.arange(len(slots)) / 250).max() < 0.06
        assert np.diff(slots).max() <= 2


def test_one_lost_sample_is_a_gap():
    grid = EvenGrid(100)
    grid.add(chunk(100, 0, 2, 0), 0)
    grid.add(chunk(100, 3, 2, 0.03), 2)
    np.testing.assert_array_equal(grid.take(5), [0, 1, np.nan, 3, 4])
