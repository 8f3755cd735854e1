"""EDF, EDF+ and BDF files."""

import re
import warnings
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np

from vitalward.readers.channels import named_signal
from vitalward.readers.size_limits import check_sample_count
from vitalward.signals import Recording, Samples

_RECORD_DURATION = slice(244, 252)  # in the header
_MISSING_NOTE = "digital minimum = no sample"  # how the API's exports, in the prefiltering field, declare their gaps


def read_edf(path: Path) -> Recording:
    with path.open("rb") as file:
        header = file.read(256)
    if re.fullmatch(rb" *0*\.?0+ *", header[_RECORD_DURATION]):
        return Recording([])  # records of no length hold annotations only
    is_bdf = header.startswith(b"\xff")
    check_sample_count(path, path.stat().st_size / (3 if is_bdf else 2))
    try:
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        if edf.num_data_records < 1:
            return Recording([])
        if not edf.data_record_duration > 0:
            raise ValueError("its records have a negative duration")
        onsets_s = _record_onsets_s(edf) if edf.reserved.startswith(("EDF+D", "BDF+D")) else None
        channels = [channel for channel in edf.signals if channel.samples_per_data_record > 0]
        read = [(channel, _samples(channel)) for channel in channels]
    except OSError:
        raise
    except Exception as error:  # edfio checks nothing, so a damaged header fails in many ways
        raise ValueError(f"{path.name} is not a valid EDF or BDF file ({error}): export it again") from error
    if onsets_s is not None:
        span_s = onsets_s.max() + edf.data_record_duration
        check_sample_count(path, span_s * sum(channel.sampling_frequency for channel in channels))
        read = [(channel, _placed(samples, channel.sampling_frequency, onsets_s)) for channel, samples in read]
    signals = [
        named_signal(channel.label.strip(), channel.sampling_frequency, samples, channel.physical_dimension.strip())
        for channel, samples in read
    ]
    return Recording(signals, _start(path, edf))


def _samples(channel: edfio.EdfSignal | edfio.BdfSignal) -> Samples:
    if channel.prefiltering != _MISSING_NOTE:
        return channel.data
    return np.where(channel.digital == channel.digital_min, np.nan, channel.data)


def _record_onsets_s(edf: edfio.Edf | edfio.Bdf) -> Samples:
    """When each record of a discontinuous file begins, counted from the first."""
    # edfio reads these to tell whether a file is continuous, but has no public way to them.
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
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
