"""CSV as people save it."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.library.readers.recording_files import ECG, PLAIN, ROWS, present, read_text, table
from vitalward import read_recording
from vitalward.readers import packing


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
        PLAIN.replace("\n", "\r"),
        "Recorded 2026-03-01 22:00:00\n2026-03-01\n250\n" + PLAIN,
        PLAIN + ",\n,\n",
        PLAIN.replace("time,ecg", '"Zeit (s)","EKG (mV)"'),
        "Sample rate: 250 Hz\n" + table("ECG", ECG),
        table("Time (milliseconds),ecg", range(0, 24, 4), ECG),
        table("when,ecg", [f"11:00:00.{ms:03d} PM" for ms in range(0, 24, 4)], ECG),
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
        ("time,rr\n0,\n800,800\n2000,1200\n2500,500\n", None),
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
        (b"PK\x03\x04\x00\x00", {}, "cannot be unzipped"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a WFDB, EDF, BDF or CSV file"),
        (PLAIN + '0.024,"1\n0.028,2\n', {}, "not closed on line 8"),
        (table("time,ecg", range(0, 24, 4), ECG), {}, "pass --unit 'time=ms'"),
        ("812\n790\n805\n", {}, "pass --kind 'column1=rr_interval'"),
        ("0,5.5\n4,6.5\n8,7.5\n", {}, "pass --kind 'column1=time'"),
        ("time,SpO2\n0,97\n1000,96\n2000,96\n", {}, "pass --unit 'time=ms'"),
        (PLAIN, {"units": {"time": "weeks"}}, "not a unit of time"),
        (PLAIN, {"decimal": ";"}, "point or comma"),
        (PLAIN + "0.000,9\n0.004,9\n", {}, "backwards on line 8"),
        (PLAIN + "0.024,1,2\n", {}, "line 8"),
        (PLAIN + "0.024,1,2,3,4\n", {}, "line 8"),
        (PLAIN + "99999999,1\n", {}, "the limit is 250,000,000"),
        ('t,coil\n0,"20,125"\n1,"20,250"\n', {}, "decimals or thousands: pass --decimal"),
        (PLAIN, {"kinds": {"ekg": "ecg"}}, "the file has 'ecg'"),
        (PLAIN, {"kinds": {"ecg": "heart"}}, "not a signal kind"),
        (PLAIN, {"rate_hz": 0}, "above 0 Hz"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_text(tmp_path, content, **options)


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


def test_every_bidmc_file_has_its_rate_or_holds_no_signal(data_dir):
    records = [path.name.removesuffix("_Numerics.csv") for path in data_dir.glob("bidmc/*_Numerics.csv")]
    assert len(records) == 26
    for record in records:
        waves = read_recording(data_dir / "bidmc" / f"{record}_Signals.csv.gz").signals
        assert {(s.rate_hz, len(s.samples)) for s in waves} == {(125, 60_001)}
        assert {s.kind for s in waves if s.name not in ("ABP", "CVP")} == {"ecg", "ppg", "effort"}
        readings = read_recording(data_dir / "bidmc" / f"{record}_Numerics.csv").signals
        assert [(s.kind, s.rate_hz) for s in readings] == [
            (k, 1) for k in ("heart_rate", "heart_rate", "respiration_rate", "spo2")
        ]
        with pytest.raises(ValueError, match="holds no signal"):
            read_recording(data_dir / "bidmc" / f"{record}_Breaths.csv")


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Time", "%d.%m.%Y %H:%M:%S"),
        ("Time", "%m/%d/%Y %I:%M:%S %p"),
        ("Time", "%H:%M:%S %d/%m/%Y"),
        ("Time", "%d %b %Y %H:%M:%S"),
        ("Time", "%b %d, %Y %H:%M:%S"),
        ("Time", "%Y/%m/%d %H:%M:%S"),
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Datum;Uhrzeit", "%Y-%m-%d;%H:%M:%S"),
    ],
)
def test_dates_in_any_spelling_give_one_night_across_midnight(tmp_path, header, spelling):
    start = datetime.fromisoformat("2026-03-01T23:59:52")
    rows = [f"{start + timedelta(seconds=4 * row):{spelling}};{90 + row}\n" for row in range(5)]
    recording = read_text(tmp_path, "".join([f"{header};SpO2\n", *rows]))
    (signal,) = recording.signals
    assert (recording.start, signal.rate_hz, signal.samples.tolist()) == (start, 0.25, [90, 91, 92, 93, 94])


def test_a_date_that_may_be_either_way_round_is_not_guessed(tmp_path):
    with pytest.warns(UserWarning, match="day or month first.*pass --start"):
        assert (
            read_text(tmp_path, table("time,hr", [f"01/02/2026 23:00:0{s}" for s in range(3)], [60] * 3)).start is None
        )


@pytest.mark.parametrize(
    ("before", "after"), [("2026-03-29T01:59", "2026-03-29T03:00"), ("2026-10-25T02:59", "2026-10-25T02:00")]
)
def test_a_change_of_clocks_is_neither_a_gap_nor_an_overlap(tmp_path, before, after):
    times = [f"{before}:58", f"{before}:59", f"{after}:00", f"{after}:01"]
    with pytest.warns(UserWarning, match="clocks changed"):
        recording = read_text(tmp_path, table("time,hr", times, [60, 61, 62, 63]))
    assert (recording.start.isoformat(), recording.signals[0].samples.tolist()) == (times[0], [60, 61, 62, 63])


@pytest.mark.parametrize(
    ("content", "options", "samples"),
    [
        (table("time,ecg", range(0, 24, 4), ECG), {"units": {"Time": "ms"}}, ECG),
        (table("n,ecg", range(0, 24, 4), ECG), {"kinds": {"n": "time"}, "units": {"n": "ms"}}, ECG),
        ("ecg;x\n20,125;1\n20,250;1\n", {"decimal": "comma", "rate_hz": 250}, [20.125, 20.25]),
        ("ecg;x\n20,125;1\n20,250;1\n", {"decimal": "point", "rate_hz": 250}, [20125, 20250]),
    ],
)
def test_the_option_that_a_message_names_settles_the_doubt(tmp_path, content, options, samples):
    signal = read_text(tmp_path, content, **options).signals[0]
    assert (signal.rate_hz, signal.samples.tolist()) == (250, samples)


def test_times_too_uneven_for_a_rate_still_date_the_recording(tmp_path):
    steps_s = np.random.default_rng(0).choice([0.004, 0.004, 0.008], 400)
    content = table("timestamp,ecg", 1_766_100_000 + np.cumsum(steps_s) - steps_s[0], range(400))
    with pytest.raises(ValueError, match=r"unevenly spaced times, 1\d\d.* pass --rate"):
        read_text(tmp_path, content)
    assert read_text(tmp_path, content, rate_hz=250).start.timestamp() == 1_766_100_000


def test_times_of_arrival_that_jitter_do_not_shuffle_the_samples(tmp_path):
    times_s = (np.arange(2000) / 250 + np.random.default_rng(0).normal(0, 0.003, 2000)).round(4)
    (signal,) = read_text(tmp_path, table("time,ecg", times_s, range(2000))).signals
    assert (signal.rate_hz, signal.samples.tolist()) == (pytest.approx(250, rel=0.002), list(range(2000)))


def test_a_recording_may_open_with_seconds_of_missing_samples(tmp_path):
    for header in ("", "ecg,belt"):
        signals = read_text(tmp_path, table(header, *[["NaN"] * 1000 + ECG] * 2), rate_hz=250).signals
        np.testing.assert_array_equal([signal.samples for signal in signals], [[np.nan] * 1000 + ECG] * 2)


def test_seconds_in_the_first_of_two_bare_columns_are_the_time(tmp_path):
    with pytest.warns(UserWarning, match="first column is taken as the time"):
        (signal,) = read_text(tmp_path, PLAIN.removeprefix("time,ecg\n")).signals
    assert (signal.rate_hz, signal.samples.tolist()) == (250, ECG)


@pytest.mark.parametrize(("ending", "remark"), [("Total,1.594\n", "after its last sample"), ("0.02", "cut off")])
def test_a_total_or_half_a_row_at_the_end_is_no_sample(tmp_path, ending, remark):
    with pytest.warns(UserWarning, match=remark):
        assert read_text(tmp_path, PLAIN + ending, rate_hz=250).signals[0].samples.tolist() == ECG


def test_one_spoilt_time_does_not_cost_the_night(tmp_path):
    times = [1_766_100_000 + second if second != 200 else 17_661 for second in range(400)]
    with pytest.warns(UserWarning, match="line 202"):
        recording = read_text(tmp_path, table("time,hr", times, [60] * 400))
    assert recording.start.timestamp() == times[0]
    assert present(recording.signals[0])[0].tolist() == [second for second in range(400) if second != 200]


def test_intervals_beside_other_columns_or_in_a_file_named_for_them(tmp_path):
    intervals, rate = read_text(tmp_path, table("HR,RR", [75, 50, 120], [0.8, 1.2, 0.5])).signals
    assert (present(intervals)[1], rate.kind, present(rate)[1]) == ([800, 1200, 500], "heart_rate", [75, 50, 120])
    (tmp_path / "monday_rr.txt").write_text("800\n1200\n500\n")
    assert present(read_recording(tmp_path / "monday_rr.txt").signals[0])[1] == [800, 1200, 500]


@given(
    values=st.lists(
        st.tuples(*[st.none() | st.floats(-1e7, 1e7).map(lambda x: round(x, 4))] * 2), min_size=8, max_size=80
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Müller, bed 4", ""]]),
    blank_at=st.integers(0, 80),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_any_table_reads_back_exactly_across_the_seams_of_its_blocks(
    tmp_path, monkeypatch, values, marks, encoding, line_end, title, blank_at, pack
):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 601)
    rows = [
        [f"{row / 100:.2f}", *("" if x is None else f"{x:.4f}" for x in pair), "7"] for row, pair in enumerate(values)
    ]
    lines = [marks[0].join(cells).replace(".", marks[1]) for cells in [["time", "ECG [µV]", "belt", "n"], *rows]]
    lines.insert(blank_at, "")
    signals = read_text(tmp_path, pack(line_end.join([*title, *lines]).encode(encoding))).signals
    assert [(s.kind, s.unit) for s in signals] == [("ecg", "uV"), ("effort", ""), ("other", "")]
    for signal, column in zip(signals, zip(*values, strict=True), strict=False):
        times_s, samples = present(signal)
        assert samples == [x for x in column if x is not None]
        np.testing.assert_allclose(times_s, [row / 100 for row, x in enumerate(column) if x is not None], atol=1e-9)
