"""Damaged files, and files past the limits."""

import gzip
import json
import os
import struct
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.library.readers.recording_files import (
    BITALINO,
    PLAIN,
    POLAR_ECG,
    opensignals,
    polar,
    read_text,
    table,
    write_edf,
    write_wfdb,
    write_zip,
)
from vitalward import read_recording
from vitalward.readers import packing, size_limits

MIB = 2**20
READ_UNDER_A_CAP = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (768 * 2**20,) * 2)
from vitalward import read_recording
for path in sys.argv[1:]:
    try:
        print(json.dumps(f"opened {len(read_recording(path).signals)}"))
    except ValueError as error:
        print(json.dumps(str(error)))
"""


def repeated_gzip(opening, filling, mib):
    """Gzip members may follow one another, so a huge file is made without packing all of it."""
    return gzip.compress(opening) + gzip.compress(filling * (16 * MIB // len(filling))) * (mib // 16)


def test_huge_and_lying_files_get_their_message_under_a_cap_on_memory(tmp_path):
    edf = write_edf(tmp_path / "small.edf", annotations=[]).read_bytes()
    archive = bytearray(write_zip(tmp_path / "small.zip", {"a.csv": PLAIN}).read_bytes())
    struct.pack_into("<I", archive, archive.index(b"PK\x01\x02") + 24, 3000 * MIB)  # the size that it declares
    cases = {
        "rows.csv.gz": (repeated_gzip((b"0," * 99 + b"0\n") * 300, b"0\n", 64), "the limit is 250,000,000"),
        "line.csv.gz": (repeated_gzip(b"", b"0,", 4096), "a line of over 64 KiB"),
        "zeros.edf.gz": (repeated_gzip(edf, b"\0", 4096), "over 500 times its size"),
        "declared.zip": (archive, "over 2,048 MiB"),
        "wide.csv": (b"1," * 5000 + b"1\n", "the limit is 1,024"),
        "jump.csv": (f"{PLAIN}99999999,1\n".encode(), "jumps by 99,999,999 s on line 8"),
        "gap.csv": (f"{PLAIN}900000,1\n".encode(), "does not fit in the memory"),
        "channels.edf": (edf[:252] + b"9999" + edf[256:], "not a valid EDF"),
        "records.edf": (edf[:236] + b"99999999" + edf[244:], "opened 2"),
        "rec.hea": (b"rec 1 250 999999999999\nrec.dat 16 1/mV 16 0 0 0 0 II\n", "opened 1"),
        "rec.dat": (b"\1\0\2\0", "opened 1"),
        "sparse.csv": (b"", "over 2,048 MiB"),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content)
    os.truncate(tmp_path / "sparse.csv", 3000 * MIB)
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *(tmp_path / name for name in cases)]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each reserves memory that it never uses
    result = subprocess.run(command, capture_output=True, text=True, env=one_thread, timeout=300)
    assert result.returncode == 0, result.stderr
    for (name, (_, words)), answer in zip(cases.items(), result.stdout.splitlines(), strict=True):
        assert words in json.loads(answer), name


@pytest.mark.parametrize("name", ["a.csv.gz", "a.edf.gz"])
def test_the_limit_of_size_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch, name):
    monkeypatch.setattr(size_limits, "MAX_BYTES", MIB)
    (tmp_path / name).write_bytes(gzip.compress(b"0\n" * MIB))
    with pytest.raises(ValueError, match="over 1 MiB when unpacked"):
        read_recording(tmp_path / name, rate_hz=250)


def test_memory_goes_to_the_samples_and_not_to_the_text(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 64 * 1024)
    read_text(tmp_path, PLAIN)  # what it imports is not counted
    path = tmp_path / "long.csv"
    path.write_text(table("time,ecg", range(1_766_100_000_000, 1_766_100_120_000, 4), [f"0.{'1' * 200}"] * 30_000))
    tracemalloc.start()
    try:
        assert len(read_recording(path).signals[0].samples) == 30_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()


TEXTS = {
    "night.csv": PLAIN,
    "dates.csv": table("Date,Time,SpO2", ["13/01/2026"] * 4, [f"11:00:0{s} PM" for s in range(4)], [97] * 4),
    "polar.txt": polar(POLAR_ECG, np.arange(4) / 130, range(4)),
    "opensignals.txt": opensignals([[row, 1, 1, 0, 0, 500] for row in range(4)], BITALINO),
    "BVP.csv": "1766100000.00\n64.000000\n1.5\n2.5\n",
    "IBI.csv": "1766100000.00, IBI\n1.5,0.8\n2.4,0.9\n",
    "beats.csv": table("beat_time_s,hr", [0, 0.8, 2.0], [60, 61, 62]),
}


@settings(max_examples=15)
@pytest.mark.parametrize("name", [*TEXTS, "night.edf", "rec.hea", "night.zip", "night.gz"])
@given(
    damage=st.lists(st.tuples(st.integers(0, 9999), st.sampled_from(b'09-+.,:; "\n\r\0eX\xff')), max_size=6),
    kept=st.just(1) | st.floats(0, 1),
)
def test_a_damaged_file_opens_or_is_named_in_a_value_error(tmp_path, name, damage, kept):
    path = tmp_path / name
    path.write_bytes(gzip.compress(PLAIN.encode(), mtime=0) if name == "night.gz" else TEXTS.get(name, "").encode())
    write_edf(tmp_path / "night.edf", annotations=[])
    write_wfdb(tmp_path, "rec 1 250 3 23:07:00 19/1/1989", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [5, 6, 7])
    write_zip(tmp_path / "night.zip", {"night.csv": PLAIN})
    content = bytearray(path.read_bytes())
    for place, byte in damage:
        content[place % len(content)] = byte
    path.write_bytes(content[: round(kept * len(content))])
    with warnings.catch_warnings(action="ignore"):
        try:
            assert any(len(signal.samples) for signal in read_recording(path).signals)
        except ValueError as error:
            assert name in str(error) or name == "night.zip"  # that of a zip may name the file inside
