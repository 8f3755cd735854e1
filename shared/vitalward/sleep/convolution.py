"""A small convolutional network along time, kept as JSON."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vitalward.sleep.network import read_model

Batch = NDArray[np.float32]  # recordings by time by channels


@dataclass(frozen=True)
class Layer:
    weights: Batch  # taps by input channels by output channels
    biases: Batch
    stride: int
    dilation: int

    @property
    def padding(self) -> int:
        """At each end, so that an output lies in the middle of the inputs that it stands for."""
        return (len(self.weights) - self.stride) * self.dilation // 2

    def patches(self, values: Batch) -> Batch:
        """For each output, the inputs that it sees, side by side."""
        padded = np.pad(values, ((0, 0), (self.padding, self.padding), (0, 0)))
        windows = sliding_window_view(padded, (len(self.weights) - 1) * self.dilation + 1, axis=1)
        taps = windows[:, :: self.stride, :, :: self.dilation].swapaxes(2, 3)
        return np.ascontiguousarray(taps).reshape(*taps.shape[:2], -1)

    def weigh(self, patches: Batch) -> Batch:
        flat = patches.reshape(-1, patches.shape[2]) @ self.weights.reshape(patches.shape[2], -1) + self.biases
        return flat.reshape(*patches.shape[:2], -1)


def convolve(layers: list[Layer], values: Batch, trace: list[tuple[Batch, Batch]] | None = None) -> Batch:
    """The logits. Layers that keep the time step add to their input. `trace` collects what fitting needs of each."""
    for layer in layers:
        patches = layer.patches(values)
        sums = layer.weigh(patches)
        if trace is not None:
            trace.append((patches, sums))
        values = np.maximum(sums, 0) + values if layer.stride == 1 else np.maximum(sums, 0)
    return sums[..., 0]


@cache
def load_layers(name: str) -> list[Layer]:
    return [
        Layer(np.array(layer["weights"], np.float32), np.array(layer["biases"], np.float32), *layer["stride_dilation"])
        for layer in read_model(name)["layers"]
    ]
