"""PhysioNet's WFDB records."""

import codecs
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import wfdb

from vitalward.readers.channels import named_signal
from vitalward.readers.packing import gunzip, gunzipped, plain_name
from vitalward.readers.size_limits import check_byte_count, check_sample_count
from vitalward.readers.text.dates import midnight_of
from vitalward.signals import Recording, Samples

MAX_HEADER_BYTES = 2**20
_BYTES_PER_SAMPLE = {
    "8": 1,
    "80": 1,
    "310": 4 / 3,
    "311": 4 / 3,
    "212": 1.5,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
}
_RECORD_LINE = re.compile(rb"^([ \t]*[^#\s]\S*(?:[ \t]+\S+){0,3})([^\r\n#]*)", re.MULTILINE)  # and its start, last
_CENTURY_PIVOT = 69  # as POSIX: 69 is 1969, and 68 is 2068
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}


def read_wfdb(header_path: Path) -> Recording:
    with _acceptable_to_wfdb(header_path.absolute()) as (record_name, stated_start):
        with _explained(header_path):
            header = wfdb.rdheader(record_name)
        if not header.n_sig:
            return Recording([])
        frames = _whole_frames(header_path, Path(record_name).parent, header)
        if frames == 0:
            return Recording([])
        with _explained(header_path):
            record = wfdb.rdrecord(record_name, sampto=frames if header.sig_len else None, smooth_frames=False)
            is_split = isinstance(header, wfdb.MultiRecord)
            units = _in_one_unit(header_path, record_name, record) if is_split else record.units
    channels = zip(record.sig_name, record.samps_per_frame, record.e_p_signal, units, strict=True)
    signals = [
        named_signal((name or "").strip(), record.fs * per_frame, samples, unit or "")
        for name, per_frame, samples, unit in channels
    ]
    return Recording(signals, _start(stated_start))


def _start(stated: str) -> datetime | None:
    """The standard has the time, then day, month and year. Writers also swap the two, or give a date in ISO 8601."""
    clock = re.search(r"(?:(\d\d?):)?(\d\d?):(\d\d?(?:\.\d+)?)", stated)
    date = stated.replace(clock[0], " ").strip(" \tT") if clock else ""
    date = re.sub(r"(?<=/)\d\d$", lambda year: f"{19 if int(year[0]) >= _CENTURY_PIVOT else 20}{year[0]}", date)
    if not (clock and (midnight := midnight_of(date, day_first=True))):
        return None
    return midnight + timedelta(hours=int(clock[1] or 0), minutes=int(clock[2]), seconds=float(clock[3]))


def _in_one_unit(header_path: Path, record_name: str, record: Any) -> list[str]:
    """Scales each channel's segments to the unit of its first, and gives those units."""
    header, units, first = wfdb.rdheader(record_name, rd_segments=True), dict[str, str](), 0
    for segment, frames in zip(header.segments, header.seg_len, strict=True):
        for name, unit in zip(segment.sig_name, segment.units, strict=True) if segment and frames else ():
            if name in record.sig_name and (usual := units.setdefault(name, unit)) != unit:
                at = record.sig_name.index(name)
                part: Samples = record.e_p_signal[at][first * record.samps_per_frame[at] :]
                factor = _VOLTS.get(unit.lower(), math.nan) / _VOLTS.get(usual.lower(), math.nan)
                if math.isnan(factor):
                    warnings.warn(f"{header_path.name}: {name!r} is partly in {usual} and in {unit}", stacklevel=2)
                else:
                    part[: frames * record.samps_per_frame[at]] *= factor
        first += frames
    return [units.get(name, "") for name in record.sig_name]


@contextmanager
def _explained(header_path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:  # wfdb raises bare Exception, IndexError and others for a damaged record
        raise ValueError(f"{header_path.name} is not a valid WFDB record ({error}): copy it again") from error


@contextmanager
def _acceptable_to_wfdb(header_path: Path) -> Iterator[tuple[str, str]]:
    """Its name and its start. wfdb takes no gzip, UTF-16 or odd date, and sees patterns in `*`, `[` and `::`."""
    with gunzipped(header_path) as plain:
        if plain.stat().st_size > MAX_HEADER_BYTES:
            raise ValueError(f"{header_path.name} is too long for a WFDB header: copy it again")
        original = plain.read_bytes()
    if not original.strip():
        raise ValueError(f"{header_path.name} is empty: copy it again")
    is_wide = original.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    mended = original.decode("utf-16", "replace").encode() if is_wide else original
    mended = mended.removeprefix(codecs.BOM_UTF8)
    start = line[2].decode("latin-1")[:100].strip() if (line := _RECORD_LINE.search(mended)) else ""
    mended = _RECORD_LINE.sub(rb"\1", mended, count=1) if start else mended
    parent, name = header_path.parent, plain_name(header_path)
    named = {word.decode("latin-1") for word in re.findall(rb"^[\w.-]{1,200}(?=\s)", mended, re.MULTILINE)}
    packed = [
        path for file in named - {name} if not (parent / file).exists() and (path := parent / f"{file}.gz").is_file()
    ]
    if mended == original and plain == header_path and not packed and not re.search(r"[*?\[]|::", str(parent)):
        yield str(header_path.with_suffix("")), start
        return
    with TemporaryDirectory() as folder:
        for sibling in parent.iterdir():
            if sibling.name != name:
                Path(folder, sibling.name).symlink_to(sibling)
        unpacked_bytes = 0
        for path in packed:
            check_byte_count(header_path, unpacked_bytes := unpacked_bytes + gunzip(path, Path(folder)).stat().st_size)
        Path(folder, name).write_bytes(mended)
        yield str(Path(folder, name).with_suffix("")), start


def _whole_frames(header_path: Path, folder: Path, header: Any) -> int | None:
    """How many frames the signal files really hold, which after a flat battery is fewer than the header says."""
    stated: int | None = header.sig_len
    if isinstance(header, wfdb.MultiRecord):
        check_sample_count(header_path, (stated or 0) * header.n_sig)
        return stated
    if len(header.file_name or ()) != header.n_sig:
        raise ValueError(f"{header_path.name} does not describe each of its {header.n_sig} signals: copy it again")
    frame_bytes: Counter[tuple[str, int]] = Counter()
    for name, offset, fmt, count in zip(
        header.file_name, header.byte_offset, header.fmt, header.samps_per_frame, strict=True
    ):
        if not (folder / name).is_file():
            raise ValueError(f"{header_path.name} keeps its samples in {name}, which is missing: put it beside it")
        frame_bytes[name, offset or 0] += _BYTES_PER_SAMPLE.get(fmt, 0) * count
    held = [
        max(int(((folder / name).stat().st_size - offset) / size), 0)
        for (name, offset), size in frame_bytes.items()
        if size  # the size of a compressed file says nothing
    ]
    frames = min([*held, stated] if stated else held, default=None)
    check_sample_count(header_path, (frames or 0) * sum(header.samps_per_frame))
    if stated and frames and frames < stated:
        warnings.warn(f"{header_path.name} is cut off: it holds {frames} of its {stated} frames", stacklevel=2)
    return frames
