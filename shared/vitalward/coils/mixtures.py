"""Ways to add channels up so that breathing or movement cancels and the pulse is left."""

from bisect import bisect_left

import numpy as np
from scipy.linalg import lapack

from vitalward.coils.bands import CONTEXT, GRID_HZ, USUAL, Bands, Waves
from vitalward.filtering.compiling import compiled_sums, inner_step
from vitalward.signals import Samples

WINDOW = round(10 * GRID_HZ)  # the weights are fitted to these newest steps
BLOCK = round(2 * GRID_HZ)  # holds a beat at any rate
RESTLESS = 2.5  # times a wave's size when calm
SAME_BREATH = 0.9  # the share of one channel's breathing that another must explain


class Mixtures:
    """Of channels by steps. The first `channel_count` mixtures are the channels themselves."""

    def __init__(self, values: Samples, *, same_unit: bool) -> None:
        """Channels in different units are brought to one size."""
        if not same_unit:
            values = values / [[_calm_size(sizes)] for sizes in _block_sizes(Bands(values).band(USUAL)).tolist()]
        self.channel_count = len(values)
        self.values = values
        self._bands = Bands(values)
        usual = self._bands.band(USUAL)
        self.weights = _weights(values, usual)  # by mixture: one for each channel, then one for each channel's slope
        self._waves = {USUAL: _mixed(self.weights, usual)}
        self.block_sizes = _block_sizes(self._waves[USUAL])  # by mixture and block: the deviation in the usual band
        self._sizes: list[list[float]] = self.block_sizes.tolist()

    def waves(self, band: int) -> Waves:
        """By mixture and step."""
        if band not in self._waves:
            self._waves[band] = _mixed(self.weights, self._bands.band(band))
        return self._waves[band]

    def bends(self) -> Waves:
        """Second differences, by mixture and step."""
        return _mixed(self.weights, self._bands.bends)

    def size(self, mixture: int, end: int) -> float:
        """In the window before step `end`."""
        return sum(self._sizes[mixture][(end - WINDOW) // BLOCK : end // BLOCK]) * BLOCK / WINDOW

    def share_breathing(self, channels: list[int]) -> bool:
        """Whether any two of these channels move alike, as coils do that lie on one chest."""
        slow = self.values[channels, -WINDOW:] - self.waves(USUAL)[channels, -WINDOW:]
        return len(channels) > 1 and bool(np.abs(np.triu(np.corrcoef(slow), 1)).max() > 0.7)

    def is_restless(self, mixture: int, end: int) -> bool:
        return self.size(mixture, end) > RESTLESS * _calm_size(self._sizes[mixture][: end // BLOCK])


def _calm_size(block_sizes: list[float]) -> float:
    sizes = sorted(block_sizes)
    bridges = bisect_left(sizes, 0.01 * sizes[-1])  # over gaps
    return sizes[bridges + (len(sizes) - bridges) // 8]


@compiled_sums
def _block_sizes(waves: Waves) -> Samples:
    sizes = np.empty((len(waves), CONTEXT // BLOCK))
    for row in range(len(waves)):
        for block in range(CONTEXT // BLOCK):
            energy = 0.0
            for step in range(BLOCK):
                value = np.float64(waves[row, block * BLOCK + step])
                energy += value * value
            sizes[row, block] = np.sqrt(energy / BLOCK)
    return sizes


def _weights(values: Samples, usual: Waves) -> Samples:
    """One row for each mixture. A channel's slope stands for a small delay.

    First each channel alone. Then each pair with its breathing cancelled, harmonics and all: every coil sees breathing
    and pulse in another ratio. Then the principal components of the pulse band, of which the first takes up whatever
    movement the channels share.
    """
    count = len(values)
    weights, correlations, sizes = _channels_and_pairs(values, usual)
    if count > 1:
        weights[1 - count :, :count] = lapack.dsyev(correlations)[1].T[:-1] / sizes
        weights /= np.abs(weights[:, :count]).max(axis=1, keepdims=True)
    return weights


@compiled_sums
def _channels_and_pairs(values: Samples, usual: Waves) -> tuple[Samples, Samples, Samples]:
    """Their weights, with empty rows for the components; and the correlations and sizes in the pulse band."""
    count = len(values)
    fast, slow, slopes = np.empty((count, WINDOW)), np.empty((count, WINDOW)), np.empty((count, WINDOW))
    weights, rows = np.zeros((count * (count + 3) // 2 - 1, 2 * count)), count
    correlations, sizes = np.empty((count, count)), np.empty(count)
    for channel in range(count):
        for step in range(WINDOW):
            fast[channel, step] = usual[channel, CONTEXT - WINDOW + step]
            slow[channel, step] = values[channel, CONTEXT - WINDOW + step] - fast[channel, step]
        for step in range(WINDOW - 2):
            slopes[channel, step + 1] = (slow[channel, step + 2] - slow[channel, step]) / 2
        slopes[channel, 0], slopes[channel, -1] = slopes[channel, 1], slopes[channel, -2]
        _centre(slow[channel])
        _centre(slopes[channel])
        weights[channel, channel], sizes[channel] = 1.0, np.sqrt(_dot(fast[channel], fast[channel]))
    for one in range(count):
        correlations[one, one] = 1.0
        for other in range(one + 1, count):
            correlations[one, other] = correlations[other, one] = _dot(fast[one], fast[other]) / (
                sizes[one] * sizes[other]
            )
            breathes_more = (
                _dot(slow[one], slow[one]) / sizes[one] ** 2 > _dot(slow[other], slow[other]) / sizes[other] ** 2
            )
            kept, cancelling = (other, one) if breathes_more else (one, other)
            # Least squares of the kept channel on the other and its slope.
            target, wave, slope = slow[kept], slow[cancelling], slopes[cancelling]
            by_wave, by_slope, across = _dot(target, wave), _dot(target, slope), _dot(wave, slope)
            wave_energy, slope_energy = _dot(wave, wave), _dot(slope, slope)
            determinant = wave_energy * slope_energy - across * across + 1e-300
            level = (by_wave * slope_energy - by_slope * across) / determinant
            delay = (by_slope * wave_energy - by_wave * across) / determinant
            if level * by_wave + delay * by_slope > SAME_BREATH * _dot(target, target):
                weights[rows, kept], weights[rows, cancelling], weights[rows, count + cancelling] = 1.0, -level, -delay
                rows += 1
    return weights[: rows + count - 1], correlations, sizes


@inner_step
def _dot(one: Samples, other: Samples) -> float:
    total = 0.0
    for step in range(WINDOW):
        total += one[step] * other[step]
    return total


@inner_step
def _centre(wave: Samples) -> None:
    total = 0.0
    for step in range(WINDOW):
        total += wave[step]
    for step in range(WINDOW):
        wave[step] -= total / WINDOW


@compiled_sums
def _mixed(weights: Samples, channels: Waves) -> Waves:
    mixtures = np.zeros((len(weights), CONTEXT), np.float32)
    for row in range(len(weights)):
        for channel in range(len(channels)):
            level, delay = np.float32(weights[row, channel]), np.float32(weights[row, len(channels) + channel] / 2)
            if level or delay:
                mixture, wave = mixtures[row], channels[channel]
                for step in range(CONTEXT - 2):
                    mixture[step + 1] += level * wave[step + 1] + delay * (wave[step + 2] - wave[step])
                mixture[0] += level * wave[0] + delay * (wave[2] - wave[0])
                mixture[-1] += level * wave[CONTEXT - 1] + delay * (wave[CONTEXT - 1] - wave[CONTEXT - 3])
    return mixtures
