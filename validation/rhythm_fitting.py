"""Fits the two rhythm networks with PyTorch, and hands them over as the layers that NumPy runs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn
from torch.nn import functional

from validation import rhythm_data as data
from validation import sleep_data
from validation.rhythm_examples import ALARM_S, Example
from validation.sleep_convolution import block, plain_layer, rate_at, through
from vitalward.arrhythmia.atrial import interval_inputs, usable_intervals
from vitalward.arrhythmia.lead import RUN, VERDICT_HZ
from vitalward.arrhythmia.shapes import GRID_HZ
from vitalward.filtering.convolution import Layer
from vitalward.heart.beat_times import train_of
from vitalward.heart.train import BeatTrain

# Channels, taps, stride and dilation. Each verdict sees 2 s of an ECG either way, or 65 intervals.
WAVE_SHAPE = ((16, 8, 2, 1), (24, 4, 2, 1), (32, 4, 2, 1), (32, 4, 2, 1), *((32, 3, 1, 2**n) for n in (0, 1, 2, 3, 0)))
INTERVAL_SHAPE = ((24, 5, 1, 1), *((24, 3, 1, 2**n) for n in (0, 1, 2, 3, 4, 5)))
WAVE_STEPS, INTERVAL_STEPS = 9000, 4000
WAVE_SHARES = {"beats": 3, "odd beats": 6, "noisy beats": 3, "made runs": 3, "other rhythms": 3, "tachycardia": 2}
WAVE_SHARES |= {"fibrillation": 2, "true alarms": 2, "false alarms": 2, "before alarms": 2, "artefacts": 4, "racing": 1}
WAVE_SHARES |= {"strips A": 3, "strips N": 1, "strips O": 3, "strips ~": 1}
INTERVAL_SHARES = {"fibrillation": 7, "changes": 2, "between": 2, "uneven between": 6, "ectopy": 1, "uneven ectopy": 3}
INTERVAL_SHARES |= {"healthy": 1, "uneven healthy": 5}
STRIP_SHARES = {"strips A": 10, "strips N": 6, "strips O": 16}
OUTPUT_WEIGHTS = (4.0, 1.0, 0.5, 0.6)  # few rows have a beat
STRIDE = round(GRID_HZ / VERDICT_HZ)
WEIGHT_DECAY, DROPOUT, MAX_STRETCH = 0.1, 0.05, 0.17
UNEVEN_STEP = 0.05  # most time out of fibrillation is even, and teaches nothing
ECTOPY_SHARE = 0.2  # of the excerpts with no fibrillation
LONG, SHORT = 256, 28  # intervals in an excerpt; a strip has few

Network = Callable[[Tensor], Tensor]
Groups = Mapping[str, Sequence[Example]]


def fit_waves(examples: Sequence[Example]) -> list[Layer]:
    groups, weights = _grouped(examples), torch.tensor(OUTPUT_WEIGHTS)

    def loss(network: Network, random: np.random.Generator, _: int) -> Tensor:
        drawn = _draw(groups, WAVE_SHARES, random)
        inputs, targets = _stacked([_wave_excerpt(example, random) for example in drawn])
        odds = network(inputs)
        known = weights * ~targets.isnan()
        each = functional.binary_cross_entropy_with_logits(odds, targets.nan_to_num(), known, reduction="none")
        bags = odds[torch.tensor([example.holds_run for example in drawn]), :, RUN]
        surest = functional.avg_pool1d(bags, 3 * VERDICT_HZ // 2, 1).amax(dim=1)
        return (each.mean(dim=1).sum() + 0.4 * functional.softplus(-surest).sum()) / len(drawn)

    return _fit(2, WAVE_SHAPE, len(OUTPUT_WEIGHTS), WAVE_STEPS, loss)


def fit_intervals(examples: Sequence[Example]) -> list[Layer]:
    groups = _grouped(examples)

    def loss(network: Network, random: np.random.Generator, step: int) -> Tensor:
        length, shares = (SHORT, INTERVAL_SHARES | STRIP_SHARES) if step % 3 == 1 else (LONG, INTERVAL_SHARES)
        inputs, targets = _stacked([_interval_excerpt(each, length, random) for each in _draw(groups, shares, random)])
        return functional.binary_cross_entropy_with_logits(
            network(inputs), targets.nan_to_num(), ~targets.isnan() * 1.0
        )

    return _fit(3, INTERVAL_SHAPE, 1, INTERVAL_STEPS, loss)


def interval_examples(data_dir: Path) -> list[Example]:
    """Their inputs are the intervals themselves, which each excerpt disturbs anew."""
    examples = []
    for other, records in (
        ("between", data.days(data_dir, "ltafdb")),
        ("healthy", data.days(data_dir, "nsrdb")),
        ("healthy", (data.Record("", beats_s=night.beats_s, number=-1) for night in sleep_data.apnea_ecg(data_dir))),
        ("ectopy", data.mitdb(data_dir)),
    ):
        for record in records:
            ends_s, lengths_s = usable_intervals(BeatTrain(record.beats_s, np.ones(len(record.beats_s))))
            is_atrial, is_flutter = (data.within(record.spans(name), ends_s) for name in ("AFIB", "AFL"))
            targets = np.where(is_flutter, np.nan, is_atrial).astype(np.float32)[:, None]
            changes = np.diff(is_atrial, prepend=is_atrial[0])
            steps = np.abs(np.diff(np.log(lengths_s), prepend=0))
            uneven = ~is_atrial & (ndimage.median_filter(steps, 33) > UNEVEN_STEP)
            groups = {other: ~is_atrial, f"uneven {other}": uneven, "fibrillation": is_atrial, "changes": changes}
            for group, rows in groups.items():
                if np.count_nonzero(rows) > (5 if group == "changes" else 300):
                    examples.append(
                        Example(group, record.fold, lengths_s.astype(np.float32), targets, rows.nonzero()[0])
                    )
    for record in data.strips(data_dir):
        if len(lengths_s := usable_intervals(train_of(record.leads[0]))[1]) >= SHORT:
            targets, rows = np.full((len(lengths_s), 1), record.verdict == "A", np.float32), np.arange(len(lengths_s))
            examples.append(
                Example(f"strips {record.verdict}", record.fold, lengths_s.astype(np.float32), targets, rows)
            )
    return examples


def _fit(
    inputs: int,
    shape: Sequence[tuple[int, int, int, int]],
    outputs: int,
    steps: int,
    loss: Callable[[Network, np.random.Generator, int], Tensor],
) -> list[Layer]:
    torch.set_num_threads(1)  # more would add up in another order, and give other weights
    torch.manual_seed(0)
    random, widths = np.random.default_rng(0), [inputs, *(layer[0] for layer in shape)]
    blocks = nn.ModuleList(block(width, *layer) for width, layer in zip(widths, shape, strict=False))
    blocks, head = blocks.to(memory_format=torch.channels_last), nn.Linear(widths[-1], outputs)
    optimiser = torch.optim.AdamW([*blocks.parameters(), *head.parameters()], weight_decay=WEIGHT_DECAY, fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate_at(step, steps)
        optimiser.zero_grad()
        loss(lambda rows: head(through(blocks, rows, DROPOUT)), random, step).backward()
        optimiser.step()
    last = Layer(head.weight.detach().numpy().T[None], head.bias.detach().numpy(), 1, 1)
    return [*map(plain_layer, blocks.eval()), last]


def _grouped(examples: Sequence[Example]) -> Groups:
    groups = defaultdict(list)
    for example in examples:
        groups[example.group].append(example)
    return groups


def _draw(groups: Groups, shares: Mapping[str, int], random: np.random.Generator) -> list[Example]:
    return [groups[name][at] for name, count in shares.items() for at in random.integers(len(groups[name]), size=count)]


def _stacked(excerpts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[Tensor, Tensor]:
    inputs, targets = (torch.from_numpy(np.stack(part, dtype=np.float32)) for part in zip(*excerpts, strict=True))
    return inputs, targets


def _wave_excerpt(example: Example, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Faster or slower, larger or smaller, and either way up."""
    places = np.arange(ALARM_S * GRID_HZ) * np.exp(random.uniform(-MAX_STRETCH * (not example.holds_run), MAX_STRETCH))
    start = STRIDE * example.middles[random.integers(len(example.middles))] - places[-1] * random.uniform(0.1, 0.9)
    places = (places + max(min(start, len(example.inputs) - 2 - places[-1]), 0)).clip(max=len(example.inputs) - 2)
    before = places.astype(int)
    earlier, later = example.inputs.take(before, axis=0), example.inputs.take(before + 1, axis=0)
    inputs = earlier + (later - earlier) * (places - before).astype(np.float32)[:, None]
    gain = np.float32(np.exp(random.normal(0, 0.15)) * (1 if random.random() < 0.5 else -1))
    return inputs * gain, example.targets[before[STRIDE // 2 :: STRIDE] // STRIDE]


def _interval_excerpt(example: Example, length: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Faster or slower, timed as loosely as a pulse may be, and now and then with beats missed or false."""
    middle = example.middles[random.integers(len(example.middles))]
    first = max(min(middle - length // 2, len(example.inputs) - length), 0)
    lengths_s = example.inputs[first : first + length] * np.exp(random.normal(0, 0.12))
    if example.group == "uneven healthy":  # the young swing more than most of these people
        level_s = np.median(lengths_s)
        lengths_s = level_s * (lengths_s / level_s) ** random.uniform(1, 2)
    if not example.targets[first : first + length].any() and random.random() < ECTOPY_SHARE:
        lengths_s = _with_ectopy(lengths_s, random)
    lengths_s = lengths_s + np.diff(random.normal(0, random.choice([0, 0.002, 0.004, 0.01]), length + 1))
    if random.random() < 0.2:
        lengths_s *= np.where(random.random(length) < random.uniform(0, 0.08), random.choice([0.4, 0.6, 2], length), 1)
    return interval_inputs(lengths_s.clip(0.2, 3)), example.targets[first : first + length]


def _with_ectopy(lengths_s: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Semi-synthetic: frequent early beats, at times in pairs. Most are ventricular, and keep the sinus node's time."""
    lengths_s, share, pairs = lengths_s.copy(), random.uniform(0.1, 0.9), random.uniform(-0.3, 0.4)
    couplings, jitter = random.uniform(0.55, 0.95, random.integers(1, 3)), random.uniform(0.01, 0.08)
    made_up, at = 1.0 if random.random() < 0.7 else random.uniform(0.2, 0.7), 0
    while at < len(lengths_s) - 2:
        count = (random.random() < share) * (1 + (random.random() < pairs))
        early_s = lengths_s[at : at + count] * (1 - random.normal(random.choice(couplings), jitter, count))
        lengths_s[at : at + count] -= early_s
        lengths_s[at + count] += made_up * early_s.sum()
        at += count + 1
    return lengths_s
