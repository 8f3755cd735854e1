import csv
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from vitalward import read_recording
from vitalward.readers import Options, read_for_analysis
from vitalward.simulator import simulate
from vitalward.study.agreement import compare
from vitalward.study.report import figures_of
from vitalward_services.cli import app


def write(path, **signals):
    times_s = np.arange(0, 90, 0.004)
    columns = [np.interp(times_s, np.arange(len(s.samples)) / s.rate_hz, s.samples) for s in signals.values()]
    np.savetxt(path, np.c_[times_s, *columns], "%.4f", ",", header=",".join(["time", *signals]), comments="")


def heart(rate):
    return simulate("ecg-patch", 90, heart_rate=rate).signals[0]


@pytest.mark.parametrize("lag_s", [0.4, 7.3, -21.0])
def test_figures_of_a_real_bed_do_not_change_when_its_reference_lags(data_dir, lag_s):
    *sensors, reference = read_recording(data_dir / "unovis-bed" / "UnoViS_bed2013_1.hea").signals
    level, lagging = (compare("", sensors[2:4], [replace(reference, start_s=at_s)]) for at_s in (0, lag_s))
    assert lagging.lag_s - level.lag_s == pytest.approx(lag_s, abs=0.01)
    for before, after in zip(figures_of([level]), figures_of([lagging]), strict=True):
        assert before.coverage_percent > 20 and after[4:] == pytest.approx(before[4:], rel=0.02, abs=0.05)


def test_study_goes_on_past_a_bad_file_and_shows_a_wrong_sensor_as_wrong(tmp_path):
    write(tmp_path / "=good<b>.csv", ecg=heart(70), ref_ecg=heart(70))
    write(tmp_path / "wrong.csv", ecg=heart(90), ref_ecg=heart(70))
    write(tmp_path / "alone.csv", ecg=heart(70))
    (tmp_path / "empty.edf").touch()
    for _ in range(2):  # the second finds the first one's page and table in the folder
        result = CliRunner().invoke(app, f"compare {tmp_path} --reference ref_ecg --report {tmp_path}/study.html")
        assert result.exit_code == 0 and "2 compared, 2 left out" in result.output
    with (tmp_path / "study.csv").open(encoding="utf-8-sig") as file:
        bias = {row["volunteer"]: float(row["bias"]) for row in csv.DictReader(file) if row["measure"] == "heart rate"}
    assert bias == pytest.approx({"pooled": 10, "'=good<b>.csv": 0, "wrong.csv": 20}, abs=1)
    page = (tmp_path / "study.html").read_text()
    assert "=good&lt;b&gt;.csv" in page and "it has no channel ref_ecg" in page and "<svg" in page

    result = CliRunner().invoke(app, f"compare {tmp_path} --reference ref_ecg --report {tmp_path}/wrong.html")
    assert result.exit_code == 1 and "not an earlier report's table" in result.output


def test_reference_is_analysed_only_alone_or_when_told(tmp_path):
    write(tmp_path / "both.csv", coil1=heart(70), ref_ecg=heart(70))
    write(tmp_path / "alone.csv", ref_ecg=heart(70))
    with pytest.warns(UserWarning, match="'ref_ecg' is a reference"):
        assert [signal.kind for signal in read_for_analysis(tmp_path / "both.csv", Options()).signals] == [
            "mi",
            "other",
        ]
    for name, options in (("alone.csv", Options()), ("both.csv", Options(kinds={"ref_ecg": "ecg"}))):
        assert read_for_analysis(tmp_path / name, options).signals[-1].kind == "ecg"
