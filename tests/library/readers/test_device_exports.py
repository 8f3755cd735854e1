"""The files of Polar Sensor Logger, OpenSignals and Empatica E4."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.library.readers.recording_files import (
    BITALINO,
    PHONE_START,
    POLAR_ECG,
    opensignals,
    polar,
    present,
    read_text,
    table,
    write_zip,
)
from vitalward import measure_vitals, read_recording

PACKET = 73


def packet_times_s(rate_hz, count, jitter_s=0.0, seed=0):
    """As the app writes them: the sensor stamps a packet's last sample, and the rest are counted back at 130 Hz."""
    lasts_s = (np.arange(count) * PACKET + PACKET - 1) / rate_hz
    lasts_s += np.random.default_rng(seed).uniform(-jitter_s, jitter_s, count)
    return lasts_s[:, None] - np.arange(PACKET)[::-1] / 130


@pytest.mark.parametrize(
    ("name", "start", "channels", "per_unit"),
    [
        ("ACC", "11:39:36.978", [("acceleration", "g")] * 3, 1000),
        ("PPG", "11:39:36.029", [*[("ppg", "")] * 3, ("other", "")], 1),
    ],
)
def test_polar_samples_take_their_rate_from_the_sensor_and_their_start_from_the_phone(
    data_dir, name, start, channels, per_unit
):
    path = data_dir / "exports" / f"Polar_Sense_{name}.txt"
    rows = [[int(cell) for cell in line.split(";")[1:] if cell] for line in path.read_text().splitlines()[1:]]
    recording = read_recording(path)
    assert recording.start == datetime.fromisoformat(f"2022-04-25T{start}")
    assert [(s.kind, s.unit) for s in recording.signals] == channels
    for index, signal in enumerate(recording.signals, 1):
        assert signal.rate_hz == pytest.approx((len(rows) - 1) * 1e9 / (rows[-1][0] - rows[0][0]), rel=1e-6)
        assert signal.samples.tolist() == [row[index] / per_unit for row in rows]


@settings(max_examples=25)
@given(
    rate_hz=st.floats(128, 131),
    jitter_s=st.sampled_from([0, 0.004, 0.03]),
    lost=st.sets(st.integers(1, 58), max_size=4),
    swapped=st.sets(st.integers(1, 50), max_size=3),
    repeated=st.sets(st.integers(0, 50), max_size=3),
    seed=st.integers(0, 99),
)
def test_polar_packets_that_overlap_come_late_twice_or_never_keep_their_order_and_times(
    tmp_path, rate_hz, jitter_s, lost, swapped, repeated, seed
):
    times_s, values = packet_times_s(rate_hz, 60, jitter_s, seed), np.arange(60 * PACKET).reshape(60, PACKET)
    kept = [packet for packet in range(60) if packet not in lost]
    sent = kept.copy()
    for place in swapped:
        sent[place : place + 2] = sent[place : place + 2][::-1]
    for place in repeated:
        sent.insert(place + 3, sent[place])
    (signal,) = read_text(tmp_path, polar(POLAR_ECG, times_s[sent].ravel(), values[sent].ravel())).signals
    found_s, samples = present(signal)
    assert (signal.kind, signal.unit, samples) == ("ecg", "uV", values[kept].ravel().tolist())
    assert np.count_nonzero(np.diff(found_s) > 1.5 / rate_hz) == np.count_nonzero(np.diff(kept) > 1)
    np.testing.assert_allclose(found_s, values[kept].ravel() / rate_hz, atol=0.03 + 4 * jitter_s)


def test_a_rate_that_wanders_from_128_to_131_does_not_drift(tmp_path):
    times_s = np.cumsum(np.append(0, 1 / np.linspace(128, 131, 60_000)))
    content = table("time,ecg", times_s.round(6), times_s.round(6))  # each sample's value is its own time
    with pytest.warns(UserWarning, match="rate wanders"):
        (signal,) = read_text(tmp_path, content).signals
    assert np.abs(signal.samples - np.arange(len(signal.samples)) / signal.rate_hz).max() < 0.02


