"""What reading belts, coils and the shirt costs, on simulated signals."""

from collections.abc import Iterator
from pathlib import Path

from validation.figures import Figure, Unit, at_most
from validation.shirt_data import activity_session, reference_values, resting_session
from validation.timing import cpu_s
from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.reading import read_breathing
from vitalward.coils.beats import coil_beats
from vitalward.coils.pulse import read_coil_pulse
from vitalward.shirt.activity import classify_coils, fit_activity, measure_stretch
from vitalward.shirt.cardiac_output import calibrate, follow
from vitalward.simulator import simulate, simulate_night


def measure(data_dir: Path) -> Iterator[Figure]:
    night = simulate_night("textile-belts", 8 * 3600, apneas_per_hour=30).signals
    cost_s = cpu_s(lambda: detect_breathing_events(night))
    yield at_most(1, Unit.CPU_S, "The breathing events of 8 h of two belts", cost_s)

    times_s = range(60, 260)
    belts, coils = (simulate(profile, times_s.stop).signals for profile in ("textile-belts", "main-shirt"))
    cost_s = cpu_s(lambda: [read_breathing(belts, time_s) for time_s in times_s])
    yield at_most(0.5, Unit.CPU_MS, "One breathing rate from two belts", 1000 * cost_s / len(times_s))
    cost_s = cpu_s(lambda: [read_coil_pulse(coils, time_s) for time_s in times_s])
    yield at_most(1, Unit.CPU_MS, "One pulse rate from four coils", 1000 * cost_s / len(times_s))
    starts_s = times_s[:-34:10]
    cost_s = cpu_s(lambda: [coil_beats(coils, start_s, start_s + 30) for start_s in starts_s])
    yield at_most(1.5, Unit.CPU_MS, "The beats in 30 s of four coils", 1000 * cost_s / len(starts_s))

    session, labels = activity_session(0, rounds=2)
    model = fit_activity([measure_stretch(session.signals, x.activity, x.start_s, x.end_s) for x in labels]).model
    cost_s = cpu_s(lambda: classify_coils(session.signals, model, 0, 400))
    yield at_most(10, Unit.CPU_MS, "The activity in 10 s of a shirt", 1000 * cost_s / 40)
    rest = resting_session(0)
    calibration = calibrate(rest.signals, reference_values(rest, 0))
    cost_s = cpu_s(lambda: follow(rest.signals, calibration, 40, 440))
    yield at_most(10, Unit.CPU_MS, "The cardiac output in 10 s of a shirt", 1000 * cost_s / 40)
