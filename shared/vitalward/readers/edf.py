"""EDF, EDF+ and BDF files."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from vitalward.readers import size_limits
from vitalward.readers.channels import named_signal
from vitalward.readers.kinds import named_kinds, recognise_kind
from vitalward.readers.options import Options
from vitalward.readers.size_limits import check_sample_count
from vitalward.readers.words import words_of
from vitalward.signals import Recording, Samples, Signal, SignalKind

_Channel = edfio.EdfSignal | edfio.BdfSignal

_RECORD_DURATION, _SIGNAL_COUNT = slice(244, 252), slice(252, 256)  # in the header
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)  # of the fields of `_Fields`
_MISSING_NOTE = "digital minimum = no sample"  # how the API's exports, in the prefiltering field, declare their gaps
_ANY_SCALE = (SignalKind.ECG, SignalKind.PPG, SignalKind.EFFORT, SignalKind.AIRFLOW, SignalKind.MI)


class _Fields(NamedTuple):
    """A signal's header as written. edfio does not show that of annotations, nor a range with a decimal comma."""

    label: bytes
    transducer: bytes
    unit: bytes
    physical_min: bytes
    physical_max: bytes
    digital_min: bytes
    digital_max: bytes
    prefiltering: bytes
    samples_per_record: bytes


class _Scale(NamedTuple):
    lowest_count: float
    offset: float  # in counts
    gain: float


def read_edf(path: Path, options: Options) -> Recording:
    with path.open("rb") as file:
        header = file.read(256)
    if re.fullmatch(rb" *0*\.?0+ *", header[_RECORD_DURATION]):
        return Recording([])  # records of no length hold annotations only
    is_bdf = header.startswith(b"\xff")
    if is_bdf:  # it is decoded whole, and EDF one channel at a time
        check_sample_count(path, path.stat().st_size / 3)
    with _explained(path):
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        if edf.num_data_records < 1:
            return Recording([])
        if not edf.data_record_duration > 0:
            raise ValueError("its records have a negative duration")
        fields = _signal_fields(path)
        onsets_s = _record_onsets_s(path, edf, fields) if edf.reserved.startswith(("EDF+D", "BDF+D")) else None
        records = edf.num_data_records if onsets_s is None else onsets_s[-1] / edf.data_record_duration + 1
        channels = [channel for channel in edf.signals if channel.samples_per_data_record > 0]
        ordinary = [signal for signal in fields if not _holds_annotations(signal, edf)]
        scales = {id(channel): _scale(signal) for channel, signal in zip(edf.signals, ordinary, strict=True)}
    signals = []
    for channel in _those_that_fit(path, channels, records, options):
        with _explained(path):
            scale, rate_hz = scales[id(channel)], channel.sampling_frequency
            samples = _samples(channel, scale)
            samples = samples if onsets_s is None else _placed(samples, rate_hz, onsets_s)
            signal = named_signal(channel.label.strip(), rate_hz, samples, channel.physical_dimension.strip())
        signals.append(signal if scale else _as_counts(path, signal))
    return Recording(signals, _start(path, edf))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """edfio checks nothing, so a damaged header fails in many ways; and its warnings do not name the file."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        try:
            yield
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise ValueError(f"{path.name} is not a valid EDF or BDF file ({error}): export it again") from error
    cut_off = "is cut off, or was never closed: its whole records were read"
    for remark in dict.fromkeys(cut_off if "record" in str(r.message) else f"is odd: {r.message}" for r in remarks):
        warnings.warn(f"{path.name} {remark}", stacklevel=2)


def _those_that_fit(path: Path, channels: list[_Channel], records: float, options: Options) -> list[_Channel]:
    """A sleep laboratory's night can be past the limit for its EEG alone, which is not analysed anyway."""

    def count(some: list[_Channel]) -> float:
        return records * sum(channel.samples_per_data_record for channel in some)

    def kind(channel: _Channel) -> str:
        label = channel.label.strip()
        return options.kind_of(label) or recognise_kind(label, "", channel.sampling_frequency, np.empty(0))

    if count(channels) <= size_limits.MAX_SAMPLES:
        return channels
    analysed = [channel for channel in channels if kind(channel) != SignalKind.OTHER]
    check_sample_count(path, count(analysed or channels))
    left_out = ", ".join(repr(channel.label.strip()) for channel in channels if kind(channel) == SignalKind.OTHER)
    warnings.warn(f"{path.name} is too large to hold whole, so these were left out: {left_out}", stacklevel=2)
    return analysed


