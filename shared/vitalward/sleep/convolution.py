"""A small convolutional network along time, kept as JSON."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import special

from vitalward.sleep.network import read_model

Waves = NDArray[np.float32]  # time by channels


@dataclass(frozen=True)
class Layer:
    weights: NDArray[np.float32]  # taps by input channels by output channels
    biases: NDArray[np.float32]
    stride: int
    dilation: int

    def weigh(self, values: Waves) -> Waves:
        taps = len(self.weights)
        padded = np.pad(values, ((padding(taps, self.stride, self.dilation),) * 2, (0, 0)))
        windows = sliding_window_view(padded, (taps - 1) * self.dilation + 1, axis=0)
        seen = windows[:: self.stride, :, :: self.dilation]
        return np.asarray(np.tensordot(seen, self.weights, axes=((2, 1), (0, 1))) + self.biases)


def padding(taps: int, stride: int, dilation: int) -> int:
    """At each end, so that an output lies in the middle of the inputs that it stands for."""
    return (taps - stride) * dilation // 2


def convolve(layers: list[Layer], values: Waves) -> NDArray[np.float32]:
    """Each layer but the last ends in a SiLU, and those that keep the shape of their input add to it."""
    for layer in layers[:-1]:
        sums = layer.weigh(values)
        values = sums * special.expit(sums) + (values if values.shape == sums.shape else 0)
    return layers[-1].weigh(values)


@cache
def load_layers(name: str) -> list[Layer]:
    return layers_of(read_model(name)["layers"])


def layers_of(stored: list[dict[str, Any]]) -> list[Layer]:
    return [
        Layer(np.array(layer["weights"], np.float32), np.array(layer["biases"], np.float32), *layer["stride_dilation"])
        for layer in stored
    ]
