"""Where each beat began: by its shape against the patient's own, and by its timing."""

import numpy as np

from vitalward.arrhythmia.atrial import interval_odds, may_fibrillate
from vitalward.arrhythmia.lead import Lead
from vitalward.filtering.compiling import compiled
from vitalward.filtering.ranks import middle
from vitalward.heart.filters import Flags, running_quantile
from vitalward.pieces import PLAUSIBLE, readable
from vitalward.signals import Samples

SUDDEN = (0.08, 0.2)  # the least and the most by which an early beat shortens its interval
FEW_EARLY = 2


@compiled
def early_beats(times_s: Samples) -> Flags:
    """Those that end a sudden short interval, which a long one follows or which is far shorter than those around it.

    What counts as sudden grows with the person's own variability, so that deep sinus arrhythmia is kept.
    """
    early, count = np.zeros(len(times_s), np.bool_), len(times_s) - 1
    if count < 3:
        return early
    lengths_s, steps = np.empty(count), np.zeros(count + 1)
    for k in range(count):
        lengths_s[k] = times_s[k + 1] - times_s[k]
    usual_s = running_quantile(lengths_s, 5, 0.5)
    for k in range(1, count):
        steps[k] = (lengths_s[k] - lengths_s[k - 1]) / usual_s[k]
    sudden = min(max(5 * middle(np.abs(steps)), SUDDEN[0]), SUDDEN[1])
    for k in range(count):
        early[k + 1] = steps[k] < -sudden and (steps[k + 1] > sudden or lengths_s[k] < (1 - SUDDEN[1]) * usual_s[k])
    return early


def letters(lead: Lead) -> str:
    """The first letter of each beat's label."""
    found, early = np.full(len(lead.times_s), b"n"), early_beats(lead.times_s)
    if np.count_nonzero(early) > FEW_EARLY and may_fibrillate(lengths_s := np.diff(lead.times_s)):
        early[1:] &= interval_odds(lengths_s) < 0  # in fibrillation no beat is due, so none is early
    early[1:] &= np.minimum(lead.trust[1:], lead.trust[:-1]) >= PLAUSIBLE
    found[early] = b"s"
    if not lead.is_plain:
        found[~readable(lead.trust) & (lead.likeness < PLAUSIBLE)] = b"u"
        found[lead.ectopic_odds() > 0] = b"v"
    return found.tobytes().decode()