@pytest.mark.parametrize("jump_years", [-7, 7])
def test_a_sensor_clock_that_jumps_by_years_is_bridged_by_the_phone(tmp_path, jump_years):
    times_s = np.append(np.arange(260), np.arange(13_000, 13_260)) / 130
    sensor_s = times_s + (times_s > 50) * jump_years * 365 * 86_400
    recording = read_text(tmp_path, polar(POLAR_ECG, times_s, range(520), sensor_s=sensor_s))
    found_s, samples = present(recording.signals[0])
    assert (recording.start, samples) == (PHONE_START, list(range(520)))
    np.testing.assert_allclose(found_s, times_s, atol=0.005)


def test_polar_intervals_that_arrived_together_are_all_kept(tmp_path):
    content = polar("Phone timestamp;RR-interval [ms]", [0, 1, 1, 2, 3], [900, 500, 500, 1010, 990])
    (signal,) = read_text(tmp_path, content).signals
    assert (signal.kind, present(signal)[1]) == ("rr_interval", [900, 500, 500, 1010, 990])


def test_polar_pulse_intervals_that_the_sensor_blocks_are_left_out(tmp_path):
    header = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]"
    content = polar(header, [0, 1, 2], [900, 400, 950], [5, 30, 5], [0, 1, 0], [1] * 3, [1] * 3, [66] * 3)
    assert present(read_text(tmp_path, content).signals[0])[1] == [900, 950]


def test_polar_heart_rate_rows_may_be_shorter_than_their_header(tmp_path):
    header = "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];"
    content = polar(header, [0, 0.994, 2.03, 3.0], [90, 91, "92;12,1", "93;13,0;14"])
    assert [(s.kind, present(s)[1]) for s in read_text(tmp_path, content).signals] == [
        ("heart_rate", [90, 91, 92, 93]),
        ("other", [12.1, 13]),
        ("other", [14]),
    ]


def test_polar_magnetometer_is_not_taken_for_acceleration(tmp_path):
    content = polar("Phone timestamp;sensor timestamp [ns];X [G];Y [G];Z [G]", [0, 0.02], [0, 0], [1, 1], [0, 0])
    assert {signal.kind for signal in read_text(tmp_path, content).signals} == {"other"}


def test_opensignals_sample_is_an_ecg_in_millivolts(data_dir):
    path = data_dir / "exports" / "SampleECG.txt"
    recording = read_recording(path)
    (signal,) = recording.signals
    assert (signal.name, signal.kind, signal.rate_hz, signal.unit) == ("A2", "ecg", 1000, "mV")
    assert recording.start.isoformat(timespec="seconds") == "2016-06-11T07:03:47"
    # The data sheet's transfer function.
    np.testing.assert_allclose(signal.samples, (np.loadtxt(path)[:, 5] / 1024 - 0.5) * 3.3 / 1100 * 1000)


def test_opensignals_devices_with_different_leading_columns_are_read_by_the_header(tmp_path):
    plux = {"column": ["nSeq", "DI", "CH1", "belly", "CH3"], "label": ["CH1", "belly", "CH3"], "resolution": [16] * 3}
    rows = [[row, 0, 7, 100 + row, 49_152, row, 1, 1, 0, 0, 256] for row in range(3)]
    recording = read_text(tmp_path, opensignals(rows, plux | {"sensor": ["EDA", "RESPIRATION", "ECG"]}, BITALINO))
    assert recording.start.isoformat() == "2026-03-01T07:03:04.500000"
    assert [(s.name, s.kind, s.samples.tolist()) for s in recording.signals] == [
        ("CH1", "other", [7, 7, 7]),
        ("belly", "effort", [100, 101, 102]),
        ("CH3", "ecg", [0.75] * 3),
        ("A2", "ecg", [-0.75] * 3),
    ]


@settings(max_examples=20)
@given(first=st.integers(0, 15), lost=st.sets(st.integers(1, 98), max_size=14))
def test_opensignals_counter_shows_lost_samples_as_gaps(tmp_path, first, lost):
    kept = [row for row in range(100) if row not in lost]
    rows = [[(first + row) % 16, 1, 1, 0, 0, row] for row in kept]
    found_s, samples = present(read_text(tmp_path, opensignals(rows, BITALINO | {"sensor": ["RAW"]})).signals[0])
    assert (samples, (found_s * 100).round().tolist()) == (kept, kept)


def test_empatica_pulse_wave_has_its_start_and_rate(data_dir):
    recording = read_recording(data_dir / "exports" / "BVP.csv")
    (signal,) = recording.signals
    assert (recording.start, signal.kind, signal.rate_hz) == (datetime(2019, 6, 11, 19, 3, 45, tzinfo=UTC), "ppg", 64)
    assert np.array_equal(signal.samples, np.loadtxt(data_dir / "exports" / "BVP.csv")[2:])


