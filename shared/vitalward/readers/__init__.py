"""Recordings on disk: WFDB, EDF, BDF, CSV and the exports of devices."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from vitalward.readers import packing
from vitalward.readers.channels import with_choices
from vitalward.readers.kinds import LOWEST_ECG_RATE_HZ
from vitalward.readers.options import NoSignalError, Options, TimedRecording
from vitalward.readers.several_files import read_together
from vitalward.readers.size_limits import LONGEST_ANALYSED_S
from vitalward.readers.units import in_standard_units
from vitalward.readers.words import words_of
from vitalward.signals import Recording, SignalKind

__all__ = ["Options", "is_named_as_reference", "read_as_told", "read_for_analysis", "read_recording"]

_EDF_MARKS = (b"0       ", b"\xffBIOSEMI")
_WFDB_SAMPLES = (".dat", ".mat")


def read_recording(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    kinds: Mapping[str, SignalKind | str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> Recording:
    """Open a WFDB record, an EDF, BDF, CSV or Excel file, or a device's export; gzipped, or several in a zip or folder.

    `rate_hz` is for CSV files, where it stands in for a time column. A channel's kind and unit are recognised from its
    name and values; `kinds` and `units` override that: `{"column1": "ecg"}`, `{"time": "ms"}`.
    `decimal` is "point" or "comma".
    Acceleration comes in g, beat intervals in ms and SpO2 in percent; all else keeps the unit of the file.
    The recording's `start` has a time zone only if the file gives one.
    A file that cannot be read raises ValueError, and whatever is left out of one that can is named in a warning.
    """
    return read_as_told(Path(path), Options(rate_hz, kinds or {}, units or {}, decimal))


def read_as_told(path: Path, options: Options) -> Recording:
    path = path.expanduser()
    try:
        recording = _read(path, options, may_hold_files=True)
        time_names = recording.time_names if isinstance(recording, TimedRecording) else ()
        signals = with_choices(recording.signals, options, time_names)
        return Recording(in_standard_units(path, signals, options), recording.start)
    except OSError as error:
        raise ValueError(f"{error.filename or path} cannot be read: {error.strerror or error}") from error
    except MemoryError:
        raise ValueError(f"{path.name} does not fit in the memory that is free: split it") from None


def read_for_analysis(path: Path, options: Options) -> Recording:
    """A recording that the monitor can make something of."""
    recording = _without_references(read_as_told(path, options), options)
    signals, last = recording.signals, recording.signals[-1]
    if (span_s := max(signal.end_s for signal in signals)) > LONGEST_ANALYSED_S:
        raise ValueError(
            f"{path.name} spans {span_s / 86_400:,.0f} days, and the limit is {LONGEST_ANALYSED_S // 86_400}: split it"
        )
    if any(signal.kind is not SignalKind.OTHER for signal in signals):
        return recording
    is_lone = len(signals) == 1 and last.name in ("column1", "column2") and options.kind_of(last.name) is None
    if is_lone and last.rate_hz >= LOWEST_ECG_RATE_HZ:
        warnings.warn(
            f"the only column has no name, and is taken as an ECG: if it is not, pass --kind {last.name}=KIND",
            stacklevel=2,
        )
        return replace(recording, signals=[replace(last, kind=SignalKind.ECG)])
    raise ValueError(
        f"no channel of {path.name} is known to show the heart, breathing, oxygen or movement (it has "
        f"{', '.join(repr(signal.name) for signal in signals)}): to name one, pass --kind '{last.name}=ecg'"
    )


def is_named_as_reference(name: str) -> bool:
    """Only at its start: `ECG-REF` names an electrode."""
    return re.match(r"ref(erence)?( |ecg|ekg)", words_of(name)) is not None


def _without_references(recording: Recording, options: Options) -> Recording:
    """Being the better signal, a study's reference would silently stand in for the sensor that is on trial."""
    known = [signal for signal in recording.signals if signal.kind not in (SignalKind.OTHER, SignalKind.ACCELERATION)]
    names = [signal.name for signal in known if is_named_as_reference(signal.name) and not options.kind_of(signal.name)]
    if len(names) == len(known):
        return recording
    for name in names:
        warnings.warn(
            f"{name!r} is a reference, and is not analysed: to use it, pass --kind '{name}=KIND'", stacklevel=2
        )
    return replace(
        recording, signals=[replace(s, kind=SignalKind.OTHER) if s.name in names else s for s in recording.signals]
    )


def _read(path: Path, options: Options, *, may_hold_files: bool = False) -> Recording:
    recording = _read_files(path, options) if may_hold_files and _holds_files(path) else _read_one(path, options)
    if not any(len(signal.samples) for signal in recording.signals):
        raise NoSignalError(path)
    return recording


def _holds_files(path: Path) -> bool:
    if _wfdb_header(path):
        return False
    return path.is_dir() or (packing.opening_bytes(path).startswith(packing.ZIP_MARK) and not packing.is_workbook(path))


def _read_files(path: Path, options: Options) -> Recording:
    def read_all(folder: Path) -> Recording:
        return read_together(folder, lambda member: _read(member, options), has_start=options.has_start)

    if path.is_dir():
        return read_all(path)
    with packing.gunzipped(path) as archive, packing.unzipped(archive) as folder:
        return read_all(folder)


def _read_one(path: Path, options: Options) -> Recording:
    # Each format's library is slow to import, so only the one in use is loaded.
    if header := _wfdb_header(path):
        from vitalward.readers.wfdb_record import read_wfdb

        return options.at_stated_rate(path, read_wfdb(header))
    if packing.is_workbook(path):
        from vitalward.readers.workbook import sheets_as_tables

        with sheets_as_tables(path) as folder:
            return read_together(folder, lambda sheet: _read(sheet, options), has_start=options.has_start)
    opening = packing.opening_bytes(path)
    is_named_so = packing.plain_name(path).lower().endswith((".edf", ".bdf"))
    if is_named_so or (opening.startswith(_EDF_MARKS) and b"\n" not in opening):
        from vitalward.readers.edf import read_edf

        with packing.gunzipped(path) as plain:
            return options.at_stated_rate(path, read_edf(plain, options))
    from vitalward.readers.text import read_text

    return read_text(path, options)


def _wfdb_header(path: Path) -> Path | None:
    plain = Path(packing.plain_name(path))
    if plain.suffix == ".hea":
        return path
    if path.is_file() and plain.suffix not in _WFDB_SAMPLES:
        return None
    record_name = plain.stem if plain.suffix in _WFDB_SAMPLES else path.name
    headers = (path.parent / f"{record_name}{ending}" for ending in (".hea", ".hea.gz"))
    return next(filter(Path.is_file, headers), None)
