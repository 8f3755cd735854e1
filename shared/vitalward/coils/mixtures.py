"""Ways to add channels up so that breathing or movement cancels and the pulse is left."""

from itertools import combinations

import numpy as np

from vitalward.coils.bands import GRID_HZ, MIDDLE
from vitalward.signals import Samples

FIT = round(11 * GRID_HZ)  # the weights are fitted to the newest steps
SAME_BREATH = 0.9  # the share of one channel's breathing that another must explain


def mixtures(values: Samples, bands: Samples) -> Samples:
    """Rows of weights: one for each channel, then one for each channel's slope, which stands for a small delay.

    First each channel alone. Then each pair with its breathing cancelled, harmonics and all: every coil sees breathing
    and pulse in another ratio. Then the principal components of the pulse band, of which the first takes up whatever
    movement the channels share.
    """
    count = len(values)
    rows = list(np.eye(count, 2 * count))
    if count == 1:
        return np.array(rows)
    fast = bands[MIDDLE, :, -FIT:]
    slow = with_slopes(values[:, -FIT:] - fast)
    slow -= slow.mean(axis=1, keepdims=True)
    products = (slow @ slow.T).tolist()
    fast_products = fast @ fast.T
    for pair in combinations(range(count), 2):
        kept, cancelling = sorted(pair, key=lambda c: products[c][c] / fast_products[c, c])
        level = products[kept][cancelling] / products[cancelling][cancelling]
        slope = products[kept][count + cancelling] / products[count + cancelling][count + cancelling]
        if level * products[kept][cancelling] + slope * products[kept][count + cancelling] > (
            SAME_BREATH * products[kept][kept]
        ):
            row = np.zeros(2 * count)
            row[[kept, cancelling, count + cancelling]] = 1.0, -level, -slope
            rows.append(row)
    sizes = np.sqrt(fast_products.diagonal())
    components = np.linalg.eigh(fast_products / np.outer(sizes, sizes))[1].T / sizes
    rows += list(np.hstack((components, np.zeros((count, count))))[:-1])
    weights = np.array(rows)
    return np.asarray(weights / np.abs(weights[:, :count]).max(axis=1, keepdims=True))


def with_slopes(values: Samples) -> Samples:
    """The channels, on the last axis but one, followed by their slopes."""
    slopes = np.zeros_like(values)
    slopes[..., 1:-1] = (values[..., 2:] - values[..., :-2]) / 2
    slopes[..., 0], slopes[..., -1] = slopes[..., 1], slopes[..., -2]
    return np.concatenate((values, slopes), axis=-2)
