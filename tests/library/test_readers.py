import gzip
import warnings
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from vitalward import read_recording
from vitalward.readers import size_limits, text_table

ECG = [0.125, -0.5, 1.25, 0.0, -0.031, 0.75]
ROWS = [(f"{index * 0.004:.3f}", str(value)) for index, value in enumerate(ECG)]
PLAIN = "time,ecg\n" + "".join(f"{time},{value}\n" for time, value in ROWS)


def read_text(folder, content, **options):
    path = folder / "night.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path, **options)


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def write_wfdb(folder, record_line, signal_lines, digital):
    (folder / "rec.hea").write_text("\n".join([record_line, *signal_lines]) + "\n")
    (folder / "rec.dat").write_bytes(np.asarray(digital, dtype="<i2").tobytes())
    return folder / "rec"


def write_edf(path, seconds=4, **options):
    ramp = np.arange(seconds * 10.0)
    signals = [
        edfio.EdfSignal(ramp, 10, label="Thorax", physical_range=(-32768, 32767)),
        edfio.EdfSignal(np.full(seconds, 80.0), 1, label="SaO2", physical_range=(-32768, 32767)),
    ]
    edfio.Edf(signals, **options).write(path)
    return path


@pytest.mark.parametrize("ending", ["", ".hea", ".dat"])
def test_wfdb_values_are_exactly_those_of_the_wfdb_library(data_dir, ending):
    recording = read_recording(data_dir / "mitdb" / f"101{ending}")
    assert [(s.name, s.kind, s.rate_hz) for s in recording.signals] == [("MLII", "ecg", 360), ("V1", "ecg", 360)]
    expected = wfdb.rdrecord(str(data_dir / "mitdb" / "101")).p_signal
    assert np.array_equal(np.column_stack([s.samples for s in recording.signals]), expected)


def test_wfdb_channels_keep_their_own_rates_and_a_two_digit_year_opens(tmp_path):
    lines = ["rec.dat 16x2 10/mV 16 0 0 0 0 ECG", "rec.dat 16 1/NU 16 0 0 0 0 Resp"]
    folder = tmp_path / "ward [3]"
    folder.mkdir()
    recording = read_recording(write_wfdb(folder, "rec 2 50 2 23:07:00 19/1/89", lines, [1, 2, 7, 3, 4, 8]))
    assert [(s.rate_hz, s.samples.tolist()) for s in recording.signals] == [(100, [0.1, 0.2, 0.3, 0.4]), (50, [7, 8])]
    assert recording.start.isoformat() == "1989-01-19T23:07:00"


def test_wfdb_record_cut_off_opens_with_a_warning(tmp_path):
    path = write_wfdb(tmp_path, "rec 1 250 1000", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [5, 6, 7])
    with pytest.warns(UserWarning, match="cut off"):
        assert read_recording(path).signals[0].samples.tolist() == [5, 6, 7]


def test_wfdb_header_without_its_samples_names_the_missing_file(tmp_path):
    path = write_wfdb(tmp_path, "rec 1 250 3", ["other.dat 16 1/mV 16 0 0 0 0 II"], [])
    with pytest.raises(ValueError, match=r"other\.dat, which is missing"):
        read_recording(path)


def test_edf_and_bdf_of_one_recording_agree(data_dir):
    edf, bdf = (read_recording(data_dir / "edf-samples" / f"short_psg.{ending}") for ending in ("edf", "bdf"))
    assert edf.start.isoformat() == bdf.start.isoformat() == "1989-04-24T16:13:00"
    assert [s.name for s in bdf.signals if s.kind != "other"] == ["Resp oro-nasal"]
    for one, other in zip(edf.signals, bdf.signals, strict=True):
        np.testing.assert_allclose(one.samples, other.samples, atol=0.01)


def test_discontinuous_edf_keeps_its_gaps(tmp_path):
    path = write_edf(tmp_path / "night.edf", annotations=[])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+7\x14\x14"))
    thorax, spo2 = read_recording(path).signals
    np.testing.assert_array_equal(thorax.samples, [*range(30), *[np.nan] * 40, *range(30, 40)])
    np.testing.assert_array_equal(spo2.samples, [80, 80, 80, *[np.nan] * 4, 80])


def test_edf_cut_off_gives_its_whole_records_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "night.edf")
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.warns(UserWarning, match="truncated|contains 3 records"):
        assert read_recording(path).signals[0].samples.tolist() == list(range(30))


@pytest.mark.parametrize("name", ["edf-samples/SC4001EC-Hypnogram.edf", "cpap/20250110_000706_EVE.edf"])
def test_edf_of_annotations_says_that_it_holds_no_signal(data_dir, name):
    with pytest.raises(ValueError, match="holds no signal"):
        read_recording(data_dir / name)


