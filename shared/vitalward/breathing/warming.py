"""Compiles the live steps in advance. Else those that only an apnea needs would hold up the first alarm."""

import numpy as np

from vitalward.breathing.breaths import breaths_between
from vitalward.breathing.channel import warm_up_rare_steps
from vitalward.breathing.from_ecg import modulation_waves, read_breathing_from_ecg
from vitalward.breathing.reading import read_breathing
from vitalward.signals import Signal


def warm_up_breathing() -> None:
    times_s = np.arange(600) / 10
    breath, heartbeat, before = np.sin(np.pi * times_s / 2), 0.02 * np.sin(2.4 * np.pi * times_s), times_s < 40
    still, opposed, stuck = before * breath + heartbeat, np.where(before, breath, -breath), before * breath
    for waves in ([still], [breath, opposed], [stuck], [heartbeat]):
        belts = [Signal("belt", "effort", 10, wave) for wave in waves]
        read_breathing(belts, 60)
        breaths_between(belts, 25, 55)
    warm_up_rare_steps()
    ecg = Signal("ecg", "ecg", 100, breath)
    read_breathing_from_ecg(ecg, [], 60)
    modulation_waves(ecg, times_s, 0, 60)
