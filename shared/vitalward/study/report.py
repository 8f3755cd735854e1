"""A study's figures, for each volunteer and pooled, as rows and as a page."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from vitalward.printing import page, table
from vitalward.study.agreement import SAME_BEAT_S, Measure, Pairs, Volunteer

POOLED = "pooled"
MOST_DOTS = 1500
_METHOD = f"""<section class="limits"><h2>Method</h2><ul>
<li>Error is the sensor's value less the reference's. The limits of agreement are the bias ± 1.96 standard deviations.
They take no account of values that come from the same person.</li>
<li>Coverage is the share of the reference's values for which the sensor gave one. Read it with the error.</li>
<li>Rates are compared every 2 s, with the reference's mean over 10 s for the heart and 30 s for breathing.</li>
<li>An interval counts if both of its beats are within {1000 * SAME_BEAT_S:.0f} ms of the reference's.</li>
<li>A plot shows up to {MOST_DOTS:,} values, evenly picked. Those beyond its frame are drawn on it.</li>
<li>A program finds the reference's beats and breaths too. Nobody has checked them.</li></ul></section>"""


class Figures(NamedTuple):
    volunteer: str
    sensor: str
    measure: str
    unit: str
    reference_values: int
    coverage_percent: float
    mean_absolute_error: float  # this and the next three are NaN if there are too few values
    bias: float
    lower_limit: float
    upper_limit: float


def figures_of(volunteers: Sequence[Volunteer]) -> list[Figures]:
    return [_figures(name, pairs) for name, own in _sections(volunteers) for pairs in own]


def render_study(title: str, volunteers: Sequence[Volunteer], left_out: Mapping[str, str]) -> str:
    parts = [f'<p class="notice">Left out: {escape(name)}: {escape(why)}</p>' for name, why in left_out.items()]
    lags = ["", *(_lag_in_words(volunteer.lag_s) for volunteer in volunteers)]
    for (name, own), lag in zip(_sections(volunteers), lags, strict=True):
        parts.append(f"<h2>{escape(name) if lag else 'All volunteers, pooled'}</h2><p>{lag}</p>")
        for measure in Measure:
            if chosen := [pairs for pairs in own if pairs.measure is measure]:
                headings = (f"{measure.capitalize()} ({measure.unit})", "Values", "Coverage", "Mean error", "Bias")
                parts.append(table((*headings, "Limits of agreement"), (_row(_figures(name, p)) for p in chosen)))
                plots = "".join(map(_bland_altman, chosen))
                parts.append(f"<details{'' if lag else ' open'}><summary>Bland-Altman plots</summary>{plots}</details>")
    return page(title, f"<p>Volunteers compared with their reference: {len(volunteers)}</p>", *parts, _METHOD)


def _sections(volunteers: Sequence[Volunteer]) -> list[tuple[str, list[Pairs]]]:
    alike: dict[tuple[str, Measure], list[Pairs]] = {}
    for pairs in (pairs for volunteer in volunteers for pairs in volunteer.pairs):
        alike.setdefault((pairs.sensor, pairs.measure), []).append(pairs)
    pooled = [
        Pairs(*key, np.concatenate([p.reference for p in own]), np.concatenate([p.measured for p in own]))
        for key, own in alike.items()
    ]
    return [(POOLED, pooled), *((volunteer.name, volunteer.pairs) for volunteer in volunteers)]


def _figures(name: str, pairs: Pairs) -> Figures:
    errors = (pairs.measured - pairs.reference)[np.isfinite(pairs.measured)]
    error, bias, spread = (
        (np.abs(errors).mean(), errors.mean(), errors.std(ddof=1)) if len(errors) > 1 else [np.nan] * 3
    )
    count, limits = len(pairs.reference), (bias - 1.96 * spread, bias + 1.96 * spread)
    coverage = 100 * len(errors) / max(count, 1)
    return Figures(name, pairs.sensor, pairs.measure, pairs.measure.unit, count, coverage, error, bias, *limits)


def _row(own: Figures) -> list[str]:
    errors = [f"{own.mean_absolute_error:.2f}", f"{own.bias:+.2f}", f"{own.lower_limit:+.1f} to {own.upper_limit:+.1f}"]
    shown = errors if np.isfinite(own.bias) else ["none"] * 3
    return [escape(own.sensor), f"{own.reference_values:,}", f"{own.coverage_percent:.1f} %", *shown]


def _lag_in_words(lag_s: float | None) -> str:
    if lag_s is None:
        return "Too few beats and breaths matched to find the reference's lag, so it is taken as 0 s."
    return f"The reference runs {abs(lag_s):.2f} s {'behind' if lag_s > 0 else 'ahead of'} the sensors, allowed for."


def _bland_altman(pairs: Pairs) -> str:
    own, given = _figures("", pairs), np.isfinite(pairs.measured)
    if not np.isfinite(own.bias):
        return ""
    means, errors = ((pairs.measured + pairs.reference) / 2)[given], (pairs.measured - pairs.reference)[given]
    reach = 2 * max(-own.lower_limit, own.upper_limit, 0.5)
    low, high, every = np.floor(means.min()), np.floor(means.max()) + 1, len(means) // MOST_DOTS + 1
    xs, ys = np.interp(means, (low, high), (42, 250)), np.interp(errors, (-reach, reach), (135, 20))
    dots = "".join(
        f"M{x:.0f} {y:.0f}h0" for x, y in sorted(set(zip(xs[::every].round(), ys[::every].round(), strict=True)))
    )
    marks = ""
    for level, dashes in ((own.lower_limit, 3), (own.bias, 0), (own.upper_limit, 3)):
        y = np.interp(level, (-reach, reach), (135, 20))
        marks += f'<path d="M42 {y:.0f}H250" stroke="#8d1b3d" stroke-dasharray="{dashes}"/>'
        marks += f'<text x="39" y="{y + 3:.0f}" text-anchor="end">{level:+.1f}</text>'
    title, unit = escape(pairs.sensor), pairs.measure.unit
    return (
        f'<svg viewBox="0 0 260 165" role="img" aria-label="{title}: {pairs.measure}" font-size="10"'
        ' style="display:inline-block;width:260px;min-width:0">'
        f'<text x="42" y="13" font-weight="600">{title}: error ({unit})</text>'
        '<path d="M42 20H250V135H42Z" fill="none" stroke="#b9c2cb"/>'
        f'<path d="{dots}" stroke="#1f5f99" stroke-opacity=".6" stroke-width="2.5" stroke-linecap="round"/>{marks}'
        f'<text x="42" y="148">{low:.0f}</text><text x="250" y="148" text-anchor="end">{high:.0f}</text>'
        f'<text x="146" y="148" text-anchor="middle">mean of both ({unit})</text></svg>'
    )
