"""What a channel measures: the first kind that its name suggests, and that its unit, values and rate allow."""

import re
from collections.abc import Iterator

import numpy as np

from vitalward.readers.words import words_of
from vitalward.signals import Samples, SignalKind

SLOWEST_WAVEFORM_HZ = 5.0  # a channel named "pulse" below this rate is a monitor's reading, not the pulse wave
LOWEST_ECG_RATE_HZ = 50.0
READINGS = (SignalKind.SPO2, SignalKind.HEART_RATE, SignalKind.RESPIRATION_RATE)
LOOKED_AT = 200_000  # samples, spread over the channel

_ABOUT_A_SIGNAL = (
    r"\b(eeg|eog|emg|status|quality|sqi|flags?|events?|marker|annotations?|labels?|temp|hrv|off|limit|limitation"
    r"|flowlim|leak|snore|peaks?|ann|ambient|gyro?\w*|reminder|alarm|alert|threshold|confidence|valid\w*|error|battery"
    r"|zone|variability|perfusion|(p|et|tc|ptc|tcp|sp)?co 2|impedance check|blood(?! ?(oxygen|o 2|volume|saturation))"
    r"|(breath|resp)\w* intervals?|pulse (pressure|transit|amplitude|wave amplitude)|(ecg|ekg)( \d+)? imp\w*)\b"
)
_PULSE = r"\bpulse\b(?! (ox\w*|o 2|wave\w*))"
# Searched in order, in the name's words.
_NAMES = (
    (
        SignalKind.RR_INTERVAL,
        r"\b((rr|nn|p ?p|(inter ?)?beat) ?interval\w*|rri|ppi|ibi|r r|beat times?)\b",
    ),
    (SignalKind.RESPIRATION_RATE, r"\b((resp\w*|breath\w*) ?(rate|frequency)|br)\b"),
    (SignalKind.HEART_RATE, r"\b(h ?r|pr|bpm|(heart|pulse|ecg|ppg) ?rate)\b"),
    (SignalKind.ACCELERATION, r"\b(acc|accel\w*|acc[xyz])\b"),
    (SignalKind.PPG, r"\b(ppg|pleth\w*|photopleth\w*|bvp|pulse ?wave\w*|volume pulse)\b|^opt(ical)?( \d+)?$"),
    (SignalKind.HEART_RATE, _PULSE),
    (SignalKind.SPO2, r"\b(s[pa]? ?o 2|sp 02|osat|o 2 (sat\w*|level)|sat|saturation|(blood)?oxygen\w*|pulse ?ox\w*)\b"),
    (
        SignalKind.ECG,
        r"\b(c|ref)?(ecg|ekg)|^(lead )?(ml ?)?(i|ii|iii)$|^lead [1-3]$|^(lead )?(av[rlf]|(v|mcl|cm|cc)( [1-6])?)$",
    ),
    (SignalKind.AIRFLOW, r"\b(\w*flow|nasal|oronasal|cannula|therm(istor|ocouple)?|ptaf)\b|^resp n$"),
    (
        SignalKind.EFFORT,
        r"\b(resp|respiration|respiratory|breathing|thor\w*|chest|abd\w*|effort|belt|ribcage|rip|rsp)\b",
    ),
    (SignalKind.MI, r"^(mi|coil)( \d+)?$|^(magnitude|phase)$"),
)
_PER_MINUTE = r"[br]pm|brpm|(1|beats|breaths)? ?(/|per) ?min\w*|min-1"
_NOT_OF_THE_HEART = r"mm ?hg|torr|kpa|cm ?h2o|[km]?(ohms?|ω)|°?c|degc"
# Volts rule nothing out: many recorders write them for every channel.
_WRONG_UNITS = {
    SignalKind.SPO2: f"{_NOT_OF_THE_HEART}|{_PER_MINUTE}|l/min",
    SignalKind.HEART_RATE: f"{_NOT_OF_THE_HEART}|%",
    SignalKind.ECG: _NOT_OF_THE_HEART,
}
_RATE_OF = {
    SignalKind.ECG: SignalKind.HEART_RATE,
    SignalKind.PPG: SignalKind.HEART_RATE,
    SignalKind.EFFORT: SignalKind.RESPIRATION_RATE,
}


