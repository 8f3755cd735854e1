"""The files of one session as one recording: a WFDB record's, or those that a device writes for each of its sensors."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from vitalward.readers.options import NoSignalError, TimedRecording
from vitalward.readers.packing import check_file_count, opening_bytes, plain_name
from vitalward.readers.size_limits import check_sample_count
from vitalward.signals import Recording
from vitalward.wire.joining import consecutive_parts, join, joined_count

LONGEST_BREAK_S = 6 * 3600  # files further apart are different sessions
_ENDINGS = (".edf", ".bdf", ".rec", ".csv", ".tsv", ".txt", ".rr", ".ibi", ".xlsx")
_NOTES = re.compile(r"(info|readme|licen[cs]e|tags|sha\d+sums)\b", re.IGNORECASE)


def read_together(folder: Path, read: Callable[[Path], Recording], *, has_start: bool) -> Recording:
    """Each file is placed by its own start. One that cannot be read is left out, unless none can."""
    recordings: dict[Path, Recording] = {}
    refusals: list[ValueError] = []
    for member in _members(folder):
        try:
            recordings[member] = read(member)
        except ValueError as refusal:
            refusals.append(refusal)
            continue
        _check_fit(folder, recordings, has_start)
    faults = [refusal for refusal in refusals if not isinstance(refusal, NoSignalError)]
    if not recordings:
        raise next(
            iter(faults + refusals), NoSignalError(folder, f", as no file in it ends in .hea, {', '.join(_ENDINGS)}")
        )
    for fault in faults:
        warnings.warn(f"a file was left out: {fault}", stacklevel=2)
    return _joined(folder, recordings) if len(recordings) > 1 else recordings.popitem()[1]


def _members(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    check_file_count(folder, len(files))
    if not files:  # a folder for each session
        sessions = sorted(path for path in folder.iterdir() if path.is_dir() and not path.is_symlink())
        members = [member for session in sessions for member in _members(session)]
        check_file_count(folder, len(members))
        return members
    if len(files) == 1:
        return files
    headers = [path for path in files if plain_name(path).endswith(".hea")]
    # The header of a record in segments opens with "name/count", and stands for those of its segments.
    masters = [path for path in headers if re.match(rb"(#.*\n)*[\w-]+/\d", opening_bytes(path))]
    others = [path for path in files if plain_name(path).lower().endswith(_ENDINGS) and not _NOTES.match(path.name)]
    return (masters or headers) + others


def _check_fit(folder: Path, recordings: dict[Path, Recording], has_start: bool) -> None:
    check_sample_count(folder, sum(len(s.samples) for recording in recordings.values() for s in recording.signals))
    if len(recordings) < 2:
        return
    clocks = {recording.start and recording.start.tzinfo is None for recording in recordings.values()}
    # Files of one name in different folders are different sessions, which did not all begin at the given start.
    are_distinct = len({path.name for path in recordings}) == len(recordings)
    if len(clocks) > 1 or (None in clocks and not (has_start and are_distinct)):
        *earlier, last = (path.name for path in recordings)
        if not are_distinct:
            raise ValueError(f"{folder.name} holds two files named {last}, and no clock to place them by: give one")
        raise ValueError(
            f"{earlier[0]} and {last} in {folder.name} do not both say on one clock when they start: "
            f"give one recording at a time{', or pass --start if they began together' * (clocks == {None})}"
        )


def _joined(folder: Path, recordings: dict[Path, Recording]) -> Recording:
    start = min((recording.start for recording in recordings.values() if recording.start), default=None)
    offsets_s = {
        path: (r.start - start).total_seconds() if r.start and start else 0.0 for path, r in recordings.items()
    }
    signals, end_s = [], 0.0
    time_names: list[str] = []
    for path in sorted(offsets_s, key=offsets_s.__getitem__):
        recording, offset_s = recordings[path], offsets_s[path]
        if offset_s > end_s + LONGEST_BREAK_S:
            raise ValueError(
                f"{path.name} in {folder.name} starts {(offset_s - end_s) / 3600:,.0f} hours after the files before it "
                "end: give one recording at a time"
            )
        signals += [replace(signal, start_s=signal.start_s + offset_s) for signal in recording.signals]
        time_names += recording.time_names if isinstance(recording, TimedRecording) else ()
        end_s = max(signal.end_s for signal in signals)
    channels = consecutive_parts(signals)
    check_sample_count(folder, sum(map(joined_count, channels)))
    return TimedRecording([join(parts) for parts in channels], start, tuple(time_names))
