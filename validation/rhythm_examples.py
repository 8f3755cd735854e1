"""What the network that reads an ECG learns from: real leads as the monitor sees them, and some made harder."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy.signal import butter, lfilter, resample_poly, sosfilt

from validation import rhythm_data as data
from validation.heart_data import MATCH_S, NOISES
from validation.rhythm_data import FIBRILLATION, TACHYCARDIA, VENTRICULAR_BEATS, Record, Span, within
from vitalward import Signal
from vitalward.arrhythmia.lead import ATRIAL, CHAOS, ECTOPIC, RUN, VERDICT_HZ, Lead
from vitalward.arrhythmia.shapes import BEFORE, GRID_HZ
from vitalward.arrhythmia.usual_beat import UsualBeat
from vitalward.filtering.convolution import Waves
from vitalward.heart.beat_times import train_of
from vitalward.signals import Samples
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import PIECE_S

ALARM_S = 10  # a bedside alarm is about something within this long before it
MARGIN_S = 4
FUSED = 0.4  # the target for a beat that is partly ventricular


@dataclass(frozen=True)
class Example:
    group: str  # each has its share of every batch
    fold: int
    inputs: Waves
    targets: Waves  # NaN where nothing is known
    middles: NDArray[np.intp]  # the rows of `targets` that an excerpt may lie around
    holds_run: bool = False  # somewhere in its last seconds, though nobody has said where


def wave_examples(data_dir: Path) -> list[Example]:
    random = np.random.default_rng(0)
    noises = [wfdb.rdrecord(str(data_dir / "nstdb" / noise)).p_signal[:, 0] for noise in NOISES]
    examples = [each for record in data.mitdb(data_dir) for each in _of_labelled_beats(record, noises, random)]
    for record in data.vfdb(data_dir):
        for lead in (*record.leads, _between_leads(record, random)):
            examples += _of_labelled_rhythms(record, lead, random)
    for folder in ("challenge2015-ventricular", "challenge2015"):
        examples += [each for record in data.bedside_alarms(data_dir, folder) for each in _of_alarm(record, random)]
    examples += [_of_strip(record, random) for record in data.strips(data_dir)]
    return examples + [_of_racing_heart(seed, random) for seed in range(60)]


def _read(lead: Signal, ventricular: list[Span], random: np.random.Generator) -> tuple[Waves, Samples, Samples]:
    """The inputs, the beats that were found, and the time of each verdict. The usual beat may be a little old."""
    train, parts, usual, seconds = train_of(lead), [], None, int(lead.end_s)
    for from_s in range(0, seconds, PIECE_S):
        to_s = min(from_s + PIECE_S, seconds)
        view = Lead(lead, train, from_s - MARGIN_S, to_s + MARGIN_S, usual)
        is_ventricular = within(ventricular, np.arange(from_s, to_s, 1.0)).mean() > 0.2
        if not (is_ventricular and usual):
            usual = view.commonest_beat() or usual
        if usual and (view.usual is None or random.random() < 0.6):
            view.take_as_usual(usual)
        if usual and random.random() < 0.1 and len(view.times_s) < 1.6 * (view.to_s - view.from_s):
            view.take_as_usual(_another(usual, random))
        parts.append(view.inputs()[round(MARGIN_S * GRID_HZ) : -round(MARGIN_S * GRID_HZ)])
    return (
        np.vstack(parts),
        train.times_s[train.times_s < seconds],
        (np.arange(seconds * VERDICT_HZ) + 0.5) / VERDICT_HZ,
    )


def _another(usual: UsualBeat, random: np.random.Generator) -> UsualBeat:
    """As if the beats had just changed, with a turn in bed, a blocked bundle branch or a pacemaker."""
    steps = np.arange(len(wave := usual.wave))
    squeezed = np.interp(BEFORE + (steps - BEFORE) * random.uniform(0.8, 1.8), steps, wave)
    return UsualBeat.of(squeezed * random.choice([-1, 1, 1]) * np.exp(random.normal(0, 0.4)))


def _unknown(times_s: Samples) -> Waves:
    return np.full((len(times_s), 4), np.nan, np.float32)


def _mark_beats(targets: Waves, beats_s: Samples, values: Samples | float) -> None:
    for offset in (-0.5, 0.5):
        targets[(beats_s * VERDICT_HZ + offset).astype(int).clip(0, len(targets) - 1), ECTOPIC] = values


def _of_labelled_beats(record: Record, noises: list[Samples], random: np.random.Generator) -> Iterator[Example]:
    for number, lead in enumerate((*record.leads, record.leads[0], _between_leads(record, random))):
        if number == 2:
            lead = Signal(lead.name, lead.kind, GRID_HZ, resample_poly(_noisy(lead, noises, random), 16, 45))
        yield from _of_beats(record, lead, "noisy beats" if number == 2 else "beats", random)
    for lead in (lead.between(0, 900) for lead in record.leads if not record.spans(*FIBRILLATION, *TACHYCARDIA)):
        samples, middles = _with_artefacts(lead, noises, random)
        inputs, _, times_s = _read(replace(lead, samples=samples), [(0, lead.end_s)] * (random.random() < 0.7), random)
        targets = _unknown(times_s)
        targets[:, [RUN, CHAOS]] = 0
        yield Example("artefacts", record.fold, inputs, targets, middles)
    for lead in record.leads:
        changed, lead = _with_runs(record, lead, random)
        yield next(_of_beats(changed, lead, "made runs", random))


def _of_beats(record: Record, lead: Signal, group: str, random: np.random.Generator) -> Iterator[Example]:
    flutter, runs = record.spans(*FIBRILLATION), record.ventricular_runs(4)
    inputs, found_s, times_s = _read(lead, flutter + runs, random)
    targets, is_ventricular = _unknown(times_s), np.isin(record.symbols, VENTRICULAR_BEATS)
    nearest = np.searchsorted((record.beats_s[1:] + record.beats_s[:-1]) / 2, found_s)
    is_false = (np.abs(record.beats_s[nearest] - found_s) > MATCH_S) & ~within(flutter + runs, found_s)
    _mark_beats(targets, found_s[is_false], 0.0)
    _mark_beats(targets, record.beats_s, np.where(np.isin(record.symbols, ["F", "Q"]), FUSED, is_ventricular))
    targets[:, RUN] = np.where(within(flutter + record.ventricular_runs(3, 85), times_s, 0.4), np.nan, 0)
    targets[within(flutter + runs, times_s, 0.1), RUN] = 1
    targets[:, CHAOS] = within(flutter, times_s)
    if group == "made runs":
        yield Example(group, record.fold, inputs, targets, np.flatnonzero(within(record.spans("made"), times_s)))
        return
    targets[:, ATRIAL] = np.where(
        within(record.spans("AFL", "P"), times_s), np.nan, within(record.spans("AFIB"), times_s)
    )
    yield Example(group, record.fold, inputs, targets, np.arange(len(targets)))
    # As many as this of a person's rare beats count as much as all of another's.
    if len(odd := np.flatnonzero(~np.isin(record.symbols, list("NLR/")))) >= 15:
        middles = (record.beats_s[odd] * VERDICT_HZ).astype(np.intp)
        yield Example("odd beats", record.fold, inputs, targets, middles)


def _between_leads(record: Record, random: np.random.Generator) -> Signal:
    """As if the electrodes lay elsewhere."""
    one, other = record.leads
    return replace(one, samples=one.samples * random.uniform(0.4, 1) + other.samples * random.choice([-1, 1]))


def _noisy(lead: Signal, noises: list[Samples], random: np.random.Generator) -> Samples:
    """In bursts, from slight to far larger than the beats."""
    samples, burst = lead.samples.copy(), round(6 * lead.rate_hz)
    size = np.median(np.ptp(samples[: len(samples) // burst * burst].reshape(-1, burst // 3), axis=1))
    for first in range(0, len(samples) - burst, burst):
        noise, places = noises[random.choice([0, 0, 0, 1, 2])], np.arange(burst) * random.uniform(0.7, 2.5)
        part = noise[(random.integers(len(noise) - 3 * burst) + places).astype(int)]
        if random.random() < 0.25:  # brushing teeth, or a tremor
            turns = np.cumsum(np.interp(range(burst), np.linspace(0, burst, 12), random.normal(1, 0.1, 12)))
            part = part / part.std() * 0.3 + np.sin(turns * 2 * np.pi * random.uniform(2.5, 7) / lead.rate_hz)
            part *= 0.15 * size * random.uniform(0.3, 2) / part.std()
        else:
            part = part * size * np.exp(random.uniform(-3.2, -0.5)) / part.std()
        samples[first : first + burst] += (part - part.mean()) * np.minimum(3 * np.hanning(burst), 1)
    return samples


def _with_artefacts(
    lead: Signal, noises: list[Samples], random: np.random.Generator
) -> tuple[Samples, NDArray[np.intp]]:
    """Every 15 s, one that drowns or replaces the beats: hiss, rumble, knocks, and an amplifier at its rails."""
    samples, rate_hz, middles = lead.samples.copy(), lead.rate_hz, []
    size = np.median(np.ptp(samples[: int(300 * rate_hz)].reshape(150, -1), axis=1))
    for at_s in range(35, int(lead.end_s) - 15, 15):
        count, kind = round(random.uniform(2, 12) * rate_hz), random.integers(4)
        if kind == 0:
            part = np.resize(
                np.roll(noises[random.integers(2)], random.integers(600_000))[:: random.integers(1, 4)], count
            )
        elif kind == 1:
            knocks = random.normal(size=count) * (random.random(count) < random.uniform(0.5, 5) / rate_hz)
            part = lfilter(
                [1], [1, -np.exp(-1 / (rate_hz * random.uniform(0.03, 1)))], knocks + 1e-3 * random.normal(size=count)
            )
            part = sosfilt(butter(2, random.uniform(4, 40), fs=rate_hz, output="sos"), part)
        else:
            top_hz = np.exp(random.uniform(np.log(1), np.log(150)))
            part = sosfilt(butter(random.integers(1, 3), top_hz, fs=rate_hz, output="sos"), random.normal(size=count))
        part = (part - part.mean()) / part.std() * size * np.exp(random.uniform(-2.5, 2.5))
        own = slice(round(at_s * rate_hz), round(at_s * rate_hz) + count)
        part = part + samples[own] * random.choice([0, 0.3, 1])
        samples[own] = part.clip(*np.quantile(part, (0.15, 0.85))) if random.random() < 0.25 else part
        middles.append(round((at_s + count / rate_hz / 2) * VERDICT_HZ))
    return samples, np.array(middles)


def _of_racing_heart(seed: int, random: np.random.Generator) -> Example:
    """Simulated, as the recordings hold few narrow rhythms that are this fast from their start."""
    episodes = [Episode("heart_rate", random.choice([0, 35]), value=random.uniform(100, 260))]
    episodes += [Episode("motion", 60, 80, np.exp(random.uniform(-1.5, 1.5)))]
    inputs, found_s, times_s = _read(simulate("ecg-patch", 90, seed=seed, episodes=episodes).signals[0], [], random)
    targets = _unknown(times_s)
    _mark_beats(targets, found_s, 0.0)
    targets[:, [RUN, CHAOS]] = 0
    return Example("racing", -1, inputs, targets, np.arange(len(targets)))


def _with_runs(record: Record, lead: Signal, random: np.random.Generator) -> tuple[Record, Signal]:
    """Semi-synthetic: every 20 s, a fast run of one of the person's own beats, ventricular or not."""
    beats_s, symbols, rhythms = record.beats_s, record.symbols, list(record.rhythms)
    times_s, around_s = np.arange(len(lead.samples)) / lead.rate_hz, np.arange(-0.14, 0.46, 1 / lead.rate_hz)
    samples, is_alone = lead.samples.copy(), np.append(np.diff(beats_s) > 0.55, False)
    models = [np.flatnonzero(np.isin(symbols, list(own)) & is_alone) for own in ("V", "NLRA/")]
    for at_s in range(20, int(lead.end_s) - 20, 20):
        is_ventricular = random.random() < 0.6 * min(len(models[0]) / 5, 1)
        own = models[0] if is_ventricular else models[1]
        model = random.choice(own) if is_ventricular else own[np.abs(record.beats_s[own] - at_s).argmin()]
        if within(record.spans(*FIBRILLATION, *TACHYCARDIA), np.arange(at_s - 2.0, at_s + 14)).any():
            continue
        interval_s = 60 / random.uniform(105, 220)
        lengths_s = interval_s * random.normal(1, random.choice([0.01, 0.04, 0.12]), random.choice([5, 6, 8, 12, 18]))
        before_s = beats_s[beats_s < at_s][-1]
        run_s = before_s + max(0.45 - interval_s, 0) + np.cumsum(lengths_s)
        after_s = beats_s[beats_s > run_s[-1] + 0.7][0]
        span = slice(*times_s.searchsorted((run_s[0] - 0.14, after_s - 0.25)))
        part = np.linspace(samples[span.start], samples[span.stop], span.stop - span.start)
        beat = lead.samples[round(record.beats_s[model] * lead.rate_hz) + np.rint(around_s * lead.rate_hz).astype(int)]
        beat = beat - np.linspace(beat[0], beat[-1], len(beat))
        shortened_s = np.where(around_s > 0.08, 0.08 + (around_s - 0.08) * min(interval_s / 0.6, 1), around_s)
        for beat_s in run_s:
            part += random.normal(1, 0.07) * np.interp(times_s[span] - beat_s, shortened_s, beat, 0, 0)
        samples[span] = part + random.normal(0, np.ptp(beat) / 150, len(part))
        first, last = beats_s.searchsorted((before_s + 0.01, after_s))
        beats_s = np.concatenate([beats_s[:first], run_s, beats_s[last:]])
        symbols = np.concatenate([symbols[:first], np.full(len(run_s), "V" if is_ventricular else "A"), symbols[last:]])
        rhythms.append(("made", run_s[0], run_s[-1]))
    return replace(record, beats_s=beats_s, symbols=symbols, rhythms=rhythms), replace(lead, samples=samples)


