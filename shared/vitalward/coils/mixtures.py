"""Ways to add channels up so that breathing or movement cancels and the pulse is left."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vitalward.coils.bands import GRID_HZ, USUAL, split_bands
from vitalward.signals import Samples

WINDOW = round(10 * GRID_HZ)  # the weights are fitted to these newest steps
BLOCK = round(2 * GRID_HZ)  # holds a beat at any rate
RESTLESS = 2.5  # times a wave's size when calm
SAME_BREATH = 0.9  # the share of one channel's breathing that another must explain


@dataclass(frozen=True, slots=True)
class Mixtures:
    """The first `channel_count` mixtures are the channels themselves."""

    channel_count: int
    weights: Samples  # by mixture: one for each channel, then one for each channel's slope
    values: Samples  # by mixture and step
    waves: Samples  # by band, mixture and step
    block_sizes: Samples  # by mixture and block: the deviation in the usual band

    def size(self, mixture: int, end: int) -> float:
        """In the window before step `end`."""
        return float(self.block_sizes[mixture, (end - WINDOW) // BLOCK : end // BLOCK].mean())

    def share_breathing(self, channels: list[int]) -> bool:
        """Whether any two of these channels move alike, as coils do that lie on one chest."""
        slow = self.values[channels, -WINDOW:] - self.waves[USUAL, channels, -WINDOW:]
        return len(channels) > 1 and bool(np.abs(np.triu(np.corrcoef(slow), 1)).max() > 0.7)

    def is_restless(self, mixture: int, end: int) -> bool:
        return self.size(mixture, end) > RESTLESS * _calm_size(self.block_sizes[mixture, : end // BLOCK])


def mix(values: Samples, *, same_unit: bool) -> Mixtures:
    """From channels by steps. Channels in different units are brought to one size."""
    bands = split_bands(values)
    if not same_unit:
        calm = np.array([[_calm_size(sizes)] for sizes in _block_sizes(bands[USUAL])])
        values, bands = values / calm, bands / calm
    weights = _weights(values, bands)
    waves = weights @ _with_slopes(bands)
    return Mixtures(len(values), weights, weights @ _with_slopes(values), waves, _block_sizes(waves[USUAL]))


def _block_sizes(waves: Samples) -> Samples:
    blocks = waves.reshape(len(waves), -1, BLOCK)
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", blocks, blocks) / BLOCK))


def _calm_size(block_sizes: Samples) -> float:
    sizes = sorted(block_sizes.tolist())
    recorded = [size for size in sizes if size >= 0.01 * sizes[-1]]  # the others are bridges over gaps
    return float(recorded[len(recorded) // 8])


def _weights(values: Samples, bands: Samples) -> Samples:
    """One row for each mixture. A channel's slope stands for a small delay.

    First each channel alone. Then each pair with its breathing cancelled, harmonics and all: every coil sees breathing
    and pulse in another ratio. Then the principal components of the pulse band, of which the first takes up whatever
    movement the channels share.
    """
    count = len(values)
    rows = list(np.eye(count, 2 * count))
    if count == 1:
        return np.array(rows)
    fast = bands[USUAL, :, -WINDOW:]
    slow = _with_slopes(values[:, -WINDOW:] - fast)
    slow -= slow.mean(axis=1, keepdims=True)
    products = (slow @ slow.T).tolist()
    fast_products = fast @ fast.T
    for pair in combinations(range(count), 2):
        kept, cancelling = sorted(pair, key=lambda c: products[c][c] / fast_products[c, c])
        # Least squares of the kept channel on the other and its slope, written out because it runs so often.
        own, slopes = products[cancelling], products[count + cancelling]
        determinant = own[cancelling] * slopes[count + cancelling] - slopes[cancelling] ** 2 + 1e-300
        level = (own[kept] * slopes[count + cancelling] - slopes[kept] * slopes[cancelling]) / determinant
        slope = (slopes[kept] * own[cancelling] - own[kept] * slopes[cancelling]) / determinant
        if level * own[kept] + slope * slopes[kept] > SAME_BREATH * products[kept][kept]:
            row = np.zeros(2 * count)
            row[[kept, cancelling, count + cancelling]] = 1.0, -level, -slope
            rows.append(row)
    sizes = np.sqrt(fast_products.diagonal())
    components = np.linalg.eigh(fast_products / np.outer(sizes, sizes))[1].T / sizes
    rows += list(np.hstack((components, np.zeros((count, count))))[:-1])
    weights = np.array(rows)
    return np.asarray(weights / np.abs(weights[:, :count]).max(axis=1, keepdims=True))


def _with_slopes(values: Samples) -> Samples:
    """The channels, on the last axis but one, followed by their slopes."""
    slopes = np.zeros_like(values)
    slopes[..., 1:-1] = (values[..., 2:] - values[..., :-2]) / 2
    slopes[..., 0], slopes[..., -1] = slopes[..., 1], slopes[..., -2]
    return np.concatenate((values, slopes), axis=-2)
