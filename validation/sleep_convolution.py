"""Fits the convolutional apnea network. In NumPy, since a deep-learning library would be a gigabyte for 40 lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from validation.sleep_data import UNLABELLED, Labels
from vitalward.sleep.convolution import Batch, Layer, convolve
from vitalward.sleep.tachogram import RATE_HZ

# Taps, output channels, stride and dilation. The time step grows from 0.5 s to 2, 6 and 12 s, and at last to a minute.
SHAPE = ((12, 24, 4, 1), (7, 32, 3, 1), (6, 32, 2, 1), *((3, 32, 1, 2**n) for n in range(4)), (5, 1, 5, 1))
STEPS, EXCERPTS, EXCERPT_MIN = 2400, 24, 16
PEAK_RATE, WEIGHT_DECAY = 4e-3, 0.2
MINUTE = 60 * RATE_HZ


@dataclass(frozen=True)
class Waves:
    person: str
    channels: Batch  # time by channels, from `apnea_waves`
    labels: Labels


def fit_layers(nights: Sequence[Waves]) -> list[Layer]:
    """AdamW on the cross-entropy, with a rate that rises briefly and then falls to nothing."""
    rng = np.random.default_rng(0)
    layers = initial_layers(nights[0].channels.shape[1], rng)
    parameters = [part for layer in layers for part in (layer.weights, layer.biases)]
    means, squares = ([np.zeros_like(part) for part in parameters] for _ in range(2))
    for step in range(1, STEPS + 1):
        excerpts = [_excerpt(nights[index], rng) for index in rng.integers(len(nights), size=EXCERPTS)]
        slopes = gradients(layers, *(np.array(part, dtype=np.float32) for part in zip(*excerpts, strict=True)))
        rate = PEAK_RATE * min(10 * step / STEPS, (STEPS - step) / (0.9 * STEPS))
        for part, slope, mean, square in zip(parameters, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            part -= rate * (mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8) + WEIGHT_DECAY * part)
    return layers


def initial_layers(inputs: int, rng: np.random.Generator) -> list[Layer]:
    layers = []
    for (_, channels, *_), (taps, outputs, stride, dilation) in pairwise([(0, inputs), *SHAPE]):
        spread = np.sqrt(2 / (taps * channels)) * (0.3 if stride == 1 or outputs == 1 else 1)
        weights = rng.normal(0, spread, (taps, channels, outputs)).astype(np.float32)
        layers.append(Layer(weights, np.zeros(outputs, dtype=np.float32), stride, dilation))
    return layers


def gradients(layers: list[Layer], values: Batch, targets: Batch, counted: Batch) -> list[Batch]:
    """Of the mean cross-entropy, for the weights and the biases of each layer in turn."""
    trace: list[tuple[Batch, Batch]] = []
    slope = ((special.expit(convolve(layers, values, trace)) - targets) * counted / targets.size)[..., np.newaxis]
    found: list[Batch] = []
    for layer, (patches, sums) in zip(layers[::-1], trace[::-1], strict=True):
        at_sums = (slope if layer is layers[-1] else slope * (sums > 0)).reshape(-1, sums.shape[2])
        found[:0] = (patches.reshape(len(at_sums), -1).T @ at_sums).reshape(layer.weights.shape), at_sums.sum(axis=0)
        if layer is layers[0]:
            break
        length = sums.shape[1] * layer.stride
        padded = np.zeros((len(sums), length + 2 * layer.padding, layer.weights.shape[1]), dtype=slope.dtype)
        for tap, weights in enumerate(layer.weights):
            seen = padded[:, tap * layer.dilation :: layer.stride][:, : sums.shape[1]]
            seen += (at_sums @ weights.T).reshape(seen.shape)
        slope = padded[:, layer.padding : layer.padding + length] + (slope if layer.stride == 1 else 0)
    return found


def _excerpt(night: Waves, rng: np.random.Generator) -> tuple[Batch, Batch, Batch]:
    """A stretch from anywhere in the night, at another tempo and size, with its labels and which of them count."""
    tempo, length = np.exp(rng.uniform(-0.25, 0.25)), EXCERPT_MIN * MINUTE
    places = rng.uniform(0, len(night.channels) - length * tempo - 2) + np.arange(length) * tempo
    before = places.astype(int)
    earlier, later = night.channels.take(before, axis=0), night.channels.take(before + 1, axis=0)
    channels = earlier + (later - earlier) * (places - before).astype(np.float32)[:, np.newaxis]
    size = rng.normal(0, 0.3)
    channels[:, 0] += size
    channels[:, 1] += 0.7 * size + rng.normal(0, 0.2)
    quarters = night.labels[before[MINUTE // 8 :: MINUTE // 4] // MINUTE].reshape(EXCERPT_MIN, 4)
    return channels, quarters.mean(axis=1), (quarters != UNLABELLED).all(axis=1)
