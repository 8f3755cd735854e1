"""Which channels the monitor cannot use, and why."""

from collections.abc import Sequence

from vitalward.heart.rhythm import DETECTORS
from vitalward.heart.waveforms import check_waveform
from vitalward.monitoring.conditions import PATIENCE_S
from vitalward.motion.accelerometer import find_accelerometers
from vitalward.signals import Signal


def monitored(signals: Sequence[Signal]) -> list[Signal]:
    return [signal for signal in signals if signal.kind in PATIENCE_S]


def check_inputs(signals: Sequence[Signal]) -> list[ValueError]:
    """The refusal of each channel that cannot be used. If that is all of them, the first is raised."""
    refusals = []
    for signal in signals:
        try:
            if signal.kind in DETECTORS:
                check_waveform(signal.name, signal.kind, signal.samples, signal.rate_hz)
        except ValueError as refusal:
            refusals.append(refusal)
    for sensor in find_accelerometers(signals):
        try:
            sensor.check()
        except ValueError as refusal:
            refusals += [refusal] * len(sensor.axes)
    if refusals and len(refusals) == len(monitored(signals)):
        raise refusals[0]
    return refusals
