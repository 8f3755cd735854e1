"""A recording is held in memory whole, so its size is bounded before anything is allocated."""

from pathlib import Path

MAX_SAMPLES = 250_000_000  # in all channels, gaps included: 2 GB, or 11 days of one ECG lead at 250 Hz
MAX_BYTES = 2 * 2**30  # after unpacking; a day of ECG is 0.7 GB from Polar Sensor Logger, 1.5 GB from OpenSignals
# Deflate reaches 1,030 to 1, and signals about 5 to 1. Past both, a file is refused without waiting for MAX_BYTES.
MAX_PACKING, ANY_PACKING_BYTES = 500, 256 * 2**20
MAX_FILES = 200  # that make up one recording
MAX_COLUMNS = 1024
MAX_SHEET_ROWS, MAX_WORKBOOK_BYTES = 2**20, 256 * 2**20  # Excel's own limit, and a full sheet of six columns
MAX_LINE_BYTES = 64 * 1024
LONGEST_ANALYSED_S = 31 * 86_400  # the monitor visits every second, however few samples there are


def check_sample_count(path: Path, count: float, way_out: str = "split it") -> None:
    if not count <= MAX_SAMPLES:
        raise ValueError(
            f"{path.name} spans {count:,.0f} samples, gaps included, and the limit is {MAX_SAMPLES:,}: {way_out}"
        )


def check_byte_count(path: Path, count: int) -> None:
    if count > MAX_BYTES:
        raise ValueError(f"{path.name} holds over {MAX_BYTES // 2**20:,} MiB when unpacked, the limit: split it")


def check_workbook_bytes(path: Path, count: int, *, is_heavy: bool) -> None:
    if count > MAX_WORKBOOK_BYTES or is_heavy:
        raise ValueError(f"{path.name} unpacks to more than is read of a workbook: save it as CSV")


def check_packing(path: Path, count: int, packed_count: int) -> None:
    check_byte_count(path, count)
    if count > max(ANY_PACKING_BYTES, MAX_PACKING * packed_count):
        raise ValueError(f"{path.name} unpacks to over {MAX_PACKING} times its size, the limit: unpack it yourself")
