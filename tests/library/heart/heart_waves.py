"""ECG and PPG made of Gaussian waves at given beat times: a truth that owes nothing to the product's simulator."""

import numpy as np

from vitalward import Signal


def beats_at(*stages, first_s=0.4):
    """Beat times for stages of (seconds, beats a minute). An interval has the rate in force when it begins."""
    beats, time_s, end_s = [], first_s, 0.0
    for seconds, rate in stages:
        end_s += seconds
        while rate and time_s < end_s:
            beats.append(time_s)
            time_s += 60 / rate
        time_s = max(time_s, end_s)
    return np.array(beats)


def bumps(centres_s, width_s, height, seconds, rate_hz):
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    samples = np.zeros(len(times_s))
    for centre_s, own_height in zip(centres_s, np.broadcast_to(height, len(centres_s)), strict=True):
        near = slice(*np.searchsorted(times_s, (centre_s - 6 * width_s, centre_s + 6 * width_s)))
        samples[near] += own_height * np.exp(-0.5 * ((times_s[near] - centre_s) / width_s) ** 2)
    return samples


def ecg(beats_s, seconds, rate_hz=250.0, *, noise=0.01, height=1.0, qrs_s=0.012, t_wave=0.3, name="ecg", seed=0):
    samples = bumps(beats_s, qrs_s, height, seconds, rate_hz)
    samples += bumps(beats_s + 0.24, 0.04, t_wave * height, seconds, rate_hz)
    samples += bumps(beats_s - 0.16, 0.025, 0.12 * height, seconds, rate_hz)
    return Signal(name, "ecg", rate_hz, samples + np.random.default_rng(seed).normal(0, noise, len(samples)))


def ppg(beats_s, seconds, rate_hz=100.0, *, noise=0.005, dicrotic=0.35):
    samples = bumps(beats_s + 0.3, 0.08, 1.0, seconds, rate_hz) + bumps(beats_s + 0.55, 0.1, dicrotic, seconds, rate_hz)
    return Signal("ppg", "ppg", rate_hz, samples + np.random.default_rng(1).normal(0, noise, len(samples)))


def belt(seconds, *, per_minute=15.0, pauses=(), rate_hz=25.0):
    """A belt that rests at the end of a breath through each pause of (start, length)."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    breathing = np.ones(len(times_s))
    for start_s, length_s in pauses:
        breathing[(times_s >= start_s) & (times_s < start_s + length_s)] = 0
    samples = -np.cos(2 * np.pi * np.cumsum(breathing * per_minute) / 60 / rate_hz)
    return Signal("thorax", "effort", rate_hz, samples + np.random.default_rng(2).normal(0, 0.005, len(samples)))


def replaced(signal, from_s, to_s, values):
    samples = signal.samples.copy()
    span = slice(signal.index_at(from_s), signal.index_at(to_s))
    samples[span] = values[span] if np.ndim(values) else values
    return Signal(signal.name, signal.kind, signal.rate_hz, samples)


def intervals(beats_s, seconds, *, per_s=1000):
    """What a chest strap reports: each interval at about its end, and NaN between."""
    samples = np.full(round(seconds * 10), np.nan)
    samples[(beats_s[1:] * 10).astype(int)] = np.diff(beats_s) * per_s
    return Signal("rr", "rr_interval", 10, samples)
