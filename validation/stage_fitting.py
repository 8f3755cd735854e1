"""Fits the stage model with PyTorch, and hands it over as the layers that NumPy runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from validation.sleep_convolution import block, disturbed, plain_layer, rate_at, through
from validation.sleep_data import UNLABELLED, WAKE, Labels, Night
from validation.sleep_fitting import scaling_of, tachogram_of, variants_of
from vitalward.filtering.convolution import Layer, Waves
from vitalward.signals import Samples
from vitalward.sleep.network import Features
from vitalward.sleep.stages import CLASSES, Mask, StageModel, scorable_epochs, stage_features, stage_waves
from vitalward.sleep.summary import EPOCH_S
from vitalward.sleep.waves import WAVE_STEP_S

# Channels, taps, stride and dilation. The time step grows from 2 s to 6 and 30 s. An output sees 32 minutes either way.
OF_EPOCHS = ((24, 7, 3, 1), (24, 3, 1, 1), (24, 5, 5, 1))
OF_HOURS = ((48, 1, 1, 1), *((48, 3, 1, 2**n) for n in range(6)))
MEMBERS, STEPS, EXCERPTS, EXCERPT_EPOCHS = 3, 700, 12, 144
WEIGHT_DECAY, DROPOUT = 0.3, 0.2
STAGE_WEIGHTS = (1.6, 1.0, 2.3, 1.5)  # or the rarer stages would be given less often than they occur
CLINIC_BALANCE = 0.3  # a clinic is drawn by this power of its number of nights
WAVES_AN_EPOCH = EPOCH_S // WAVE_STEP_S


@dataclass(frozen=True)
class StageExample:
    person: str
    waves: Waves
    features: Features
    scorable: Mask
    labels: Labels


def stage_examples(nights: Sequence[Night]) -> list[StageExample]:
    examples = []
    for night in (variant for original in nights for variant in variants_of(original)):
        scorable = scorable_epochs(tachogram := tachogram_of(night))
        if scorable.any() and len(scorable) > EXCERPT_EPOCHS:
            labels = np.where(scorable, night.labels, UNLABELLED)
            examples.append(
                StageExample(night.person, stage_waves(tachogram), stage_features(tachogram), scorable, labels)
            )
    return examples


def fit_stages(*clinics: Sequence[StageExample]) -> StageModel:
    examples = [example for clinic in clinics for example in clinic]
    chances = np.concatenate([np.full(len(clinic), len(clinic) ** (CLINIC_BALANCE - 1)) for clinic in clinics])
    scaling = scaling_of([each.features for each in examples], [each.scorable for each in examples])
    tables = [(scaling.standardised(e.features) * e.scorable[:, np.newaxis]).astype(np.float32) for e in examples]
    leanings = np.repeat([_log_shares(clinic) - _log_shares(examples) for clinic in clinics], [*map(len, clinics)], 0)
    members = [_fit_member(examples, tables, chances, leanings, seed) for seed in range(MEMBERS)]
    for _, of_hours in members:
        of_hours[-1].biases[:] += np.log(STAGE_WEIGHTS)
    return StageModel(scaling, members)


def _log_shares(examples: Sequence[StageExample]) -> Samples:
    """Of each stage in the time asleep. Wake has 0."""
    labels = np.concatenate([each.labels for each in examples])
    counts = np.bincount(labels[labels != UNLABELLED], minlength=len(CLASSES))
    return np.where(np.arange(len(CLASSES)) == WAKE, 0, np.log(counts / (counts.sum() - counts[WAKE])))


def _fit_member(
    examples: Sequence[StageExample], tables: Sequence[Waves], chances: Samples, leanings: Samples, seed: int
) -> tuple[list[Layer], list[Layer]]:
    torch.set_num_threads(1)  # more would add up in another order, and give other weights
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    of_epochs = _blocks(examples[0].waves.shape[1], OF_EPOCHS)
    of_hours = _blocks(OF_EPOCHS[-1][0] + tables[0].shape[1], OF_HOURS)
    head = nn.Linear(OF_HOURS[-1][0], len(CLASSES))
    parts = nn.ModuleList([of_epochs, of_hours, head])
    optimiser = torch.optim.AdamW(parts.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    for step in range(STEPS):
        optimiser.param_groups[0]["lr"] = rate_at(step, STEPS)
        chosen = rng.choice(len(examples), EXCERPTS, p=chances / chances.sum())
        excerpts = [_excerpt(examples[index], tables[index], rng) for index in chosen]
        waves, table, labels = (torch.from_numpy(np.stack(part)) for part in zip(*excerpts, strict=True))
        summed_up = through(of_epochs, disturbed(waves), dropout=0.0)
        logits = head(through(of_hours, torch.cat([summed_up, disturbed(table)], dim=2), DROPOUT))
        # Told how common each stage is in a night's clinic, the network gains nothing by recognising the clinic.
        logits = logits + torch.tensor(leanings[chosen, np.newaxis], dtype=torch.float32)
        loss = functional.cross_entropy(logits.flatten(0, 1), labels.flatten(), ignore_index=UNLABELLED)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    parts.eval()
    width = OF_EPOCHS[-1][0]
    as_it_is = Layer(np.eye(width, dtype=np.float32)[np.newaxis], np.zeros(width, np.float32), 1, 1)
    last = Layer(head.weight.detach().numpy().T[np.newaxis], head.bias.detach().numpy(), 1, 1)
    return [*map(plain_layer, of_epochs), as_it_is], [*map(plain_layer, of_hours), last]


def _blocks(inputs: int, shape: Sequence[tuple[int, int, int, int]]) -> nn.ModuleList:
    widths = [inputs, *(channels for channels, *_ in shape)]
    blocks = nn.ModuleList(block(count, *layer) for count, layer in zip(widths, shape, strict=False))
    return blocks.to(memory_format=torch.channels_last)


def _excerpt(example: StageExample, table: Waves, rng: np.random.Generator) -> tuple[Waves, Waves, Labels]:
    """The ends of the night are drawn as often as its middle."""
    room = len(table) - EXCERPT_EPOCHS
    first = int(np.clip(rng.integers(-EXCERPT_EPOCHS // 3, room + EXCERPT_EPOCHS // 3), 0, room))
    own = slice(first, first + EXCERPT_EPOCHS)
    return example.waves[own.start * WAVES_AN_EPOCH : own.stop * WAVES_AN_EPOCH], table[own], example.labels[own]
