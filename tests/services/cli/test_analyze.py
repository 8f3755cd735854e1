import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from vitalward.readers import Options
from vitalward.simulator import Episode, simulate, simulate_night
from vitalward_services.cli.analyze import analyze
from vitalward_services.cli.demo import replaying

app = typer.Typer()
app.command()(analyze)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_summary_shows_vitals_and_alarms_and_names_as_they_are(tmp_path):
    (ecg,) = simulate("ecg-patch", 60, episodes=[Episode("heart_rate", 40, value=160)]).signals
    np.savetxt(tmp_path / "a.csv", ecg.samples, fmt="%.3f", header="[/red]ch\x1bc", comments="")
    result = run(tmp_path / "a.csv", "--rate", ecg.rate_hz, "--kind", "[/red]ch\x1bc=ecg")
    assert result.exit_code == 0
    for text in ("[/red]ch", "heart_rate", "tachycardia"):
        assert text in result.stdout
    assert "\x1bc" not in result.stdout


def test_bare_column_of_the_ec13_waveform_gives_its_80_bpm_as_json(data_dir):
    result = run(data_dir / "aami-ec13" / "aami3a.csv", "--rate", 720, "--json")
    analysis = json.loads(result.stdout)
    assert analysis["summary"]["heart_rate"]["median"] == pytest.approx(80, abs=2)
    assert analysis["night"] is None
    assert "taken as an ECG" in result.stderr


def test_demo_takes_a_bare_column_as_analyze_does_and_hands_its_options_on(tmp_path):
    (tmp_path / "a.csv").write_text("1,500\n" * 1000)
    script = replaying(tmp_path / "a.csv", Options.of_flags(250, None, ["column1=uV"], "comma"), None)
    (part,) = script.parts
    assert (script.seconds, part.channels) == (4, {"ecg1": "ecg"})
    assert {"--rate=250", "--unit=column1=uV", "--decimal=comma", "--channel=ecg1=column1"} <= {*part.gateway_arguments}


def test_acceleration_alone_in_mg_gives_the_activity(tmp_path):
    axes_mg = np.random.default_rng(0).normal([0, 0, 1000], 3, (3000, 3))
    np.savetxt(tmp_path / "a.csv", axes_mg, "%d", ",", header="x [mg],y [mg],z [mg]", comments="")
    analysis = json.loads(run(tmp_path / "a.csv", "--rate", 50, "--json").stdout)
    assert {window["activity"] for window in analysis["activity"]} == {"still"}
    assert "still" in run(tmp_path / "a.csv", "--rate", 50).stdout


def test_start_dates_a_file_that_has_no_date(tmp_path):
    (tmp_path / "a.csv").write_text("time,HR\n0,60\n1000,61\n2000,62\n")
    analysis = json.loads(run(tmp_path / "a.csv", "--unit", "time=ms", "--start", "2026-03-01T22:30", "--json").stdout)
    assert (analysis["start"], analysis["duration_s"]) == ("2026-03-01T22:30:00", 3)


def test_a_long_recording_gets_its_night_and_report(tmp_path):
    beats_s = simulate_night("ecg-patch", 4000).truth.beat_times_s
    np.savetxt(tmp_path / "beats.csv", beats_s, fmt="%.3f", header="beat_time_s", comments="")
    result = run(tmp_path / "beats.csv", "--report", tmp_path / "night.html")
    assert "Apnea index (estimate)" in result.stdout
    assert "Sleep stages" in (tmp_path / "night.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.edf"], "absent.edf cannot be read"),
        (["a.csv"], "pass --rate"),
        (["a.csv", "--rate", "100"], "--kind 'volts=ecg'"),
        (["a.csv", "--rate", "100", "--kind", "ecg"], "--kind takes a channel and its kind"),
        (["a.csv", "--rate", "100", "--unit", "amps=mg"], "there is no channel 'amps'"),
        (["a.csv", "--rate", "100", "--report", "a.csv"], "name it a.html"),
        (["a.csv", "--rate", "100", "--kind", "volts=ecg", "--report", "absent/a.html"], "cannot be written"),
    ],
)
def test_an_error_is_one_line_and_a_failing_exit(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("volts\n1\n2\n3\n")
    result = run(*arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr
