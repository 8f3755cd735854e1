"""WFDB, EDF and BDF; packed files; kinds and units."""

import gzip
import warnings
from datetime import date, time

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb

from tests.library.readers.recording_files import ECG, PLAIN, read_text, table, write_edf, write_wfdb, write_zip
from vitalward import read_recording
from vitalward.readers import size_limits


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


def test_wfdb_header_that_was_saved_as_utf_16_reads_the_same(tmp_path):
    path = write_wfdb(tmp_path, "rec 1 250 3", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [5, 6, 7]).with_suffix(".hea")
    path.write_text(path.read_text(), "utf-16")
    assert [(s.name, s.samples.tolist()) for s in read_recording(path).signals] == [("II", [5, 6, 7])]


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


def test_discontinuous_bdf_keeps_its_gaps(tmp_path):
    thorax = edfio.BdfSignal(np.arange(40.0), 10, label="Thorax", physical_range=(-(2**23), 2**23 - 1))
    content = edfio.Bdf([thorax], annotations=[]).to_bytes()
    (tmp_path / "night.bdf").write_bytes(content.replace(b"BDF+C", b"BDF+D").replace(b"+3\x14\x14", b"+7\x14\x14"))
    (thorax,) = read_recording(tmp_path / "night.bdf").signals
    np.testing.assert_array_equal(thorax.samples, [*range(30), *[np.nan] * 40, *range(30, 40)])


def test_edf_cut_off_gives_its_whole_records_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "night.edf")
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.warns(UserWarning, match="night.edf is cut off"):
        assert read_recording(path).signals[0].samples.tolist() == list(range(30))


def test_a_rate_that_contradicts_the_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="states its own sampling rate"):
        read_recording(write_edf(tmp_path / "night.edf"), rate_hz=250)


def test_every_edf_sample_agrees_with_pyedflib_or_says_that_it_holds_no_signal(data_dir):
    paths = [*data_dir.glob("edf-samples/*.?df"), *data_dir.glob("cpap/*.edf")]
    assert len(paths) == 11
    for path in paths:
        if "Hypnogram" in path.name or "EVE" in path.name:
            with pytest.raises(ValueError, match="holds no signal"):
                read_recording(path)
            continue
        recording = read_recording(path)
        with pyedflib.EdfReader(str(path)) as peer:
            # Its getStartdatetime takes the fraction of a second, which is in units of 100 ns, for a tenth of that.
            start = peer.getStartdatetime().replace(microsecond=round(peer.starttime_subsecond / 10))
            assert recording.start == start
            assert len(recording.signals) == peer.signals_in_file
            for index, signal in enumerate(recording.signals):
                assert (signal.rate_hz, signal.unit) == (
                    peer.getSampleFrequency(index),
                    peer.getPhysicalDimension(index),
                )
                assert np.allclose(signal.samples, peer.readSignal(index))
        assert ("airflow" in [signal.kind for signal in recording.signals]) == (not path.name.startswith("test"))


def test_edf_with_records_of_no_length_holds_no_signal(tmp_path):
    content = bytearray(write_edf(tmp_path / "night.edf").read_bytes())
    content[244:252] = b"0       "
    with pytest.raises(ValueError, match="holds no signal"):
        read_text(tmp_path, bytes(content))


def test_edf_past_the_limit_keeps_the_channels_that_are_analysed(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_SAMPLES", 100)
    edfio.Edf([edfio.EdfSignal(np.arange(80.0), 10, label=name) for name in ("EEG C3", "Flow")]).write(
        tmp_path / "a.edf"
    )
    with pytest.warns(UserWarning, match="left out: 'EEG C3'"):
        assert [signal.name for signal in read_recording(tmp_path / "a.edf").signals] == ["Flow"]


def gzipped(path):
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return path.with_name(f"{path.name}.gz")


def test_gzipped_edf_opens_whatever_its_name(tmp_path):
    path = gzipped(write_edf(tmp_path / "night.edf"))
    assert read_recording(path).signals[0].samples.tolist() == list(range(40))
    assert read_recording(path.rename(tmp_path / "download")).signals[1].samples.tolist() == [80] * 4


@pytest.mark.parametrize(
    ("packed", "named"), [(["rec.dat"], "rec"), (["rec.dat"], "rec.dat.gz"), (["rec.hea", "rec.dat"], "rec.hea.gz")]
)
def test_gzipped_wfdb_opens(tmp_path, packed, named):
    write_wfdb(tmp_path, "rec 1 250 3", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [5, 6, 7])
    for name in packed:
        gzipped(tmp_path / name)
    assert read_recording(tmp_path / named).signals[0].samples.tolist() == [5, 6, 7]


def test_zipped_wfdb_record_opens_without_its_annotations_and_notes(tmp_path):
    write_wfdb(tmp_path, "rec 1 250 3", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [5, 6, 7])
    files = {f"study/{name}": (tmp_path / name).read_bytes() for name in ("rec.hea", "rec.dat")}
    files |= {"study/rec.atr": "x", "README.txt": "Version 1.0\n2, 3", "__MACOSX/study/._rec.hea": "x"}
    assert read_recording(write_zip(tmp_path / "study.zip", files)).signals[0].samples.tolist() == [5, 6, 7]


def test_nothing_in_a_zip_is_written_outside_its_folder(tmp_path):
    path = write_zip(tmp_path / "a.zip", {f"../../../../../..{tmp_path}/night.csv": PLAIN})
    assert read_recording(path).signals[0].samples.tolist() == ECG
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": PLAIN, "b.csv": PLAIN}, "a.csv and b.csv .* give one recording at a time"),
        ({"a/x.csv": PLAIN, "b/x.csv": PLAIN}, "two files named x.csv"),
        ({"BVP.csv": "1766100000\n64\n1\n", "HR.csv": "1766900000\n1\n60\n"}, "222 hours after"),
        ({"[Content_Types].xml": "", "xl/sheet1.xml": ""}, "save it as CSV"),
        ({"a.csv": "ecg\n1\n2\n", "photo.jpg": ""}, "pass --rate"),
        ({f"{number}.csv": "" for number in range(201)}, "the limit is 200"),
    ],
)
def test_zip_that_is_not_one_recording_says_why(tmp_path, files, cause):
    with pytest.raises(ValueError, match=cause):
        read_recording(write_zip(tmp_path / "a.zip", files))


@pytest.mark.filterwarnings("ignore:.*gravity shows")
@pytest.mark.parametrize(
    ("header", "per_g", "options"),
    [
        ("x [g],y [g],z [g]", 1, {}),
        ("X (mg),Y (mg),Z (mg)", 1000, {}),
        ("ax (m/s²),ay (m/s²),az (m/s²)", 9.80665, {}),
        ("acc_x_mg,acc_y_mg,acc_z_mg", 1000, {}),
        ("chest acc x [1/64 g],chest acc y [1/64 g],chest acc z [1/64 g]", 64, {}),
        ("AccX,AccY,AccZ", 9.80665, {}),
        ("x,y,z", 1, {}),
        ("x,y,z", 256, {"units": dict.fromkeys("xyz", "1/256 g")}),
    ],
)
def test_acceleration_comes_in_g(tmp_path, header, per_g, options):
    in_g = np.array([[0.0, 0.6, 0.0, 2.5], [0.0, 0.8, -1.0, 0.0], [1.0, 0.0, 0.0, 0.0]])
    signals = read_text(tmp_path, table(header, *in_g * per_g), rate_hz=50, **options).signals
    assert [(s.kind, s.unit) for s in signals] == [("acceleration", "g")] * 3
    np.testing.assert_allclose([s.samples for s in signals], in_g)


