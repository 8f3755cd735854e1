"""Chunks are deleted only if their block gives them back."""

from dataclasses import replace

import numpy as np
import pytest

from vitalward.wire import Channel, Chunk
from vitalward_services.worker.upkeep import compaction


def chunk(*samples, rate_hz=4.0):
    return Chunk("", 1, 0, {"x": Channel(rate_hz, np.array(samples))})


KEPT = chunk(1.5, np.nan, -0.0)


def test_missing_samples_and_either_zero_count_as_given_back():
    assert compaction._block([KEPT])["sample_count"] == 3


@pytest.mark.parametrize(
    "unpacked",
    [
        chunk(1.6, np.nan, 0),
        chunk(np.nan, np.nan, 0),
        chunk(1.5, 0, 0),
        chunk(1.5, np.nan),
        chunk(1.5, np.nan, 0, rate_hz=5),
        replace(KEPT, seq=2),
    ],
)
def test_a_block_that_gives_back_anything_else_is_refused(monkeypatch, unpacked):
    monkeypatch.setattr(compaction, "unpack_block", lambda _: [unpacked])
    with pytest.raises(ValueError, match="does not give its chunks back"):
        compaction._block([KEPT])
