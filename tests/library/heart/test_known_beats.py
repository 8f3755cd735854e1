"""Beats that are known already, as pieces."""

import numpy as np
import pytest

from vitalward import measure_vitals
from vitalward.heart.beat_times import merged_times, ranked_trains
from vitalward.pieces import best_pieces
from vitalward.signals import SignalKind
from vitalward.simulator import simulate_night
from vitalward.sleep.night import score_night
from vitalward.vocabulary import Cycle, Piece


@pytest.fixture(scope="module")
def night():
    return simulate_night("ecg-patch", 900, seed=1)


def piece(end_s, times_s, source="ecg", kind=SignalKind.ECG, quality=1.0):
    own_s = times_s[(times_s >= end_s - 30) & (times_s < end_s)]
    return Piece(Cycle.BEAT, source, kind, end_s, own_s, np.full(len(own_s), quality))


def test_known_beats_are_taken_as_they_are_and_the_rest_is_detected_without_loss_at_the_seams(night):
    true_s = night.truth.beat_times_s
    marked_s = true_s + 0.04  # where no detector would put them
    known = [piece(end_s, marked_s) for end_s in (*range(120, 301, 30), 600, 630)]
    known.append(piece(450, marked_s, source="another lead"))

    errors_s = merged_times(ranked_trains(night.signals, known)) - true_s

    is_known = (true_s > 93) & (true_s < 299) | (true_s > 573) & (true_s < 629)
    is_unknown = (true_s < 89) | (true_s > 301) & (true_s < 569) | (true_s > 631)
    assert errors_s[is_known] == pytest.approx(0.04, abs=1e-9)
    assert np.abs(errors_s[is_unknown]).max() < 0.02


def test_variability_of_a_night_is_the_median_of_the_monitors(night):
    summary, vitals = score_night(night.signals).summary, measure_vitals(night.signals)
    for metric, of_night in (("sdnn", summary.sdnn_ms), ("rmssd", summary.rmssd_ms)):
        each = [vital.value for vital in vitals if vital.metric == metric and vital.time_s in (300, 600, 900)]
        assert of_night == pytest.approx(np.median(each), abs=0.3)


def test_best_source_is_kept_until_it_is_disturbed_and_a_change_doubles_no_beat():
    beats_s = np.arange(0.9, 120)
    pieces = []
    for end_s, lead_quality in zip((30, 60, 90, 120), (1.0, 0.95, 0.3, 1.0), strict=True):
        pieces += [
            piece(end_s, beats_s, name, quality=min(lead_quality + more, 1)) for name, more in (("i", 0), ("ii", 0.04))
        ]
        pieces.append(piece(end_s, beats_s + 0.25, "ppg", SignalKind.PPG))

    best = list(best_pieces(pieces))

    assert [each.source for each in best] == ["i", "i", "ppg", "i"]
    assert np.diff(np.concatenate([each.times_s for each in best])).min() > 0.7
    assert [each.quality[0] for each in best] == [1.0, 0.95, 0.0, 0.0]
