"""The pulse from magnetic-induction coils: shirt, chairs, bed, and FlexPock together with its optical sensor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from vitalward.breathing.resampling import bridged, resample, runs
from vitalward.coils.bands import CONTEXT, GRID_HZ, MIDDLE, WIDE, split_bands
from vitalward.coils.harmonics import is_pulse, power_spectrum
from vitalward.coils.mixtures import mixtures, with_slopes
from vitalward.coils.tracking import HOP, NEEDED, track_intervals
from vitalward.monitoring.results import Reason
from vitalward.signals import Samples, Signal, SignalKind

LOWEST_RATE_HZ = 10.0
WINDOW = round(10 * GRID_HZ)
STUCK = round(1.5 * GRID_HZ)
HARMLESS_GAP = round(0.25 * GRID_HZ)  # too short to hide a beat
CONVINCING = 0.7  # mean likeness over the window; noise reaches about 0.5
REPEATS = 0.6  # likeness of one hop
RECENT_HOPS = round(2.5 * GRID_HZ / HOP)
FADED = 0.4  # of the beats before it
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
    # The coils work and show no pulse. That starts no pause, but one that has outlasted the window goes on.
    continues_pause: bool = False


@dataclass(frozen=True, slots=True)
class _Track:
    mixture: int
    band: int
    intervals: Samples  # in steps, for each hop
    likeness: Samples
    size: float  # root mean square

    @property
    def rate(self) -> float:
        return float(np.mean(60 * GRID_HZ / self.intervals[self.likeness > REPEATS]))

    @property
    def recent_rate(self) -> float | None:
        repeats = self.likeness[-RECENT_HOPS:] > REPEATS
        if repeats.mean() < 0.6:
            return None
        return round(60 * GRID_HZ / float(np.median(self.intervals[-RECENT_HOPS:][repeats])), 2)


def read_coil_pulse(signals: Sequence[Signal], time_s: float) -> CoilPulse | None:
    """The pulse at `time_s`, from the 32 s before it. None if no signal is a coil."""
    coils = [signal for signal in signals if signal.kind is SignalKind.MI]
    if not coils:
        return None
    # Only a single coil can be the one in a FlexPock, which shares its place and its movement with the light sensor.
    worn = coils + [signal for signal in signals if signal.kind is SignalKind.PPG and len(coils) == 1][:1]
    channels = [_on_grid(signal, time_s) for signal in worn]
    usable = [signal for signal, channel in zip(worn, channels, strict=True) if not isinstance(channel, Reason)]
    all_names = "+".join(signal.name for signal in worn)
    if not usable:
        return CoilPulse(all_names, reason=next(channel for channel in channels if isinstance(channel, Reason)))
    values = np.array([channel for channel in channels if not isinstance(channel, Reason)])
    bands = split_bands(values)
    has_light = len(usable) == 2 and usable[1].kind is SignalKind.PPG
    if has_light:  # its unit is its own, so bring it to the coil's size
        scale = bands[MIDDLE, 0, -WINDOW:].std() / bands[MIDDLE, 1, -WINDOW:].std()
        values[1] *= scale
        bands[:, 1] *= scale
    weights = mixtures(values, bands)
    waves, mixed = weights @ with_slopes(bands), weights @ with_slopes(values)

    track = _choose(_pulses(waves, mixed, CONTEXT))
    if track is None or track.recent_rate is None:
        pause_s = _pause_s(waves, mixed, values)
        if pause_s is not None:
            return CoilPulse(all_names, pause_s=pause_s, reason=Reason.NO_BEATS)
    if track is None:
        shaken = _is_shaken(bands[MIDDLE])
        return CoilPulse(all_names, reason=Reason.ARTEFACT if shaken else Reason.NO_BEATS, continues_pause=not shaken)
    shares = np.abs(weights[track.mixture, : len(usable)]) * bands[track.band, :, -WINDOW:].std(axis=1)
    return CoilPulse(
        source="+".join(signal.name for signal, share in zip(usable, shares, strict=True) if share > shares.max() / 10),
        rate=round(track.rate, 2),
        recent_rate=track.recent_rate,
        pause_s=None if track.recent_rate is None else 0.0,
        quality=round(float(track.likeness.mean()), 3),
        pulse_delay_ms=_delay_ms(bands[MIDDLE], waves[MIDDLE, track.mixture], track.rate) if has_light else None,
    )


def _on_grid(signal: Signal, time_s: float) -> Samples | Reason:
    if signal.rate_hz < LOWEST_RATE_HZ:
        return Reason.RATE_TOO_LOW
    values, constant = resample(signal, time_s - CONTEXT / GRID_HZ, CONTEXT, GRID_HZ)
    missing = np.isnan(values)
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
    if not np.diff(values[-WINDOW:], 2).any():
        return Reason.FLAT_SIGNAL
    return np.asarray(values - values[-1])


def _pulses(waves: Samples, mixed: Samples, end: int) -> Iterator[_Track]:
    """The waves that repeat convincingly up to step `end` and are no harmonic of breathing, the most even first."""
    recent = waves[..., max(end - NEEDED, 0) : end].reshape(-1, min(end, NEEDED))
    rows = np.zeros((len(recent), NEEDED))
    rows[:, NEEDED - recent.shape[1] :] = recent
    intervals, likeness = track_intervals(rows)
    scores = np.maximum(likeness, 0).mean(axis=1)
    spectra: dict[int, Samples] = {}
    for row in np.argsort(-scores)[: np.count_nonzero(scores > CONVINCING)].tolist():
        band, mixture = divmod(row, len(mixed))
        if mixture not in spectra:
            spectra[mixture] = power_spectrum(mixed[mixture, :end])
        rates_hz = np.sort(GRID_HZ / intervals[row, likeness[row] > REPEATS])
        if _is_pulse_at_some_time(spectra[mixture], rates_hz):
            wave = waves[MIDDLE, mixture, end - WINDOW : end]
            yield _Track(mixture, band, intervals[row], likeness[row], float(np.sqrt(wave @ wave / WINDOW)))


def _is_pulse_at_some_time(power: Samples, rates_hz: Samples) -> bool:
    """After a step in the rate, the spectrum is judged at the rate that filled most of the window."""
    usual = rates_hz[np.abs(rates_hz / rates_hz[len(rates_hz) // 2] - 1) < 0.12]
    return is_pulse(power, float(usual[len(usual) // 5]), float(usual[-1 - len(usual) // 5]))


def _choose(tracks: Iterator[_Track]) -> _Track | None:
    best = next(tracks, None)
    if best is None:
        return None
    least = best.likeness.mean() - 0.2
    for other in tracks:
        if other.likeness.mean() < least:
            break
        ratio = best.rate / other.rate
        if abs(ratio - 1) > 0.1:
            # Steps and swaying repeat too, but are larger than the pulse. And a high band may show only a harmonic.
            is_fundamental = other.band == WIDE != best.band and abs(ratio - 2) < 0.1 and other.likeness.mean() > 0.85
            if other.size < best.size / 2 or is_fundamental:
                best = other
    return best


def _pause_s(waves: Samples, mixed: Samples, values: Samples) -> float | None:
    """Seconds since a convincing pulse faded, if the body has stayed where it was."""
    sizes = np.abs(waves[MIDDLE:])
    block = 2 * round(GRID_HZ)
    beats = np.sort(sizes.reshape(*sizes.shape[:2], -1, block).max(axis=-1))[..., -4]
    loud = sizes[..., : -HOP // 2] > FADED * beats[..., None]  # the last steps are the filter's guess
    quiet = loud[..., ::-1].argmax(axis=-1) + HOP // 2
    band, mixture = np.unravel_index(quiet.argmax(), quiet.shape)
    # The cleanest waves fall quiet together, at the last beat.
    end = CONTEXT - int(quiet[band, mixture])
    if not LEAST_PAUSE <= CONTEXT - end <= CONTEXT - WINDOW:
        return None
    before = [track for track in _pulses(waves, mixed, end) if track.band != WIDE]
    if not before or quiet[before[0].band - MIDDLE, before[0].mixture] < LEAST_PAUSE:
        return None
    earlier, since = values[:, end - WINDOW : end - block], values[:, end:].mean(axis=1)
    low, high = earlier.min(axis=1), earlier.max(axis=1)
    if np.mean(np.abs(since - (low + high) / 2) < 1.5 * (high - low)) <= 0.5:
        return None
    return (CONTEXT - end) / GRID_HZ


def _is_shaken(waves: Samples) -> bool:
    """Whether most channels are far more restless in the last 10 s than at their calmest."""
    sizes = np.sort(waves.reshape(len(waves), 8, -1).std(axis=-1))
    return bool(np.mean(waves[:, -WINDOW:].std(axis=1) > 3 * sizes[:, 1]) > 0.5)


def _delay_ms(waves: Samples, pulse: Samples, rate: float) -> float | None:
    """The lag at which the optical wave best matches the coil's, at the frequencies that the pulse has."""
    finer = 16
    coil, light, clean = fft.rfft(np.vstack((waves, pulse))[:, -WINDOW:] * np.hanning(WINDOW), 512)
    weight = np.abs(clean) ** 2
    cross = coil.conj() * light * weight
    match = fft.irfft(cross, 512 * finer)[: round(min(0.6, 0.9 * 60 / rate) * GRID_HZ * finer)] * 256 * finer
    lag = int(match.argmax())
    most = np.sqrt((np.abs(coil) ** 2 @ weight) * (np.abs(light) ** 2 @ weight))
    if not 0 < lag < len(match) - 1 or match[lag] < 0.8 * most:
        return None
    return round(1000 * lag / (GRID_HZ * finer), 1)
