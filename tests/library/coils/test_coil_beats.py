from itertools import pairwise

import numpy as np
import pytest

from vitalward import Signal
from vitalward.coils.beats import coil_beats
from vitalward.simulator import Episode, simulate

SHIRT = simulate("main-shirt", 100, seed=3)


def assert_same_beats(found_s, true_s, within_s=0.02):
    assert len(found_s) == len(true_s)
    assert np.abs(found_s - true_s - np.median(found_s - true_s)).max() < within_s


def between_beats(true_s, first, last):
    """A span that holds the pulses of these beats, which follow them by some tenths of a second."""
    return true_s[first] - 0.02, true_s[last] - 0.02


def built_shirt(beats_s, pulse_hz=(600, 700, 900, 800), moved_hz=0.0):
    times_s, rng = np.arange(6000) / 100, np.random.default_rng(0)

    def pulses(starts_s):
        since_s = np.maximum(times_s[:, None] - starts_s, 0)
        return ((since_s / 0.16) ** 2 * np.exp(2 - since_s / 0.08)).sum(axis=1)

    waves = np.outer(pulse_hz, pulses(beats_s)) + np.outer((1800, 300, 6000, 13000), np.sin(1.5 * times_s))
    waves[0] += moved_hz * pulses(np.cumsum(rng.uniform(0.4, 1.0, 90)))
    return [Signal(f"coil{n}", "mi", 100, 20e6 + wave + rng.normal(0, 20, 6000)) for n, wave in enumerate(waves)]


@pytest.mark.parametrize("profile", ["main-shirt", "chair-am", "bed-sensor", "flexpock"])
@pytest.mark.parametrize("heart_rate", [40, 75, 130])
def test_every_beat_is_found_with_a_high_quality(profile, heart_rate):
    patient = simulate(profile, 45, heart_rate=heart_rate)
    true_s = patient.truth.beat_times_s
    _, found_s, quality = coil_beats(patient.signals, *between_beats(true_s, 5, 24))
    assert_same_beats(found_s, true_s[5:24], within_s=0.03)
    assert np.median(quality) > 0.9


def test_irregular_pulse_is_followed_beat_by_beat():
    true_s = np.cumsum(np.random.default_rng(1).uniform(0.45, 1.1, 80))
    assert_same_beats(coil_beats(built_shirt(true_s), *between_beats(true_s, 20, 55))[1], true_s[20:55])


def test_one_tapped_coil_on_a_pulseless_body_gives_no_beats():
    assert len(coil_beats(built_shirt(np.empty(0), moved_hz=1000), 20, 50)[1]) == 0


def test_inverted_coils_give_the_same_beats():
    inverted = [Signal(s.name, s.kind, s.rate_hz, -s.samples) for s in SHIRT.signals]
    assert coil_beats(inverted, 30, 60)[1] == pytest.approx(coil_beats(SHIRT.signals, 30, 60)[1], abs=0.002)


@pytest.mark.parametrize("beat", range(40, 48))
def test_spans_that_meet_on_a_beat_neither_double_nor_lose_it(beat):
    true_s = SHIRT.truth.beat_times_s
    from_s, to_s = between_beats(true_s, beat - 30, beat + 30)
    early_s, late_s = (coil_beats(SHIRT.signals, *span)[1] for span in ((from_s, from_s + 30), (to_s - 30, to_s)))
    seam_s = (early_s[30] + late_s[-30]) / 2
    spans = [coil_beats(SHIRT.signals, *span)[1] for span in pairwise((from_s, seam_s, to_s))]
    assert spans[0][-1] < seam_s <= spans[1][0]
    assert_same_beats(np.concatenate(spans), true_s[beat - 30 : beat + 30])


def test_beats_depend_on_25_seconds_before_and_4_after_only():
    cut = [signal.between(35, 94) for signal in SHIRT.signals]
    assert coil_beats(cut, 60, 90)[1] == pytest.approx(coil_beats(SHIRT.signals, 60, 90)[1], abs=1e-5)


@pytest.mark.parametrize("kind", ["asystole", "dropout", "lead_off"])
def test_stretch_without_a_pulse_has_no_beats_and_the_next_beat_is_doubted(kind):
    signals = simulate("main-shirt", 65, episodes=[Episode(kind, 40, 48)]).signals
    _, found_s, quality = coil_beats(signals, 30, 60)
    assert not ((found_s > 40.7) & (found_s < 47.7)).any()
    assert np.count_nonzero(found_s < 40) >= 9
    assert np.count_nonzero(found_s > 48) >= 10
    assert quality[found_s > 47.7][0] <= 0.5


def test_coil_that_drops_out_is_left_out():
    patient = simulate("main-shirt", 65, episodes=[Episode("dropout", 40, channels=["coil2"])])
    source, found_s, _ = coil_beats(patient.signals, *between_beats(patient.truth.beat_times_s, 35, 65))
    assert source == "coil1+coil3+coil4"
    assert_same_beats(found_s, patient.truth.beat_times_s[35:65])


@pytest.mark.parametrize(
    "samples",
    [[], np.full(6000, 20e6), np.full(6000, np.nan), np.random.default_rng(0).standard_normal(6000).cumsum()],
    ids=["empty", "flat", "missing", "noise"],
)
def test_unreadable_coil_gives_no_beats(samples):
    source, found_s, quality = coil_beats([Signal("coil", "mi", 100, samples)], 0, 60)
    assert (source, len(found_s), len(quality)) == ("coil", 0, 0)