def test_bidmc_gets_its_true_rate_from_rounded_and_repeated_times(data_dir):
    signals = read_recording(data_dir / "bidmc" / "bidmc_01_Signals.csv.gz").signals
    assert {s.name: s.kind for s in signals} == {
        "RESP": "effort",
        "PLETH": "ppg",
        "V": "ecg",
        "AVR": "ecg",
        "II": "ecg",
    }
    expected = np.loadtxt(data_dir / "bidmc" / "bidmc_01_Signals.csv.gz", delimiter=",", skiprows=1)
    assert signals[4].rate_hz == 125
    assert np.array_equal(signals[4].samples, expected[:, 5])


def test_a_monitors_readings_are_not_taken_for_waveforms(data_dir):
    signals = read_recording(data_dir / "bidmc" / "bidmc_01_Numerics.csv").signals
    assert [s.kind for s in signals] == ["heart_rate", "heart_rate", "respiration_rate", "spo2"]


def test_bare_column_needs_its_rate(data_dir):
    path = data_dir / "aami-ec13" / "aami3a.csv"
    with pytest.raises(ValueError, match="pass --rate"):
        read_recording(path)
    (signal,) = read_recording(path, rate_hz=720, kinds={"column1": "ecg"}).signals
    assert (signal.kind, signal.rate_hz) == ("ecg", 720)
    assert np.array_equal(signal.samples, np.loadtxt(path))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\n\n"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("-", "\u2212"),
        PLAIN.replace("ecg", "ECG [µV]").encode("cp1252"),
        PLAIN.replace("ecg\n", "ecg\ns,mV\n"),
        "Bed 4, night 2\nRate,250\n\n" + PLAIN,
        "# " + PLAIN,
        table("time,ecg", *zip(*ROWS[::-1], strict=True)),
        table("time,ecg", *zip(*(ROWS[:4] + ROWS[2:]), strict=True)),
        table("ecg,time_ms", ECG, range(0, 24, 4)),
        table("time,ecg", ["23:59:59.992", "23:59:59.996", *(f"00:00:00.{ms:03d}" for ms in (0, 4, 8, 12))], ECG),
    ],
)
def test_csv_reads_the_same_however_it_was_saved(tmp_path, content):
    (signal,) = read_text(tmp_path, content).signals
    assert (signal.kind, signal.rate_hz, signal.samples.tolist()) == ("ecg", 250, ECG)


@pytest.mark.parametrize(
    "times",
    [
        range(1766100000, 1766100003),
        range(1766100000000, 1766100003000, 1000),
        [f"2025-12-19T00:20:0{second}+01:00" for second in range(3)],
    ],
)
def test_dated_times_give_the_start(tmp_path, times):
    recording = read_text(tmp_path, table("timestamp,SpO2", times, [97, 96, 80]))
    assert (recording.start, recording.signals[0].rate_hz) == (datetime(2025, 12, 18, 23, 20, tzinfo=UTC), 1)


def test_numbers_are_read_exactly(tmp_path):
    counts = [20_000_000 + 3.125 * step for step in range(5)] + np.random.default_rng(0).normal(size=500).tolist()
    (coil,) = read_text(tmp_path, table("coil1", counts), rate_hz=100).signals
    assert (coil.kind, coil.samples.tolist()) == ("mi", counts)


def test_a_column_filled_once_a_second_is_a_slow_channel(tmp_path):
    spo2 = [97 - row // 100 if row % 100 == 25 else "" for row in range(600)]
    _, slow = read_text(tmp_path, table("ecg,SpO2", range(600), spo2), rate_hz=100).signals
    assert (slow.rate_hz, slow.start_s, slow.samples.tolist()) == (1, 0.25, [97, 96, 95, 94, 93, 92])


def test_a_rate_that_contradicts_the_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="states its own sampling rate"):
        read_recording(write_edf(tmp_path / "night.edf"), rate_hz=250)


def test_one_odd_column_leaves_the_others(tmp_path):
    with pytest.warns(UserWarning, match="'note' holds text"):
        signals = read_text(tmp_path, table("t,note,hr,gyro", [0, 1], ["up", "down"], [60, 61], [1, 2])).signals
    assert [(s.name, s.kind) for s in signals] == [("hr", "heart_rate"), ("gyro", "other")]


def test_a_spoilt_cell_is_missing_and_its_line_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'lead off' on line 4"):
        (signal,) = read_text(tmp_path, PLAIN.replace("1.25", "lead off")).signals
    np.testing.assert_array_equal(signal.samples, [0.125, -0.5, np.nan, 0.0, -0.031, 0.75])


