import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vitalward import Signal, SignalKind
from vitalward.wire import Channel, Chunk
from vitalward.wire.assembly import assemble
from vitalward.wire.seams import Seam, follow
from vitalward_services.api.exports.even_grid import EvenGrid


@given(st.sampled_from([25.0, 250.0]), st.integers(3, 60), st.integers(-15, 15), st.booleans())
def test_analysis_the_api_and_edf_agree_on_what_is_lost_and_what_came_twice(rate_hz, count, apart, is_next):
    """The second chunk starts `apart` samples after the first ends. A sample's value is its place in time."""
    apart = max(apart, 1 - count)
    first, second = (Channel(rate_hz, np.arange(start, start + count, dtype=float)) for start in (0, count + apart))
    start_us, seq = round((count + apart) / rate_hz * 1e6), 1 if is_next else 2
    only_jitter = is_next and abs(apart) <= 0.05 * rate_hz
    lost, twice = (0, 0) if only_jitter else (max(apart, 0), max(-apart, 0))

    seam, repeated, _ = follow(follow(None, 0, 0, first)[2], start_us, seq, second)
    assert (seam is Seam.GAP, repeated) == (lost > 0, twice)

    chunks = [Chunk("d", 0, 0, {"x": first}), Chunk("d", seq, start_us, {"x": second})]
    assert np.isnan(assemble(chunks, {"x": SignalKind.ECG}, 0)[0].samples).sum() == lost

    grid = EvenGrid(rate_hz)
    for chunk in chunks:
        grid.add(Signal("x", "ecg", rate_hz, chunk.channels["x"].samples, start_s=chunk.start_us / 1e6), chunk.seq)
    slots = grid.take(2 * count + lost - twice)
    assert np.isnan(slots).sum() == lost and slots[-1] == second.samples[-1]