def test_empatica_intervals_lie_at_their_own_times(data_dir):
    ends_s, intervals_s = np.loadtxt(data_dir / "exports" / "IBI.csv", delimiter=",", skiprows=1).T
    recording = read_recording(data_dir / "exports" / "IBI.csv")
    found_s, samples = present(recording.signals[0])
    assert (recording.start.timestamp(), recording.signals[0].unit) == (1_560_279_825, "ms")
    np.testing.assert_allclose(samples, intervals_s * 1000)
    np.testing.assert_allclose(found_s, ends_s, atol=0.051)


@pytest.mark.parametrize("style", ["empatica", "list"])
def test_skipped_beats_give_no_successive_difference_across_the_break(tmp_path, style):
    # Steady runs at two levels, with a beat skipped between them: only across a break do two intervals differ.
    intervals_s = np.repeat(np.tile([0.8, 0.9], 6), 40)
    rows = [
        (end_s, interval_s, beat % 40 == 0)
        for beat, (end_s, interval_s) in enumerate(zip(intervals_s.cumsum(), intervals_s, strict=True))
    ]
    content = {
        "empatica": "1766100000.000000, IBI\n"
        + "".join(f"{end_s:.6f},{s}\n" for end_s, s, skipped in rows if not skipped),
        "list": table("RR", ["NaN" if skipped else s for _, s, skipped in rows]),
    }[style]
    vitals = measure_vitals(read_text(tmp_path, content).signals)
    rmssd, sdnn = (
        [v.value for v in vitals if v.metric == metric and v.value is not None] for metric in ("rmssd", "sdnn")
    )
    assert max(rmssd) < 0.01 and min(sdnn) > 40


def test_empatica_session_in_its_zip_is_one_recording(tmp_path):
    files = {
        "ACC.csv": "1766100000.00, 1766100000.00, 1766100000.00\n32.000000, 32.000000, 32.000000\n0,-32,64\n",
        "BVP.csv": "1766100000.00\n64.000000\n-0.00\n5.5\n",
        "HR.csv": "1766100010.000000\n1.000000\n64.00\n",
        "IBI.csv": "",
        "TEMP.csv": "1766100000.000000\n4.000000\n33.1\n",
        "tags.csv": "1766100005.12\n",
        "info.txt": "The unit in ACC.csv is 1/64g.",
    }
    with pytest.warns(UserWarning, match="from the wrist") as remarks:
        recording = read_recording(write_zip(tmp_path / "session.zip", files))
    assert len(remarks) == 1
    assert recording.start.timestamp() == 1_766_100_000
    assert [(s.name, s.kind, s.rate_hz, s.start_s, s.unit, s.samples.tolist()) for s in recording.signals] == [
        ("ACC x", "acceleration", 32, 0, "g", [0]),
        ("ACC y", "acceleration", 32, 0, "g", [-0.5]),
        ("ACC z", "acceleration", 32, 0, "g", [1]),
        ("BVP", "ppg", 64, 0, "", [0, 5.5]),
        ("TEMP", "other", 4, 0, "degC", [33.1]),
        ("HR", "heart_rate", 1, 10, "bpm", [64]),
    ]


@pytest.mark.parametrize("name", ["BVP.csv", "IBI.csv", "Polar_Sense_PPG.txt", "SampleECG.txt"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.rstrip().encode("utf-8-sig")),
        lambda text: "Monday night\n\n" + text.replace("\n", "\n\n", 9),
        lambda text: text.replace("\t", ";") if "{" in text else text.replace(",", ";").replace(".", ","),
    ],
    ids=["windows", "gzip", "title", "spreadsheet"],
)
def test_export_that_was_saved_again_reads_the_same(tmp_path, data_dir, name, resave):
    text = "".join((data_dir / "exports" / name).read_text().splitlines(keepends=True)[:200])
    clean, saved = read_text(tmp_path, text), read_text(tmp_path, resave(text))
    assert saved.start == clean.start
    for one, other in zip(clean.signals, saved.signals, strict=True):
        assert (one.name, one.kind, one.rate_hz, one.unit) == (other.name, other.kind, other.rate_hz, other.unit)
        np.testing.assert_array_equal(one.samples, other.samples)
