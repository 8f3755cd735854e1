"""Fits the convolutional apnea networks with PyTorch, and hands them over as the layers that NumPy runs."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from validation.sleep_waves import TARGET_WEIGHTS, WaveExample
from vitalward.filtering.convolution import Layer, padding
from vitalward.sleep.waves import WAVE_STEP_S

# Taps, stride and dilation. The time step grows from 2 s to 4 and 12 s, and each output sees three minutes either way.
SHAPE = ((6, 2, 1), (5, 3, 1), *((3, 1, 2**n) for n in range(4)))
CHANNELS = 32
STRIDE = math.prod(stride for _, stride, _ in SHAPE)
OUTPUTS_A_MINUTE = 60 // (STRIDE * WAVE_STEP_S)
STEPS, EXCERPTS, EXCERPT_MIN = 2400, 32, 12
OXYGEN_STEPS = 700  # its network has half as many nights, and less to learn
PEAK_RATE, WEIGHT_DECAY, DROPOUT = 1e-2, 0.2, 0.1
MAX_STRETCH, GAIN_SPREAD, OFFSET_SPREAD = 0.2, 0.1, 0.15  # the first two in log units


def fit_layers(examples: Sequence[WaveExample], steps: int = STEPS) -> list[Layer]:
    """AdamW on the cross-entropy, with a rate that rises briefly and then falls to nothing."""
    torch.set_num_threads(1)  # more would add up in another order, and give other weights
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    inputs = [examples[0].waves.shape[1], *[CHANNELS] * (len(SHAPE) - 1)]
    blocks = nn.ModuleList(block(count, CHANNELS, *shape) for count, shape in zip(inputs, SHAPE, strict=True))
    blocks, head = blocks.to(memory_format=torch.channels_last), nn.Linear(CHANNELS, len(TARGET_WEIGHTS))
    optimiser = torch.optim.AdamW([*blocks.parameters(), *head.parameters()], weight_decay=WEIGHT_DECAY, fused=True)
    weights = torch.tensor(list(TARGET_WEIGHTS.values()))
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate_at(step, steps)
        excerpts = [_excerpt(examples[index], rng) for index in rng.integers(len(examples), size=EXCERPTS)]
        waves, targets = (torch.stack(part) for part in zip(*excerpts, strict=True))
        logits = _logits(blocks, head, disturbed(waves))
        loss = functional.binary_cross_entropy_with_logits(logits, targets.nan_to_num(), weights * ~targets.isnan())
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return [*map(plain_layer, blocks.eval()), _minute_layer(head)]


def rate_at(step: int, steps: int) -> float:
    return PEAK_RATE * min(10 * (step + 1) / steps, (steps - step) / (0.9 * steps))


def block(inputs: int, outputs: int, taps: int, stride: int, dilation: int) -> nn.Sequential:
    # In two dimensions, one of them flat, because only those have the quicker layout with channels last.
    ends = (0, padding(taps, stride, dilation))
    convolution = nn.Conv2d(inputs, outputs, (1, taps), (1, stride), ends, (1, dilation), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.SiLU())


def through(blocks: nn.ModuleList, rows: Tensor, dropout: float) -> Tensor:
    values = rows.permute(0, 2, 1)[:, :, None]
    for each in blocks:
        new = each(values)
        values = values + functional.dropout2d(new, dropout) if new.shape == values.shape else new
    return values[:, :, 0].permute(0, 2, 1)


def _logits(blocks: nn.ModuleList, head: nn.Linear, waves: Tensor) -> Tensor:
    logits = head(through(blocks, waves, DROPOUT))
    by_minute = functional.avg_pool1d(
        logits[:, None, :, 0], OUTPUTS_A_MINUTE, 1, OUTPUTS_A_MINUTE // 2, count_include_pad=False
    )
    return torch.cat([by_minute.permute(0, 2, 1), logits[..., 1:]], dim=2)


def _excerpt(example: WaveExample, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """A stretch from anywhere in the night, with its cycles longer or shorter, and its targets."""
    places = np.arange(EXCERPT_MIN * 60 // WAVE_STEP_S) * np.exp(rng.uniform(-MAX_STRETCH, MAX_STRETCH))
    places += rng.uniform(0, len(example.waves) - places[-1] - 2)
    before = places.astype(int)
    earlier, later = example.waves.take(before, axis=0), example.waves.take(before + 1, axis=0)
    waves = earlier + (later - earlier) * (places - before).astype(np.float32)[:, np.newaxis]
    return torch.from_numpy(waves), torch.from_numpy(example.targets[before[STRIDE // 2 :: STRIDE]])


def disturbed(waves: Tensor) -> Tensor:
    """Each view of each excerpt scaled, shifted, and now and then withheld, so that no one view is relied on."""
    shape = (len(waves), 1, waves.shape[2])
    gains = torch.exp(GAIN_SPREAD * torch.randn(shape)) * (torch.rand(shape) >= DROPOUT)
    return torch.addcmul(OFFSET_SPREAD * torch.randn(shape), waves, gains)


def plain_layer(block: nn.Sequential) -> Layer:
    fused = nn.utils.fuse_conv_bn_eval(block[0], block[1])
    weights, biases = fused.weight.detach().numpy()[:, :, 0].T, fused.bias.detach().numpy()
    return Layer(weights, biases, fused.stride[1], fused.dilation[1])


def _minute_layer(head: nn.Linear) -> Layer:
    """The mean of the apnea output over each minute."""
    weights, biases = head.weight.detach().numpy()[:1].T, head.bias.detach().numpy()[:1]
    return Layer(np.stack([weights / OUTPUTS_A_MINUTE] * OUTPUTS_A_MINUTE), biases, OUTPUTS_A_MINUTE, 1)