def test_acceleration_in_unknown_counts_is_not_analysed_and_names_the_flag(tmp_path):
    content = table("acc x,acc y,acc z", [0, 3], [256, 250], [9, 1])
    with pytest.warns(UserWarning, match="pass --unit 'acc .=mg'"):
        assert [s.kind for s in read_text(tmp_path, content, rate_hz=50).signals] == ["other"] * 3
    with pytest.raises(ValueError, match="pass --unit"), warnings.catch_warnings(action="ignore"):
        read_text(tmp_path, content, rate_hz=50, kinds={"acc x": "acceleration"})


def test_spo2_as_a_fraction_comes_in_percent_and_a_low_one_is_kept(tmp_path):
    for values in ([0.97, 0.8, 1.0], [97, 80, 100]):
        (signal,) = read_text(tmp_path, table("SpO2", values), rate_hz=1).signals
        assert (signal.unit, signal.samples.tolist()) == ("%", [97, 80, 100])


def test_a_curve_through_the_intervals_is_a_rate_and_no_beats(tmp_path):
    with pytest.warns(UserWarning, match="several values a beat"):
        (signal,) = read_text(tmp_path, table("RR [s]", [1.0, 1.0, 0.75]), rate_hz=4).signals
    assert (signal.kind, signal.samples.tolist()) == ("heart_rate", [60, 60, 80])


def test_files_of_a_restarted_recorder_give_one_signal_for_each_channel(tmp_path):
    for name, minute in (("b", 0), ("a", 1)):
        write_edf(
            tmp_path / f"{name}.edf", recording=edfio.Recording(startdate=date(2026, 3, 1)), starttime=time(23, minute)
        )
    thorax, oxygen = read_recording(tmp_path).signals
    np.testing.assert_array_equal(oxygen.samples, [80] * 4 + [np.nan] * 56 + [80] * 4)
    np.testing.assert_array_equal(thorax.between(60, 64).samples, np.arange(40))


def test_two_sensors_of_one_name_that_ran_together_stay_apart(tmp_path):
    for name, second in (("a", 0), ("b", 1)):
        write_edf(
            tmp_path / f"{name}.edf",
            recording=edfio.Recording(startdate=date(2026, 3, 1)),
            starttime=time(23, 0, second),
        )
    assert [len(signal.samples) for signal in read_recording(tmp_path).signals] == [40, 4, 40, 4]


def oximeter_edf(path, old, new):
    ranges = {"physical_range": (0, 102.3), "digital_range": (0, 1023)}
    content = edfio.Edf([edfio.EdfSignal(np.full(4, 80.0), 1, label="SO2", **ranges)]).to_bytes()
    assert content.count(old.ljust(8)) == 1
    path.write_bytes(content.replace(old.ljust(8), new.ljust(8)))
    return path


@pytest.mark.parametrize(("old", "new"), [(b"102.3", b"102,3"), (b"1023", b"1023.0")])
def test_edf_range_in_another_spelling_gives_the_same_values(tmp_path, old, new):
    (signal,) = read_recording(oximeter_edf(tmp_path / "a.edf", old, new)).signals
    assert (signal.kind, signal.samples.tolist()) == ("spo2", pytest.approx([80] * 4))


@pytest.mark.parametrize("highest", [b"", b"0", b"nan"])
def test_edf_counts_with_no_range_do_not_pass_for_values(tmp_path, highest):
    with pytest.warns(UserWarning, match="no valid range for 'SO2', so it is not analysed"):
        (signal,) = read_recording(oximeter_edf(tmp_path / "a.edf", b"102.3", highest)).signals
    assert signal.kind == "other"


def test_oximeter_off_the_finger_shows_no_stopped_heart_but_a_rate_of_0_alone_does(tmp_path):
    with pytest.warns(UserWarning, match="both 0 for 2 s"):
        _, rate = read_text(tmp_path, "SpO2,pulse rate\n97,70\n0,0\n0,0\n90,0\n", rate_hz=1).signals
    np.testing.assert_array_equal(rate.samples, [70, np.nan, np.nan, 0])
    assert read_text(tmp_path, "SpO2,HR\n97,70\n0,0\n", rate_hz=1).signals[1].samples.tolist() == [70, 0]