def test_gzip_cut_off_gives_its_whole_rows(tmp_path):
    with pytest.warns(UserWarning, match="cut off"):
        (signal,) = read_text(tmp_path, gzip.compress(table("ecg", range(5000)).encode())[:-900], rate_hz=250).signals
    assert len(signal.samples) > 4000
    assert signal.samples.tolist() == list(range(len(signal.samples)))


@pytest.mark.parametrize(
    ("content", "kinds"),
    [
        ("RR [ms]\n800\n1200\n500\n", None),
        ("beat_time_s\n0\n0.8\n2.0\n2.5\n", None),
        ("0.8\n1.2\n0.5\n", {"column1": "rr_interval"}),
    ],
)
def test_a_list_of_beats_becomes_intervals_at_their_ends(tmp_path, content, kinds):
    (signal,) = read_text(tmp_path, content, kinds=kinds).signals
    present = np.flatnonzero(np.isfinite(signal.samples))
    assert (signal.kind, signal.samples[present].tolist()) == ("rr_interval", [800, 1200, 500])
    assert (present / signal.rate_hz).tolist() == [0.8, 2.0, 2.5]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "no rows of numbers"),
        (b"PK\x03\x04\x00\x00", {}, "not a WFDB, EDF, BDF or CSV file"),
        (PLAIN + "0.000,9\n0.004,9\n", {}, "backwards on line 8"),
        (PLAIN + "0.024,1,2\n", {}, "line 8"),
        (PLAIN + "0.024,1,2,3,4\n", {}, "line 8"),
        (PLAIN + "99999999,1\n", {}, "the limit is 250,000,000"),
        ('t,coil\n0,"20,125"\n1,"20,250"\n', {}, "decimals or thousands"),
        (PLAIN, {"kinds": {"ekg": "ecg"}}, "the file has 'ecg'"),
        (PLAIN, {"kinds": {"ecg": "heart"}}, "not a signal kind"),
        (PLAIN, {"rate_hz": 0}, "above 0 Hz"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_text(tmp_path, content, **options)


def test_files_over_the_size_limits_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text_table, "MAX_TEXT_BYTES", 2**20)
    monkeypatch.setattr(size_limits, "MAX_SAMPLES", 40)
    with pytest.raises(ValueError, match="over 1 MiB"):
        read_text(tmp_path, gzip.compress(b"0\n" * 2**20), rate_hz=250)
    with pytest.raises(ValueError, match="the limit is 40"):
        read_recording(write_edf(tmp_path / "night.edf"))


@given(
    rate_hz=st.sampled_from([1, 32, 125, 129.7, 256, 360, 999.99]),
    digits=st.integers(2, 6),
    gap_at=st.integers(300, 2700),
    gap_s=st.sampled_from([0, 2, 30]),
)
def test_rate_and_gap_survive_rounded_times(tmp_path, rate_hz, digits, gap_at, gap_s):
    positions = np.arange(3000)
    positions[gap_at:] += round(gap_s * rate_hz)
    (signal,) = read_text(tmp_path, table("time,x", np.round(positions / rate_hz, digits), range(3000))).signals
    present = np.flatnonzero(np.isfinite(signal.samples))
    assert signal.samples[present].tolist() == list(range(3000))
    assert np.count_nonzero(np.diff(present) > 1) == (gap_s > 0)
    # A sample after a gap goes to the nearest place on the grid.
    np.testing.assert_allclose(present / signal.rate_hz, positions / rate_hz, atol=2 * 10**-digits + 0.5 / rate_hz)
    assert signal.rate_hz == pytest.approx(rate_hz, rel=1e-3)


@settings(max_examples=20)
@pytest.mark.parametrize("name", ["night.csv", "night.edf", "rec.hea"])
@given(damage=st.lists(st.tuples(st.floats(0, 0.999), st.sampled_from(b'09-+.,:; "\n\0eX\xff')), max_size=6))
def test_a_damaged_file_opens_or_raises_value_error(tmp_path, name, damage):
    (tmp_path / "night.csv").write_text(PLAIN)
    write_edf(tmp_path / "night.edf", annotations=[])
    write_wfdb(tmp_path, "rec 1 250 3 23:07:00 19/1/1989", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [5, 6, 7])
    content = bytearray((tmp_path / name).read_bytes())
    for place, byte in damage:
        content[int(place * len(content))] = byte
    (tmp_path / name).write_bytes(content)
    with warnings.catch_warnings(action="ignore"):
        try:
            assert any(len(signal.samples) for signal in read_recording(tmp_path / name).signals)
        except ValueError as error:
            assert name in str(error)
