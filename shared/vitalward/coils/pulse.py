"""The pulse from magnetic-induction coils: shirt, chairs, bed, and FlexPock together with its optical sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from vitalward.coils.bands import BANDS, CONTEXT, GRID_HZ, USUAL, Waves
from vitalward.coils.choice import CERTAIN, SURE, Search, Track
from vitalward.coils.mixtures import BLOCK, RESTLESS, WINDOW, Mixtures
from vitalward.coils.tracking import track_intervals
from vitalward.filtering.compiling import compiled
from vitalward.filtering.ranks import ranked
from vitalward.filtering.resampling import bridged, resample, runs
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason

STUCK = round(1.5 * GRID_HZ)
HARMLESS_GAP = round(0.25 * GRID_HZ)  # too short to hide a beat
FADED = 0.4  # of the beats before it
UNSETTLED = round(0.125 * GRID_HZ)  # the newest steps of a band are the filter's guess
LEAST_PAUSE = round(2.3 * GRID_HZ)  # longer than the slowest beat


@dataclass(frozen=True, slots=True)
class CoilPulse:
    source: str
    rate: float | None = None  # per minute, over the last 10 s
    recent_rate: float | None = None  # over the last few beats
    pause_s: float | None = None  # since the last beat, while the body is there and still; about 0 while it beats
    quality: float = 0.0  # 0 to 1
    reason: Reason | None = None  # set exactly when there is no rate
    pulse_delay_ms: float | None = None  # from the induction pulse to the optical one


def light_beside_coil(signals: Sequence[Signal]) -> Signal | None:
    """The PPG that the coil's reading takes in. Only a single coil can be a FlexPock's, and share its movement."""
    if sum(signal.kind is SignalKind.MI for signal in signals) != 1:
        return None
    return next((signal for signal in signals if signal.kind is SignalKind.PPG), None)


def worn_coils(signals: Sequence[Signal]) -> list[Signal]:
    """The channels that are read together: the coils, and FlexPock's light after its coil."""
    coils = [signal for signal in signals if signal.kind is SignalKind.MI]
    return [*coils, light] if (light := light_beside_coil(signals)) else coils


def search_coils(worn: Sequence[Signal], time_s: float) -> tuple[list[Signal], Mixtures, Track | None] | Reason:
    """The channels that can be used at `time_s`, their mixtures, and the pulse among those."""
    channels = [_on_grid(signal, time_s) for signal in worn]
    usable = [signal for signal, channel in zip(worn, channels, strict=True) if not isinstance(channel, Reason)]
    if not usable:
        return next(channel for channel in channels if isinstance(channel, Reason))
    values = np.array([channel for channel in channels if not isinstance(channel, Reason)])
    search = Search(Mixtures(values, same_unit=not _has_light(usable)), CONTEXT)
    if (moving := search.lone_channel()) is not None:
        search = Search(Mixtures(np.delete(values, moving, axis=0), same_unit=True), CONTEXT)
        del usable[moving]
    return usable, search.mixed, search.track


def read_coil_pulse(signals: Sequence[Signal], time_s: float) -> CoilPulse | None:
    """The pulse at `time_s`, from the 32 s before it. None if no signal is a coil."""
    if not (worn := worn_coils(signals)):
        return None
    all_names = "+".join(signal.name for signal in worn)
    if isinstance(found := search_coils(worn, time_s), Reason):
        return CoilPulse(all_names, reason=found)
    usable, mixed, track = found
    if track is None or track.likeness[-4:].min() < SURE:
        pause_s = _pause_s(mixed, track)
        if pause_s is not None:
            return CoilPulse(all_names, pause_s=pause_s, reason=Reason.NO_BEATS)
    if track is None:
        shaken = sum(mixed.is_restless(channel, CONTEXT) for channel in range(len(usable))) >= len(usable) / 2
        return CoilPulse(all_names, reason=Reason.ARTEFACT if shaken else Reason.NO_BEATS)
    shares = np.abs(mixed.weights[track.mixture, : len(usable)] * mixed.block_sizes[: len(usable), -1]).tolist()
    recent_rate = track.recent_rate
    return CoilPulse(
        source="+".join(signal.name for signal, share in zip(usable, shares, strict=True) if share > max(shares) / 10),
        rate=round(track.rate, 2),
        recent_rate=recent_rate and round(recent_rate, 2),
        pause_s=recent_rate and 0.0,
        quality=round(track.score, 3),
        pulse_delay_ms=_delay_ms(mixed, track) if _has_light(usable) else None,
    )


def _has_light(usable: list[Signal]) -> bool:
    return len(usable) == 2 and usable[1].kind is SignalKind.PPG