def recognise_kind(name: str, unit: str, rate_hz: float, samples: Samples) -> SignalKind:
    words, unit = words_of(name), unit.strip().lower()
    if words in ("rr", "nn"):
        present = samples[samples > 0]
        is_breathing = len(present) and 3 < np.median(present) < 150  # too long for seconds, too short for ms
        return SignalKind.RESPIRATION_RATE if is_breathing else SignalKind.RR_INTERVAL
    if words == "resp" and rate_hz < SLOWEST_WAVEFORM_HZ and _is_held_reading(samples):
        return SignalKind.RESPIRATION_RATE
    for kind in named_kinds(words):
        if kind in _WRONG_UNITS and re.fullmatch(_WRONG_UNITS[kind], unit):
            continue
        if kind in (SignalKind.HEART_RATE, SignalKind.SPO2) and _beats(samples, rate_hz):
            return SignalKind.ECG if _has_spikes(samples, rate_hz) else SignalKind.PPG
        if kind in _RATE_OF and re.fullmatch(_PER_MINUTE, unit):
            return _RATE_OF[kind]
        if kind not in READINGS or _could_be_read(kind, samples):
            return kind
    return SignalKind.OTHER


def named_kinds(words: str) -> Iterator[SignalKind]:
    if not re.search(_ABOUT_A_SIGNAL, words):
        yield from (kind for kind, pattern in _NAMES if re.search(pattern, words))


def _is_held_reading(samples: Samples) -> bool:
    """A monitor repeats its last breathing rate, where a waveform changes from each sample to the next."""
    present = samples[np.isfinite(samples)]
    if len(present) < 2:
        return True
    return bool(present.min() >= 0 and 3 < np.median(present) < 100 and np.mean(np.diff(present) == 0) > 0.5)


def _beats(samples: Samples, rate_hz: float) -> bool:
    """A wave changes as much within a beat as over many. A reading does not, also if it is held or interpolated."""
    if rate_hz < SLOWEST_WAVEFORM_HZ:
        return False
    within, over = (_change(samples, round(lag_s * rate_hz)) for lag_s in (0.3, 4.7))
    some = (thinned := samples[:: len(samples) // LOOKED_AT + 1])[np.isfinite(thinned)]
    if not within > 0:
        return False
    level = float(np.median(some))
    return within > 0.4 * np.nan_to_num(over) and (within > 0.03 * level or not 0.5 < level < 255)


def _has_spikes(samples: Samples, rate_hz: float) -> bool:
    """A QRS complex rises and falls back within 80 ms. A pulse takes longer than that to rise."""
    step = max(round(0.04 * rate_hz), 1)
    return rate_hz >= LOWEST_ECG_RATE_HZ and _change(samples, step, 0.98) > 0.6 * _change(samples, 6 * step, 0.98)


def _change(samples: Samples, lag: int, share: float = 0.6) -> float:
    every = len(samples) // LOOKED_AT + 1
    changes = np.abs(samples[lag::every] - samples[: max(len(samples) - lag, 0) : every])
    changes = changes[np.isfinite(changes)]
    return float(np.quantile(changes, share)) if len(changes) else np.nan


def _could_be_read(kind: SignalKind, samples: Samples) -> bool:
    """Whether a tenth of its values are possible ones. Devices write 0, 127, 255 or the like where they have none."""
    some = samples[:: len(samples) // LOOKED_AT + 1]
    if not len(values := some[(some > 0) & ~np.isin(some, (127, 255, 511))]):
        return True
    if (values == 1).all():
        return False  # a flag
    if kind is SignalKind.SPO2:
        values = np.where(values <= 1, 100 * values, values)
        return bool(np.mean((values >= 50) & (values <= 100.5)) > 0.1)
    return bool(np.mean(values <= 350) > 0.1)
