"""A small convolutional network along time, kept as JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Waves = NDArray[np.float32]  # time by channels


@dataclass(frozen=True)
class Layer:
    weights: NDArray[np.float32]  # taps by input channels by output channels
    biases: NDArray[np.float32]
    stride: int
    dilation: int

    def weigh(self, values: Waves) -> Waves:
        taps, channels, _ = self.weights.shape
        ends = padding(taps, self.stride, self.dilation)
        padded = np.zeros((len(values) + 2 * ends, channels), np.result_type(values, np.float32))
        padded[ends : ends + len(values)] = values
        count, (row, item) = (len(padded) - (taps - 1) * self.dilation - 1) // self.stride + 1, padded.strides
        steps = (
            row * self.stride,
            row * self.dilation,
            item,
        )  # NumPy's own windows cost more than a live second's sums
        seen = np.ndarray((count, taps, channels), padded.dtype, padded, strides=steps).copy()
        return np.asarray(seen.reshape(count, -1) @ self.weights.reshape(taps * channels, -1) + self.biases)


def padding(taps: int, stride: int, dilation: int) -> int:
    """At each end, so that an output lies in the middle of the inputs that it stands for."""
    return (taps - stride) * dilation // 2


def convolve(layers: list[Layer], values: Waves) -> NDArray[np.float32]:
    """Each layer but the last ends in a SiLU, and those that keep the shape of their input add to it."""
    for layer in layers[:-1]:
        halves = layer.weigh(values) / 2
        new = halves * (1 + np.tanh(halves))  # several times as quick as the logistic function
        values = values + new if values.shape == new.shape else new
    return layers[-1].weigh(values)


def layers_of(stored: list[dict[str, Any]]) -> list[Layer]:
    return [
        Layer(np.array(layer["weights"], np.float32), np.array(layer["biases"], np.float32), *layer["stride_dilation"])
        for layer in stored
    ]
