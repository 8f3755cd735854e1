import json

import pytest
from typer.testing import CliRunner

from vitalward import Signal
from vitalward_gateway.cli import app
from vitalward_gateway.login import read_login
from vitalward_gateway.sources.replay import excerpt, select_channels

ID = "7f0c1c1e-58c5-4f0b-9d55-3e0d3a6a7b11"
LOGIN = {"id": ID, "mqtt": {"host": "127.0.0.1", "port": 1, "username": ID, "password": "p"}}
SIGNALS = [Signal(name, kind, 2, range(20)) for name, kind in (("II", "ecg"), ("V", "ecg"), ("Abdomen", "effort"))]


def sources(profile, **chosen):
    return {channel: signal.name for channel, signal in select_channels(SIGNALS, profile, chosen).items()}


def test_channels_are_paired_by_choice_then_name_then_kind():
    assert sources("ecg-patch") == {"ecg": "II"}
    assert sources("textile-belts", ecg="v") == {"ecg": "V", "abdomen": "Abdomen"}
    assert sources("custom") == {"II": "II", "V": "V", "Abdomen": "Abdomen"}


def test_excerpt_starts_at_zero():
    (part,) = excerpt({"ecg": SIGNALS[0]}, 3, 2)
    assert (part.name, part.start_s, part.samples.tolist()) == ("ecg", 0, [6, 7, 8, 9])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_login_opens_as_any_shell_saves_it(tmp_path, encoding):
    (tmp_path / "login.json").write_text(json.dumps(LOGIN), encoding)
    assert read_login(tmp_path / "login.json").password == "p"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("replay absent.edf", "absent.edf"),
        ("replay ecg.csv --profile main-shirt", "no channel of the file fits main-shirt"),
        ("replay ecg.csv --channel ecg=V5", "no channel 'V5'"),
        ("replay ecg.csv --skip 100", "past the end"),
        ("replay ecg.csv --login ecg.csv", "POST /v1/gateways"),
        ("replay ecg.csv --ca-file ecg.csv", "not a PEM certificate"),
        ("simulate --profile watch", "ecg-patch"),
        ("simulate --episode hiccup@3", "asystole"),
        ("simulate --episode apnea", "--episode apnea"),
        ("simulate --backlog --start 2026-01-01T00:00Z", "cannot go with --start"),
    ],
)
def test_mistake_gets_one_line_that_names_it(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "login.json").write_text(json.dumps(LOGIN))
    (tmp_path / "ecg.csv").write_text("time,ecg\n" + "".join(f"{n / 100},{n % 7}\n" for n in range(300)))
    command, *rest = arguments.split()
    result = CliRunner().invoke(app, [command, "--login", "login.json", "--device", ID, "--spool", "spool", *rest])
    assert result.exit_code == 1 and words in result.stderr.splitlines()[-1]