def _on_grid(signal: Signal, time_s: float) -> Samples | Reason:
    if signal.is_too_slow:
        return Reason.RATE_TOO_LOW
    values, constant = resample(signal, time_s - CONTEXT / GRID_HZ, CONTEXT, GRID_HZ)
    missing = np.isnan(values)
    if np.count_nonzero(missing):
        if missing[-4 * HARMLESS_GAP :].all():
            return Reason.MISSING_SAMPLES
        if missing[: -WINDOW + 4 * HARMLESS_GAP].all():
            return Reason.NOT_ENOUGH_DATA
        gaps = runs(missing[-WINDOW:], HARMLESS_GAP)
        if sum(end - start for start, end in gaps) > WINDOW / 5:
            return Reason.MISSING_SAMPLES
    for start, end in runs(constant, STUCK):
        if end > CONTEXT - WINDOW / 2 and (end == CONTEXT or end - start > WINDOW / 3):
            return Reason.FLAT_SIGNAL
        missing[max(start - 2, 0) : end + 2] = True
    values = bridged(values, missing)
    if values[-1] - values[-2] == values[-2] - values[-3] and not np.diff(values[-WINDOW:], 2).any():
        return Reason.FLAT_SIGNAL
    return np.asarray(values - values[-1])


def _pause_s(mixed: Mixtures, now: Track | None) -> float | None:
    """Seconds since a convincing pulse faded, if the body has stayed where it was."""
    quiet: list[int] = np.maximum(*(_quiet_steps(mixed.waves(band)) for band in (USUAL, len(BANDS) - 1))).tolist()
    possible = range(LEAST_PAUSE, CONTEXT - WINDOW + 1)
    # Waves that hold movement fall quiet at other times. Those that hold the pulse do so together, at the last beat.
    for length in sorted({length // BLOCK: length for length in sorted(quiet)}.values())[:3]:
        if length in possible and (before := Search(mixed, CONTEXT - length).track):
            length = quiet[before.mixture]
            end = CONTEXT - length
            if length in possible and _has_faded(mixed, before, end) and _has_stayed(mixed, end):
                later = range(CONTEXT, end + WINDOW - BLOCK, -2 * BLOCK)
                if not any(now if step == CONTEXT else Search(mixed, step).track for step in later):
                    return length / GRID_HZ
    return None


@compiled
def _quiet_steps(waves: Waves) -> NDArray[np.intp]:
    """For each wave, how long it has stayed far below its beats, whose size is that of the fourth largest block."""
    quiet, tops = np.empty(len(waves), np.intp), np.empty(CONTEXT // BLOCK)
    for row in range(len(waves)):
        for block in range(len(tops)):
            top = np.float32(0.0)
            for step in range(BLOCK):
                top = max(top, abs(waves[row, block * BLOCK + step]))
            tops[block] = top
        beat = ranked(tops, len(tops) - 4)
        quiet[row] = UNSETTLED
        for step in range(CONTEXT - UNSETTLED - 1, -1, -1):
            if abs(waves[row, step]) > FADED * beat:
                quiet[row] = CONTEXT - 1 - step
                break
    return quiet


def _has_faded(mixed: Mixtures, before: Track, end: int) -> bool:
    """Whether the wave is now far calmer than it mostly was, and repeats no more: else movement has merely ended."""
    if before.score < SURE:
        return False
    wave = mixed.waves(before.band)[before.mixture]
    earlier = wave[end % BLOCK : end].reshape(-1, BLOCK).std(axis=1)
    earlier = np.sort(earlier[earlier > 1e-3 * earlier.max()])
    calm = earlier[len(earlier) // 4 if before.score > CERTAIN else 0]
    return bool(
        wave[end + UNSETTLED :].std() <= 0.5 * calm and track_intervals(wave[None], CONTEXT)[1][0, -4:].min() < SURE
    )


def _has_stayed(mixed: Mixtures, end: int) -> bool:
    """Whether most channels have kept calm, and kept their level, which they do not when a chair or bed is left."""
    sizes = mixed.block_sizes[: mixed.channel_count]
    calm = sizes[:, end // BLOCK :].max(axis=1) < RESTLESS * sizes[:, : end // BLOCK][:, -5:].max(axis=1)
    values = mixed.values
    earlier, since = values[:, end - WINDOW : end - BLOCK], values[:, end:].mean(axis=1)
    low, high = earlier.min(axis=1), earlier.max(axis=1)
    return bool(np.mean(calm & (np.abs(since - (low + high) / 2) < 1.5 * (high - low))) > 0.5)


def _delay_ms(mixed: Mixtures, track: Track) -> float | None:
    """The lag at which the optical wave best matches the coil's, at the frequencies that the pulse has."""
    if mixed.is_restless(0, CONTEXT) or mixed.is_restless(1, CONTEXT):
        return None
    finer = 16
    coil, light, clean = fft.rfft(mixed.waves(track.band)[[0, 1, track.mixture], -WINDOW:] * np.hanning(WINDOW), 512)
    weight = np.abs(clean) ** 2
    cross = coil.conj() * light * weight
    match = fft.irfft(cross, 512 * finer)[: round(min(0.6, 0.9 * 60 / track.rate) * GRID_HZ * finer)] * 256 * finer
    lag = int(match.argmax())
    most = np.sqrt((np.abs(coil) ** 2 @ weight) * (np.abs(light) ** 2 @ weight))
    if not 0 < lag < len(match) - 1 or match[lag] < 0.8 * most:
        return None
    return round(1000 * lag / (GRID_HZ * finer), 1)
