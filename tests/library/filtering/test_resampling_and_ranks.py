import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward import Signal
from vitalward.filtering.ranks import ranked
from vitalward.filtering.resampling import resample


@pytest.mark.parametrize("rate_hz", [10, 12, 25, 95, 500])
def test_each_step_is_the_mean_of_the_samples_that_it_covers(rate_hz):
    samples = np.random.default_rng(0).normal(20e6, 50, 6 * rate_hz)
    samples[2 * rate_hz] = np.nan if rate_hz > 20 else 20e6
    # Each sample held from half a sample before its time to half a sample after, in 20 slices.
    slices = np.repeat(samples, 20)[20 * rate_hz + 10 :][: 80 * rate_hz]
    means, constant = resample(Signal("coil", "mi", rate_hz, samples), 1.0, 40, 10.0)
    assert means[:-1] == pytest.approx(np.nanmean(slices.reshape(40, -1), axis=1)[:-1], abs=1e-6)
    assert not constant.any()


def test_missing_and_stuck_steps_are_told_apart_in_any_kind_of_array():
    table = np.arange(800.0).reshape(400, 2)
    table[95:205], table[290:] = np.nan, 7.0
    table.setflags(write=False)
    means, constant = resample(Signal("coil", "mi", 100, table[:, 0]), 0.0, 40, 10.0)
    assert np.isnan(means).nonzero()[0].tolist() == list(range(10, 20))
    assert constant.nonzero()[0].tolist() == list(range(30, 40))


@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, 1.0]), min_size=1))
def test_ranks_are_those_of_the_sorted_values(values):
    assert [ranked(np.array(values), rank) for rank in range(len(values))] == sorted(values)
