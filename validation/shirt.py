"""Activity and cardiac output from the shirt, simulated. They show that the methods are implemented, no more."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from validation.breathing_data import unit_wave
from validation.figures import Figure, Unit, at_least, at_most, share
from validation.heart_data import bidmc_names, read_bidmc
from validation.shirt_data import (
    CALIBRATING_S,
    REST_S,
    activity_session,
    reference_values,
    resting_session,
    true_outputs,
)
from vitalward.motion.results import WINDOW_S, Activity
from vitalward.shirt.activity import classify_coils, fit_activity, measure_stretch
from vitalward.shirt.cardiac_output import calibrate, follow, percentage_error
from vitalward.shirt.rules import CLASSES, Lapse, Refusal
from vitalward.signals import Signal
from vitalward.simulator import Episode, Simulation

WEARERS = range(20)  # the methods were developed on those from 100
SITTING_BREATH_HZ = (8086, 4471, 66089, 16737)  # Teichmann et al. 2014, Table 4
FIRST_UNUSED_S = CALIBRATING_S + 10  # the values after this share no beat with a reference value
MOVES = (("motion", 3), ("standing", 60), ("slow_walking", 10), ("lying", 60))  # and for how many seconds


def measure(data_dir: Path) -> Iterator[Figure]:
    breathing = [(wearer, resting_session(wearer)) for wearer in WEARERS]
    held = [(wearer, resting_session(wearer, Episode("apnea", 0, 2 * REST_S))) for wearer in WEARERS]
    real = [
        (wearer, _with_real_breathing(session, data_dir, name))
        for (wearer, session), name in zip(held, bidmc_names(data_dir)[::-1], strict=False)
    ]
    yield from _activity()
    yield from _output("Cardiac output", breathing)
    yield from _output("Cardiac output, breath held", held)
    yield from _output("Cardiac output, `bidmc` breathing", real)
    yield _lapses()


def _activity() -> Iterator[Figure]:
    """Fitted to the first rounds of each wearer, and tested on the two last, which no fit has seen."""
    answers, shown = {4: Counter[tuple[str, Activity]](), 2: Counter[tuple[str, Activity]]()}, []
    for wearer in WEARERS:
        session, labels = activity_session(wearer, rounds=6)
        taught, tested = labels[: 4 * len(CLASSES)], labels[4 * len(CLASSES) :]
        stretches = [measure_stretch(session.signals, one.activity, one.start_s, one.end_s) for one in taught]
        for rounds, counter in answers.items():
            fit = fit_activity(stretches[: rounds * len(CLASSES)])
            shown += [fit.held_out_error] if rounds == 4 else []
            for one in tested:
                windows = classify_coils(session.signals, fit.model, one.start_s, one.end_s)
                counter.update((one.activity, window.activity) for window in windows)
    four, two = (sum(n for (label, answer), n in c.items() if label == answer) / c.total() for c in answers.values())
    beside = f"{answers[4].total()} windows; the fit itself reports {100 * (1 - np.mean(shown)):.1f} %"
    yield at_least(96, Unit.PERCENT, "Activity right, from four labelled minutes of each", 100 * four, beside)
    yield at_least(96, Unit.PERCENT, "Activity right, from two labelled minutes of each", 100 * two)


def _output(title: str, sessions: Sequence[tuple[int, Simulation]]) -> Iterator[Figure]:
    measured, constant, truth, each, refused = [], [], [], [], 0
    for wearer, session in sessions:
        references = reference_values(session, wearer)
        try:
            calibration = calibrate(session.signals, references)
        except Refusal:
            refused += 1
            continue
        vitals = follow(session.signals, calibration, FIRST_UNUSED_S, REST_S).vitals
        times_s, values = np.array([(v.time_s, v.value) for v in vitals if v.value is not None]).reshape(-1, 2).T
        measured.append(values)
        truth.append(true_outputs(session, times_s))
        each += [percentage_error(values, truth[-1])] if len(values) else []
        # What the heart rate alone would give: the true one, times the mean stroke volume while calibrating.
        beats_s, volumes_ml = session.truth.beat_times_s, session.truth.stroke_volumes_ml
        last = np.searchsorted(beats_s, times_s) - 1
        constant.append(volumes_ml[beats_s < CALIBRATING_S].mean() * 8 * 0.06 / (beats_s[last] - beats_s[last - 8]))
    true = np.concatenate(truth)
    error, plain = (percentage_error(np.concatenate(values), true) for values in (measured, constant))
    given = len(true) / (len(sessions) * (REST_S - FIRST_UNUSED_S) / WINDOW_S)
    beside = f"worst wearer {max(each):.1f} %; a constant stroke volume {plain:.1f} %"
    yield at_most(13, Unit.PERCENT, f"{title}: percentage error", error, beside)
    beside = f"{refused} of {len(sessions)} calibrations refused"
    yield at_least(85, Unit.PERCENT, f"{title}: time with a value", 100 * given, beside)


def _with_real_breathing(held: Simulation, data_dir: Path, name: str) -> Simulation:
    """Below 0.8 Hz, which takes out that patient's own heartbeat."""
    effort = read_bidmc(data_dir, name)["effort"]
    breath = unit_wave(sosfiltfilt(butter(4, 0.8, fs=effort.rate_hz, output="sos"), effort.samples))
    first = held.signals[0]
    breath = np.interp(np.arange(len(first.samples)) / first.rate_hz * effort.rate_hz, np.arange(len(breath)), breath)
    pairs = zip(held.signals, SITTING_BREATH_HZ, strict=True)
    return Simulation([Signal(c.name, c.kind, c.rate_hz, c.samples + size * breath) for c, size in pairs], held.truth)


def _lapses() -> Figure:
    in_time = 0
    for wearer in WEARERS:
        kind, length_s = MOVES[wearer % len(MOVES)]
        start_s = 400 + wearer
        session = resting_session(wearer, Episode(kind, start_s, start_s + length_s))
        followed = follow(
            session.signals, calibrate(session.signals, reference_values(session, wearer)), CALIBRATING_S, REST_S
        )
        in_time += followed.lapse is Lapse.MOVEMENT and start_s - WINDOW_S < followed.held_until_s <= start_s + 1
    return share(100, "Calibrations that lapse at a movement, and not before", in_time, len(WEARERS))
