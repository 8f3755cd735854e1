"""Some seconds of ECG as on paper: 25 mm/s and 10 mm/mV, in an SVG whose units are millimetres."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vitalward.signals import MV_PER_UNIT, Signal
from vitalward.vocabulary import Piece

MM_PER_S, MM_PER_MV = 25, 10
STRIP_S = 7  # fits A4 and Letter upright
HEIGHT_MM, LABELS_MM, TIMES_MM, STEP_MM = 30, 4, 5, 7
_LETTERS = {"n": "N", "s": "S", "v": "V", "u": "?"}


@dataclass(frozen=True)
class Strip:
    title: str
    source: str
    start_s: float
    parts: Sequence[Signal] = ()  # of that source
    pieces: Sequence[Piece] = ()


def draw_strip(strip: Strip, clock: Callable[[float], str]) -> tuple[str, str] | None:
    """The SVG and its scale in words. None if there are no samples."""
    parts = [part.between(strip.start_s, strip.start_s + STRIP_S) for part in strip.parts]
    parts = [part for part in parts if np.isfinite(part.samples).any()]
    if not parts:
        return None
    is_calibrated = all(part.unit.lower() in MV_PER_UNIT for part in parts)
    values = [part.samples * (MV_PER_UNIT[part.unit.lower()] if is_calibrated else 1.0) for part in parts]
    low, high = np.nanquantile(np.concatenate(values), (0.001, 0.999)).tolist()
    gain = MM_PER_MV if is_calibrated else 0.7 * HEIGHT_MM / (high - low or 1)
    while (high - low) * gain > 2 * HEIGHT_MM:
        gain /= 2
    height = max(HEIGHT_MM, 5 * math.ceil((high - low) * gain / 5 + 0.2))
    width, middle = STRIP_S * MM_PER_S, height / 2 + gain * (low + high) / 2

    def x_of(time_s: float) -> float:
        return round((time_s - strip.start_s) * MM_PER_S, 2)

    trace, reached_s = [], -math.inf
    for part, own in zip(parts, values, strict=True):
        for index in np.flatnonzero(np.isfinite(own)).tolist():
            if (time_s := part.start_s + index / part.rate_hz) > reached_s:
                pen = "L" if time_s - reached_s < 1.5 / part.rate_hz + 0.05 * (index == 0) else "M"
                trace.append(f"{pen}{x_of(time_s)} {min(max(middle - gain * own[index], 0), height):.2f}")
                reached_s = time_s
    texts = [
        (x_of(time_s), -1.0, _LETTERS[letter])
        for piece in strip.pieces
        if piece.source == strip.source
        for time_s, letter in zip(piece.times_s.tolist(), piece.labels, strict=False)
    ]
    texts += [
        (x_of(at_s), height + 3.5, clock(at_s))
        for at_s in range(math.ceil(strip.start_s), int(strip.start_s) + STRIP_S)
    ]
    marks = "".join(f'<text x="{x}" y="{y}">{text}</text>' for x, y, text in texts if 0 <= x <= width)
    if is_calibrated:
        trace.append(f"M{-STEP_MM} {height - 5}h1v{-gain}h5v{gain}h1")
    box = (width + STEP_MM, height + LABELS_MM + TIMES_MM)
    svg = (
        f'<svg width="{box[0]}mm" height="{box[1]}mm" viewBox="{-STEP_MM} {-LABELS_MM} {box[0]} {box[1]}" role="img" '
        f'aria-label="Strip" font-size="2.8" text-anchor="middle">{_grid(width, height, 1, "#f6d9d6", 0.1)}'
        f"{_grid(width, height, 5, '#e5a39d', 0.18)}{marks}"
        f'<path d="{"".join(trace)}" fill="none" stroke="#111" stroke-width="0.25" stroke-linejoin="round"/></svg>'
    )
    return svg, f"{MM_PER_S} mm/s, {f'{gain:g} mm/mV' if is_calibrated else 'height uncalibrated'}"


def _grid(width: int, height: int, step: int, colour: str, thickness: float) -> str:
    lines = [f"M{x} 0V{height}" for x in range(0, width + 1, step)] + [
        f"M0 {y}H{width}" for y in range(0, height + 1, step)
    ]
    return f'<path d="{"".join(lines)}" stroke="{colour}" stroke-width="{thickness}"/>'