def _of_labelled_rhythms(record: Record, lead: Signal, random: np.random.Generator) -> Iterator[Example]:
    ventricular = record.spans(*FIBRILLATION, *TACHYCARDIA)
    inputs, found_s, times_s = _read(lead, ventricular, random)
    targets = _unknown(times_s)
    targets[:, RUN], targets[:, CHAOS] = within(ventricular, times_s), within(record.spans(*FIBRILLATION), times_s)
    _mark_beats(targets, found_s[within(record.spans(*TACHYCARDIA), found_s, -0.3)], 1.0)
    targets[within(record.spans("NOISE"), times_s) | (times_s < record.rhythms[0][1])] = np.nan
    for group, rows in (
        ("other rhythms", targets[:, RUN] == 0),
        ("tachycardia", targets[:, RUN] - targets[:, CHAOS] == 1),
        ("fibrillation", targets[:, CHAOS] == 1),
    ):
        if np.count_nonzero(rows) > 10 * VERDICT_HZ:
            yield Example(group, record.fold, inputs, targets, np.flatnonzero(rows))


def _of_alarm(record: Record, random: np.random.Generator) -> Iterator[Example]:
    is_true = record.verdict.startswith("Ventricular")
    if record.verdict in ("Tachycardia", "Asystole"):  # which may be, or end, a ventricular rhythm
        return
    for lead in record.leads:
        inputs, _, times_s = _read(lead, [(lead.end_s - ALARM_S, lead.end_s)], random)
        targets, last = _unknown(times_s), np.array([len(times_s)])
        if is_true:
            targets[-ALARM_S * VERDICT_HZ :, CHAOS] = 0 if record.verdict.endswith("Tachycardia") else np.nan
            yield Example("true alarms", record.fold, inputs, targets, last, holds_run=True)
            continue
        targets[:, [RUN, CHAOS]] = 0
        yield Example("before alarms", record.fold, inputs, targets, np.arange(len(targets)))
        if not record.verdict:
            yield Example("false alarms", record.fold, inputs, targets, last - np.arange(4, 9) * VERDICT_HZ)


def _of_strip(record: Record, random: np.random.Generator) -> Example:
    inputs, found_s, times_s = _read(record.leads[0], [], random)
    targets = _unknown(times_s)
    targets[:, [RUN, CHAOS]], targets[:, ATRIAL] = 0, record.verdict == "A"
    if record.verdict in "N~":
        _mark_beats(targets, found_s, 0.0)
    return Example(f"strips {record.verdict}", record.fold, inputs, targets, np.arange(len(targets)))