def _signal_fields(path: Path) -> list[_Fields]:
    with path.open("rb") as file:
        count = int(file.read(256)[_SIGNAL_COUNT])
        columns = [[file.read(width) for _ in range(count)] for width in _FIELD_BYTES]
    return [_Fields(*row) for row in zip(*columns, strict=True)]


def _holds_annotations(signal: _Fields, edf: edfio.Edf | edfio.Bdf) -> bool:
    return signal.label.decode("latin-1").rstrip() == f"{'BDF' if isinstance(edf, edfio.Bdf) else 'EDF'} Annotations"


def _scale(signal: _Fields) -> _Scale | None:
    """None if the header gives none. edfio would pass the counts on as values, also for a mere decimal comma."""
    fields = (signal.digital_min, signal.digital_max, signal.physical_min, signal.physical_max)
    try:
        lowest, highest, low, high = (float(field.replace(b",", b".")) for field in fields)
        gain = (high - low) / (highest - lowest)
        offset = high / gain - highest
    except (ValueError, ZeroDivisionError):
        return None
    return _Scale(lowest, offset, gain) if math.isfinite(gain + offset) else None


def _samples(channel: _Channel, scale: _Scale | None) -> Samples:
    samples = channel.digital.astype(np.float64)
    if scale:
        if channel.prefiltering == _MISSING_NOTE:
            samples[samples == scale.lowest_count] = np.nan
        samples += scale.offset
        samples *= scale.gain
    return samples


def _as_counts(path: Path, signal: Signal) -> Signal:
    is_usable = signal.kind in _ANY_SCALE or not any(named_kinds(words_of(signal.name)))
    outcome = "comes in raw counts" if is_usable else "is not analysed"
    warnings.warn(f"{path.name} gives no valid range for {signal.name!r}, so it {outcome}", stacklevel=2)
    return replace(signal, kind=signal.kind if is_usable else SignalKind.OTHER, unit="")


def _record_onsets_s(path: Path, edf: edfio.Edf | edfio.Bdf, fields: list[_Fields]) -> Samples:
    """When each record of a discontinuous file begins, counted from the first."""
    # edfio reads these to tell whether a file is continuous, but has no public way to them.
    sample_bytes = 3 if isinstance(edf, edfio.Bdf) else 2
    edges = sample_bytes * np.cumsum([0, *(int(signal.samples_per_record) for signal in fields)])
    at = [_holds_annotations(signal, edf) for signal in fields].index(True)
    shape = (edf.num_data_records, edges[-1])
    records = np.memmap(path, np.uint8, "r", edf.bytes_in_header_record, shape)[:, edges[at] : edges[at + 1]]
    onsets_s = np.array([float(record.tobytes().partition(b"\x14")[0]) for record in records])
    if not np.all(np.diff(onsets_s) > 0):
        raise ValueError("its records are not in time order")
    return np.asarray(onsets_s - onsets_s[0])


def _placed(samples: Samples, rate_hz: float, onsets_s: Samples) -> Samples:
    records = samples.reshape(len(onsets_s), -1)
    firsts = np.round(onsets_s * rate_hz).astype(int)
    placed = np.full(firsts[-1] + records.shape[1], np.nan)
    for first, record in zip(firsts, records, strict=True):
        placed[first : first + len(record)] = record
    return placed


def _start(path: Path, edf: edfio.Edf | edfio.Bdf) -> datetime | None:
    try:
        return edf.startdatetime
    except edfio.AnonymizedDateError:
        return None
    except (ValueError, IndexError, OverflowError) as error:
        warnings.warn(f"{path.name} has no valid start time ({error})", stacklevel=2)
        return None
