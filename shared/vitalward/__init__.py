"""Heart, breathing and sleep analysis.

The public interface is the names in `__all__`, `vitalward.simulator` and `vitalward.shirt`, as docs/library.md
describes them. Other modules are internal.

Times are seconds from the start of the recording, and NaN is a missing sample.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vitalward.signals import Recording, Signal, SignalKind

if TYPE_CHECKING:
    from vitalward.arrhythmia.recording import detect_rhythms, label_beats
    from vitalward.breathing.events import detect_breathing_events
    from vitalward.heart.beats import detect_beats
    from vitalward.monitoring.breath_times import detect_breaths
    from vitalward.monitoring.monitor import detect_alarms, measure_vitals
    from vitalward.monitoring.pulses import detect_pulses
    from vitalward.motion.activity import classify_activity
    from vitalward.motion.falls import detect_falls
    from vitalward.readers import read_recording
    from vitalward.sleep.apnea_minutes import score_apnea_minutes
    from vitalward.sleep.stages import stage_sleep

__all__ = [
    "Recording",
    "Signal",
    "SignalKind",
    "classify_activity",
    "detect_alarms",
    "detect_beats",
    "detect_breathing_events",
    "detect_breaths",
    "detect_falls",
    "detect_pulses",
    "detect_rhythms",
    "label_beats",
    "measure_vitals",
    "read_recording",
    "score_apnea_minutes",
    "stage_sleep",
]

# Loaded on first use: a gateway or the ingest service needs the wire format, not SciPy and Numba.
_MODULES = {
    "classify_activity": "motion.activity",
    "detect_alarms": "monitoring.monitor",
    "detect_beats": "heart.beats",
    "detect_breathing_events": "breathing.events",
    "detect_breaths": "monitoring.breath_times",
    "detect_falls": "motion.falls",
    "detect_pulses": "monitoring.pulses",
    "detect_rhythms": "arrhythmia.recording",
    "label_beats": "arrhythmia.recording",
    "measure_vitals": "monitoring.monitor",
    "read_recording": "readers",
    "score_apnea_minutes": "sleep.apnea_minutes",
    "stage_sleep": "sleep.stages",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'vitalward' has no attribute {name!r}")
    return getattr(import_module(f"vitalward.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
