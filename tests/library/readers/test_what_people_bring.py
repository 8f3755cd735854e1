"""Files as devices and laboratories write them, with names, notes and times that mislead."""

import warnings
import zipfile
from datetime import datetime, time, timedelta

import edfio
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.library.readers.recording_files import PLAIN, read_text, table, write_edf, write_wfdb, write_zip
from vitalward import Signal, detect_alarms, read_recording
from vitalward.readers import Options, read_as_told
from vitalward.readers.kinds import recognise_kind
from vitalward.simulator import simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*decimal commas")

START = datetime.fromisoformat("2026-03-14T22:30:00")
ECG = simulate("ecg-patch", 20).signals[0]
TIMES_S = np.arange(2000) / 100
PULSE = 600 + 200 * np.sin(np.pi * 1.2 * TIMES_S) ** 4
RATES = 64.0 + np.arange(120) % 3


def kinds(recording):
    return [str(signal.kind) for signal in recording.signals]


@pytest.mark.parametrize(
    ("name", "unit", "rate_hz", "values", "kind"),
    [
        ("hr", "", 100, PULSE, "ppg"),
        ("hr", "", 100, PULSE / 8, "ppg"),
        ("HR", "", ECG.rate_hz, 1000 + 200 * ECG.samples, "ecg"),
        ("HR", "", 100, np.interp(TIMES_S, np.arange(120), RATES), "heart_rate"),
        ("HR", "", 100, RATES.repeat(100), "heart_rate"),
        ("HR", "", 1, [0, 0, 1, 0], "other"),
        ("HR", "", 1, [900, 870, 910], "other"),
        ("SpO2", "", 100, PULSE, "ppg"),
        ("SpO2", "", 1, [127] * 50 + [96], "spo2"),
        ("SpO2", "uV", 1, [96, 80], "spo2"),
        ("SaO2 Pulse", "", 100, PULSE, "ppg"),
        ("SaO2 Pulse", "bpm", 1, RATES, "heart_rate"),
        ("SpO2 Pulse", "%", 1, [96], "spo2"),
        ("SaO2 PCO2", "", 1, [55], "other"),
        ("SaO2 aux", "mmHg", 1, [55], "other"),
        ("O2 saturation reminder", "", 1, [0], "other"),
        ("ECG 1", "kOhm", 1, [5], "other"),
        ("ECG", "bpm", 1, RATES, "heart_rate"),
        ("Thoracic impedance", "Ohm", 25, [500], "effort"),
        ("Blood Oxygen", "", 1, [96], "spo2"),
        ("Pulse Ox", "", 1, [96], "spo2"),
        ("Sauerstoffsättigung", "", 1, [96], "spo2"),
        ("Fréquence cardiaque", "", 1, RATES, "heart_rate"),
        ("Puls (PAP)", "", 1, RATES, "heart_rate"),
        ("心率", "", 1, RATES, "heart_rate"),
        ("Flujo", "", 25, [0.1], "airflow"),
        ("Ableitung II", "", 250, [0.1], "ecg"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_kind_is_checked_against_unit_values_and_rate(name, unit, rate_hz, values, kind):
    assert recognise_kind(name, unit, rate_hz, np.asarray(values, dtype=float)) == kind


def test_channel_that_is_not_what_its_name_says_is_named_in_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'hr' is ppg and not heart_rate.*--kind 'hr=heart_rate'"):
        read_text(tmp_path, table("time,hr", TIMES_S, PULSE))


def test_zeros_beside_a_rate_are_no_second_rate(tmp_path):
    with pytest.warns(UserWarning, match="'PR buzzer' is other"):
        recording = read_text(tmp_path, table("time,PR,PR buzzer", range(120), RATES, [0] * 120))
    assert kinds(recording) == ["heart_rate", "other"]


@given(
    name=st.sampled_from([("ecg", "ecg"), ("pleth", "ppg"), ("thorax", "effort"), ("fluss", "airflow")]),
    time_name=st.sampled_from(["time_ms", "timestamp [ms]", "zeit (ms)", "device_7_timestamp_ms", "time [1/1000 s]"]),
    around=st.sampled_from(["{}", "dev_{}_raw", "{} 1", "channel 3: {}", "{} [mV](/api/1/)"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    mark=st.sampled_from(",;\t"),
)
def test_header_means_the_same_however_it_is_written(tmp_path_factory, name, time_name, around, case, mark):
    content = table(case(f"{time_name},{around.format(name[0])}"), range(0, 200, 4), range(50)).replace(",", mark)
    (signal,) = read_text(tmp_path_factory.mktemp("header"), content).signals
    assert (signal.kind, signal.rate_hz, signal.samples.tolist()) == (name[1], 250, list(range(50)))


@given(st.lists(st.text('ab1920:-/., "=\tµéHz', max_size=30), max_size=4))
def test_any_notes_give_a_recording_or_a_clear_error(tmp_path_factory, notes):
    content = "".join(f"# {note}\n" for note in notes) + PLAIN
    with warnings.catch_warnings(action="ignore"):
        assert read_text(tmp_path_factory.mktemp("notes"), content).signals[0].rate_hz == 250


@pytest.mark.parametrize("rows", ["ms,no_units", "ms,wibbles", "CAL,UNCAL\nms,no_units"])
def test_row_of_units_may_hold_an_unknown_one(tmp_path, rows):
    recording = read_text(tmp_path, table(f"A1_Timestamp_Unix_CAL,A1_PPG\n{rows}", 1.7e12 + 1000 * TIMES_S, PULSE))
    assert (kinds(recording), recording.signals[0].rate_hz, recording.start.timestamp()) == (["ppg"], 100, 1.7e9)


def test_unit_of_time_that_is_not_known_is_asked_for(tmp_path):
    content = table("time [ticks],HR", range(0, 120 * 256, 256), RATES)
    with pytest.raises(ValueError, match="'ticks', which is not a known unit: pass --unit"):
        read_text(tmp_path, content)
    assert read_text(tmp_path, content, units={"time": "1/256 s"}).signals[0].rate_hz == 1


@pytest.mark.parametrize(
    ("notes", "decimal"),
    [
        (
            "Date of Birth,1950-01-02\nDate,2026-03-14 22:30:00\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV",
            ".",
        ),
        ("Geburtstag,02.01.1950\nDatum,14.03.2026 22:30\nMessrate,512 Hertz\n\nAbleitung,Ableitung I\nEinheit,µV", ","),
        (
            "# Date: 14 mars 2026\n# Start: 10:30 PM\n# Notch: 50 Hz\n# Taux: 512 Hz\n# Lead: II\n# Unit: uV",
            ".",
        ),
        ("Recorded Date;2026-03-14 22:30:00\nSample Rate;512 hertz\nLead;Lead I\nUnit;µV", "."),
    ],
    ids=["english", "german", "french", "saved again"],
)
def test_notes_give_the_start_rate_lead_and_unit(tmp_path, notes, decimal):
    recording = read_text(tmp_path, f"{notes}\n\n" + "-4.003\n0.169\n12.118\n".replace(".", decimal) * 20)
    (signal,) = recording.signals
    assert (signal.kind, signal.rate_hz, signal.unit, recording.start) == ("ecg", 512, "uV", START)
    assert signal.samples[:3].tolist() == [-4.003, 0.169, 12.118]


@pytest.mark.parametrize(("date", "start"), [("14-03-2026", START), ("04-03-2026", None)])
def test_summary_above_the_table_dates_it_unless_day_and_month_could_be_swapped(tmp_path, date, start):
    summary = f"Name,Sport,Date,Start time,Duration\n,OTHER,{date},22:30:00,00:01:00\n"
    rows = table(
        "Rate,Time,HR,Speed,Pace,Cadence",
        *zip(*[("", f"00:00:{n:02}", 70, "", "", "") for n in range(60)], strict=True),
    )
    assert read_text(tmp_path, summary + rows).start == start


@pytest.mark.parametrize("date", ["46095", "20260314", "14 Mar 2026", "14. März 2026", "14 de marzo de 2026"])
def test_date_in_its_own_column(tmp_path, date):
    content = table("Date,Time,SpO2", [date] * 30, [f"22:30:{2 * n:02}" for n in range(30)], [96] * 30)
    recording = read_text(tmp_path, content)
    assert (kinds(recording), recording.start) == (["spo2"], START)


@pytest.mark.parametrize("sizes", [[120], [4], [90, 140, 120, 75]])
def test_bursts_are_no_gaps_and_a_gap_between_them_stays(tmp_path, sizes):
    counts = np.resize(sizes, 12_000 // sizes[0])
    within = np.concatenate([np.arange(count) for count in counts])
    times_s = (np.cumsum(counts) / 250).repeat(counts) + within * 1e-4
    (signal,) = read_text(tmp_path, table("time,ecg", times_s.round(4), range(len(times_s)))).signals
    assert signal.rate_hz == pytest.approx(250, rel=0.01) and signal.samples.tolist() == list(range(len(times_s)))
    times_s[counts[:40].sum() :] += 10
    (signal,) = read_text(tmp_path, table("time,ecg", times_s.round(4), range(len(times_s)))).signals
    assert np.isnan(signal.samples).sum() == pytest.approx(2500, rel=0.03)


def test_uneven_report_stands_until_the_next_but_not_through_a_silence(tmp_path):
    times_s = np.cumsum(np.resize([5, 10, 15], 120)) + 300 * (np.arange(120) >= 60)
    (signal,) = read_text(tmp_path, table("time,Heart rate", times_s, RATES)).signals
    assert signal.samples[(times_s - 5) // 5].tolist() == RATES.tolist()
    assert np.isnan(signal.samples).sum() / signal.rate_hz == 290


def test_ring_that_misses_three_readings_is_not_lost_and_one_that_stops_is():
    def alarms(missing):
        return [alarm.kind for alarm in detect_alarms([Signal("O2", "spo2", 0.25, [96] * 20 + [np.nan] * missing)])]

    assert (alarms(3), alarms(5)) == ([], ["signal_lost"])


def test_bare_numbers_named_by_their_date_are_intervals_only_if_they_vary_as_intervals_do(tmp_path):
    path = tmp_path / "2026-03-14 22-30-00.txt"
    np.savetxt(path, np.random.default_rng(0).normal(900, 20, 200), "%d")
    assert kinds(read_recording(path)) == ["rr_interval"]
    np.savetxt(path, PULSE, "%d")
    with pytest.raises(ValueError, match="pass --rate"):
        read_recording(path)


@pytest.mark.parametrize(
    ("stated", "start"),
    [("2026-03-14 22:30:00", START), ("14-Mar-2026 22:30:00", START), ("22:30:00 14/03/26", START), ("2026", None)],
)
def test_odd_date_in_a_wfdb_header_loses_no_file(tmp_path, stated, start):
    recording = read_recording(
        write_wfdb(tmp_path, f"rec 1 250 3 {stated}", ["rec.dat 16 1/mV 16 0 0 0 0 II"], [1, 2, 3])
    )
    assert (recording.signals[0].samples.tolist(), recording.start) == ([1, 2, 3], start)


def test_wfdb_segments_in_different_units_are_one_signal(tmp_path):
    for name, unit, values in (("a", "mV", [1, 2]), ("b", "uV", [3000, 4000])):
        (tmp_path / f"{name}.hea").write_text(f"{name} 1 250 2\n{name}.dat 16 1/{unit} 16 0 0 0 0 II\n")
        (tmp_path / f"{name}.dat").write_bytes(np.array(values, "<i2").tobytes())
    (tmp_path / "layout.hea").write_text("layout 1 250 0\n~ 0 1/mV 16 0 0 0 0 II\n")
    (tmp_path / "rec.hea").write_text("rec/4 1 250 5\nlayout 0\na 2\n~ 1\nb 2\n")
    (signal,) = read_recording(tmp_path / "rec.hea").signals
    assert (signal.unit, np.nan_to_num(signal.samples).tolist()) == ("mV", [1, 2, 0, 3, 4])


def test_zip_with_a_folder_for_each_session_is_one_night(tmp_path):
    files = {}
    for minute in (30, 31):
        begun = {"recording": edfio.Recording(startdate=START.date()), "starttime": time(22, minute)}
        files |= {f"{minute}/night.edf": write_edf(tmp_path / "a.edf", **begun).read_bytes(), f"{minute}/0.pat": "x"}
    recording = read_recording(write_zip(tmp_path / "test.mmrx", files))
    assert (recording.start, [signal.end_s for signal in recording.signals]) == (START, [64, 64])


def test_files_with_no_clock_begin_together_once_a_start_is_given(tmp_path):
    path = write_zip(tmp_path / "a.zip", {"a.csv": PLAIN, "b.csv": table("time,SpO2", range(9), [96] * 9)})
    with pytest.raises(ValueError, match="pass --start if they began together"):
        read_recording(path)
    assert kinds(read_as_told(path, Options(has_start=True))) == ["ecg", "spo2"]


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["A title page"])
    sheet = book.create_sheet("Night")
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("apart", [False, True])
def test_workbook_is_read_as_its_table(tmp_path, apart):
    moments = [START + timedelta(seconds=4 * n) for n in range(1500)]  # past midnight
    rows = [[*([at.date(), at.time()] if apart else [at]), 96, 64.5 if at.second else None] for at in moments]
    recording = read_recording(workbook(tmp_path / "a.xlsx", [["Date"] * apart + ["Time", "SpO2", "Pulse"], *rows]))
    assert (kinds(recording), recording.start) == (["spo2", "heart_rate"], START)
    pulse = recording.signals[1]
    assert (pulse.rate_hz, np.isnan(pulse.samples).sum(), np.nanmean(pulse.samples)) == (0.25, 100, 64.5)


def test_workbook_that_is_damaged_or_unpacks_to_too_much_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"a\.xlsx is not a valid workbook"):
        read_recording(write_zip(tmp_path / "a.xlsx", {"xl/workbook.xml": "<"}))
    with pytest.raises(ValueError, match="1,024 columns"):
        read_recording(workbook(tmp_path / "b.xlsx", [{"ZZZ": 1}]))
    with zipfile.ZipFile(path := workbook(tmp_path / "c.xlsx", []), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/texts.xml", b" " * 2**25)
    with pytest.raises(ValueError, match="more than is read of a workbook"):
        read_recording(path)
