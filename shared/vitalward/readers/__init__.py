"""Recordings on disk: WFDB, EDF, BDF and plain CSV."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from vitalward.readers.channels import with_kinds
from vitalward.signals import Recording, SignalKind

__all__ = ["read_recording"]

_EDF_MARKS = (b"0       ", b"\xffBIOSEMI")


def read_recording(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    kinds: Mapping[str, SignalKind | str] | None = None,
) -> Recording:
    """Open a WFDB record (with or without its extension), an EDF or BDF file, or a CSV file, gzipped or not.

    `rate_hz` is for CSV files, where it stands in for a time column. A channel's kind is recognised from its name;
    `kinds` overrides that: `{"column1": "ecg"}`. The recording's `start` has a time zone only if the file gives one.
    A file that cannot be read raises ValueError, and whatever is left out of one that can is named in a warning.
    """
    path = Path(path).expanduser()
    if rate_hz is not None and not (math.isfinite(rate_hz) and rate_hz > 0):
        raise ValueError(f"the sampling rate must be above 0 Hz, not {rate_hz}")
    try:
        recording = _read(path, rate_hz, kinds or {})
    except OSError as error:
        raise ValueError(f"{error.filename or path} cannot be read: {error.strerror or error}") from error
    if not any(len(signal.samples) for signal in recording.signals):
        raise ValueError(f"{path.name} holds no signal: open the file that holds the samples")
    return replace(recording, signals=with_kinds(recording.signals, kinds or {}))


def _read(path: Path, rate_hz: float | None, kinds: Mapping[str, SignalKind | str]) -> Recording:
    # Each format's library is slow to import, so only the one in use is loaded.
    if header := _wfdb_header(path):
        from vitalward.readers.wfdb_record import read_wfdb

        return _at_stated_rate(path, read_wfdb(header), rate_hz)
    if path.is_dir():
        raise ValueError(f"{path} is a folder: name one recording in it")
    with path.open("rb") as file:
        opening = file.read(256)
    if path.suffix.lower() in (".edf", ".bdf") or (opening.startswith(_EDF_MARKS) and b"\n" not in opening):
        from vitalward.readers.edf import read_edf

        return _at_stated_rate(path, read_edf(path), rate_hz)
    from vitalward.readers.plain_csv import read_csv

    return read_csv(path, rate_hz, kinds)


def _at_stated_rate(path: Path, recording: Recording, rate_hz: float | None) -> Recording:
    if rate_hz and recording.signals and all(abs(s.rate_hz / rate_hz - 1) > 1e-3 for s in recording.signals):
        raise ValueError(f"{path.name} states its own sampling rate, which is not {rate_hz:g} Hz: leave out --rate")
    return recording


def _wfdb_header(path: Path) -> Path | None:
    if path.suffix == ".hea":
        return path
    if path.is_file() and path.suffix not in (".dat", ".mat"):
        return None
    record_name = path.stem if path.suffix in (".dat", ".mat") else path.name
    header = path.parent / f"{record_name}.hea"
    return header if header.is_file() else None
