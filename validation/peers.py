"""The open detectors that ours stand beside. Each is imported on use, so that the tests need none of them."""

import warnings

import numpy as np
from wfdb.processing import xqrs_detect

from vitalward.signals import Samples, Signal


def sleepecg_beats(ecg: Samples, rate_hz: float) -> Samples:
    from sleepecg.heartbeats import detect_heartbeats

    return np.asarray(detect_heartbeats(ecg, rate_hz) / rate_hz)


def neurokit_beats(ecg: Samples, rate_hz: float) -> Samples:
    import neurokit2

    peaks = neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, round(rate_hz)), round(rate_hz))
    return np.asarray(np.divide(peaks["ECG_R_Peaks"], rate_hz))


def xqrs_beats(ecg: Samples, rate_hz: float) -> Samples:
    return np.asarray(xqrs_detect(ecg, rate_hz, verbose=False) / rate_hz)


def neurokit_breaths(effort: Signal) -> Samples:
    """Its default cleaning and peaks. It sees the whole record at once, later samples included."""
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        cleaned = neurokit2.rsp_clean(effort.samples, sampling_rate=effort.rate_hz)
        peaks = neurokit2.rsp_findpeaks(cleaned, sampling_rate=effort.rate_hz)["RSP_Peaks"]
    return np.asarray(np.divide(peaks, effort.rate_hz))


def heartpy_rate(ppg: Signal) -> float:
    import heartpy

    try:
        with warnings.catch_warnings(action="ignore"):
            return float(heartpy.process(ppg.samples, ppg.rate_hz)[1]["bpm"])
    except heartpy.exceptions.BadSignalWarning:
        return np.nan
