"""Cardiac output from the shirt's first coil. Experimental: the paper tried it on one healthy volunteer.

After Teichmann et al., "Monitoring of thoracic activity", section IV-B:

    stroke volume = alpha * area + beta * height + gamma * heart rate + delta    (7)
    cardiac output = stroke volume / length of the beat                          (8)

The departures, beside those in `beats`:
- Area and height rise together, so plain regression on a few values gives them large weights of opposite sign. A ridge
  penalty prevents that. Its size is the one that best predicts each reference value from the others.
- The paper gives its error on the beats that it fitted. Here it is on values that were left out.
- No value is given for beats so unlike those calibrated on that the equation is a guess.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from vitalward.motion.results import WINDOW_S
from vitalward.shirt import rules, stillness
from vitalward.shirt.activity import window_ends
from vitalward.shirt.beats import Beats, measure_beats
from vitalward.shirt.coils import COILS, shirt_coils
from vitalward.shirt.rules import Lapse, Reference, Refusal
from vitalward.shirt.stillness import Rest
from vitalward.signals import Samples, Signal
from vitalward.vocabulary import Metric, Reason, Vital

CONTEXT_S = 32  # of signal before a value: what the pulse is read from
PENALTIES = (0.003, 0.03, 0.3)  # for each reference value, on standardised terms
MOST_ERROR = 0.3  # the usual bound on the percentage error of a method for cardiac output
BETTER = 0.85  # of the error of a constant stroke volume or output; values that mean nothing come near that
REACH = 1.0  # how far a term may lie outside its calibrated range, in widths of that range
LEAST_WIDTH = 0.2  # of the term itself


@dataclass(frozen=True)
class Calibration:
    coefficients: list[float]  # alpha, beta, gamma and delta, for ml from Hz s, Hz and beats a minute
    polarity: int
    least_terms: list[float]
    greatest_terms: list[float]
    rest: Rest
    percentage_error: float  # of each reference value, predicted without it and its neighbours
    references_used: int

    def to_data(self) -> dict[str, Any]:
        """Plain JSON values."""
        return asdict(self)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Calibration":
        return cls(**{**data, "rest": Rest(**data["rest"])})

    def output_l_min(self, beats: Beats) -> float | None:
        terms, least, greatest = _terms(beats), np.array(self.least_terms), np.array(self.greatest_terms)
        reach = REACH * np.maximum(greatest - least, LEAST_WIDTH * np.abs(greatest))
        stroke_volume_ml = terms @ self.coefficients[:-1] + self.coefficients[-1]
        output = float(stroke_volume_ml / 1000 * 60 / beats.length_s)
        low, high = rules.OUTPUT_RANGE_L_MIN
        within_reach = np.all((least - reach <= terms) & (terms <= greatest + reach))
        return output if within_reach and low <= output <= high else None


@dataclass(frozen=True)
class Followed:
    vitals: list[Vital]
    held_until_s: int  # the wearer was seen to be still up to here; go on from it
    lapse: Lapse | None  # in the 10 s after that


def calibrate(
    signals: Sequence[Signal],
    references: Iterable[tuple[float, float]],
    *,
    name_time: Callable[[float], str] = "{:.0f} s".format,
) -> Calibration:
    """Fit equation 7 to pairs of a time and a cardiac output in l/min. Raises `Refusal`, with the cause."""
    given = sorted(Reference(*pair) for pair in references)
    rules.check_references(given)
    coils = shirt_coils(signals)
    rest = _rest_among(coils, given[0].time_s, given[-1].time_s, name_time)
    fits, refusals = [], []
    for polarity in (1, -1):  # the papers' sensors differ in it
        try:
            fits.append(_fit(coils, given, polarity, rest))
        except Refusal as refusal:
            refusals.append(refusal)
    if not fits:
        raise min(refusals, key=lambda refusal: isinstance(refusal, _Unreadable))
    most_used = max(fit.references_used for fit, _ in fits)
    return max((pair for pair in fits if pair[0].references_used >= 0.8 * most_used), key=lambda pair: pair[1])[0]


def follow(signals: Sequence[Signal], calibration: Calibration, from_s: int, to_s: int) -> Followed:
    """Cardiac output every 10 s after `from_s` and up to `to_s`, until the calibration lapses.

    `from_s` is the time of the last reference value, or `held_until_s` of the call before.
    """
    coils, held_until_s = shirt_coils(signals), from_s
    vitals: list[Vital] = []
    for time_s in window_ends(from_s, to_s):
        if lapse := stillness.disturbance(stillness.look_at(coils, time_s), calibration.rest):
            return Followed([*vitals, no_output(time_s, Reason.CALIBRATION_LAPSED)], held_until_s, lapse)
        held_until_s = time_s
        beats = measure_beats(coils, time_s, calibration.polarity)
        if isinstance(beats, Reason):
            vitals.append(no_output(time_s, beats))
        elif (output := calibration.output_l_min(beats)) is None:
            vitals.append(no_output(time_s, Reason.OUTSIDE_CALIBRATION))
        else:
            quality = beats.likeness * (1 - calibration.percentage_error / 100)
            vitals.append(Vital(time_s, Metric.CARDIAC_OUTPUT, round(output, 2), round(quality, 3), COILS[0]))
    return Followed(vitals, held_until_s, None)


def no_output(time_s: float, reason: Reason) -> Vital:
    return Vital(time_s, Metric.CARDIAC_OUTPUT, None, 0.0, COILS[0], reason)


def percentage_error(measured: Samples, reference: Samples) -> float:
    """The limits of agreement over the mean reference, in percent. Unlike the usual figure, it counts a bias too."""
    return float(196 * np.sqrt(np.mean((measured - reference) ** 2)) / reference.mean())


class _Unreadable(Refusal):
    """Says less than a refusal of the beats that the other polarity could read."""


def _rest_among(coils: list[Signal], first_s: float, last_s: float, name_time: Callable[[float], str]) -> Rest:
    times_s = np.linspace(first_s, last_s, math.ceil((last_s - first_s) / WINDOW_S) + 1)
    looks = [stillness.look_at(coils, time_s) for time_s in times_s]
    rest = stillness.usual_rest(looks)
    for look in looks:
        when = f"in the {stillness.SPAN_S} s before {name_time(look.time_s)}"
        if (cause := stillness.disturbance(look, rest)) is Lapse.MOVEMENT:
            raise Refusal(f"the wearer moved among the reference values, first seen {when}: take them all at rest")
        if cause:
            raise Refusal(f"{COILS[0]} has no signal {when}, so movement among the reference values is not ruled out")
    return rest


def _fit(coils: list[Signal], given: list[Reference], polarity: int, rest: Rest) -> tuple[Calibration, float]:
    """The calibration, and how alike its beats are."""
    read = [(one, beats) for one in given if isinstance(beats := measure_beats(coils, one.time_s, polarity), Beats)]
    if (count := rules.count_apart([one.time_s for one, _ in read])) < rules.FEWEST_REFERENCES:
        raise _Unreadable(
            f"too few reference values have eight clear beats before them in {COILS[0]}: {count}, and "
            f"{rules.FEWEST_REFERENCES} are needed. Check that the wearer rests and the shirt fits"
        )
    times_s, outputs = np.array([one for one, _ in read]).T
    terms = np.array([_terms(beats) for _, beats in read])
    volumes_ml = 1000 * outputs / terms[:, 2]
    rules.check_spread("the stroke volumes that the reference values imply", volumes_ml.tolist())

    def left_out_error(penalty: float) -> float:
        others = np.abs(times_s[:, None] - times_s) >= rules.APART_S
        fits = np.array([_ridge(terms[rows], volumes_ml[rows], penalty) for rows in others])
        return percentage_error(((terms * fits[:, :-1]).sum(axis=1) + fits[:, -1]) * terms[:, 2] / 1000, outputs)

    error, penalty = min((left_out_error(penalty), penalty) for penalty in PENALTIES)
    constant = min(
        percentage_error(guess, outputs) for guess in (volumes_ml.mean() * terms[:, 2] / 1000, outputs.mean())
    )
    if error > min(100 * MOST_ERROR, BETTER * constant):
        raise Refusal(
            f"the beats do not follow the reference values: each, predicted from the others, has a percentage error "
            f"of {error:.0f} %. That must be under {100 * MOST_ERROR:.0f} %, and clearly under the {constant:.0f} % of "
            "a constant. Check the values and their times"
        )
    coefficients, least, greatest = _ridge(terms, volumes_ml, penalty), terms.min(axis=0), terms.max(axis=0)
    fit = Calibration(coefficients.tolist(), polarity, least.tolist(), greatest.tolist(), rest, error, len(read))
    return fit, float(np.mean([beats.likeness for _, beats in read]))


def _terms(beats: Beats) -> Samples:
    return np.array([beats.area_hz_s, beats.height_hz, 60 / beats.length_s])


def _ridge(terms: Samples, volumes_ml: Samples, penalty: float) -> Samples:
    """Alpha, beta, gamma and delta."""
    centre = terms.mean(axis=0)
    # A term that hardly varied says nothing, and must not be blown up to the size of the others.
    scale = np.maximum(terms.std(axis=0), 0.05 * np.abs(centre))
    scores = (terms - centre) / scale
    weights = np.linalg.solve(scores.T @ scores + penalty * len(terms) * np.eye(3), scores.T @ volumes_ml) / scale
    return np.append(weights, volumes_ml.mean() - centre @ weights)
