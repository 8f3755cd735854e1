"""A recording is held in memory whole, so its size is bounded before anything is allocated."""

from pathlib import Path

MAX_SAMPLES = 250_000_000  # in all channels, gaps included: 2 GB, or 11 days of one ECG lead at 250 Hz
MAX_TEXT_BYTES = 512 * 2**20  # of a CSV file, after unzipping


def check_sample_count(path: Path, count: float) -> None:
    if not count <= MAX_SAMPLES:
        raise ValueError(
            f"{path.name} spans {count:,.0f} samples, gaps included, and the limit is {MAX_SAMPLES:,}: split it"
        )
