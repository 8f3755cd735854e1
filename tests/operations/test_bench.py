import json
import subprocess
from datetime import UTC, datetime

import pytest

from tests.needs import PROJECT
from tests.system.harness import BIN, ENVIRONMENT
from vitalward_services.bench.scores import score_alerts, spread
from vitalward_services.bench.ward import Patient, Story
from vitalward_services.embedded.mosquitto import OPTIONS
from vitalward_services.embedded.rehearsal import Arrival


def test_a_small_run_accounts_for_every_chunk_and_episode():
    command = [BIN / "vitalward", "bench", "--patients", "20", "--seconds", "30", "--json", "--broker", "mosquitto"]
    report = json.loads(
        subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.PIPE, check=True, timeout=400).stdout
    )
    expected = {"chunks_sent": 600, "chunks_lost": 0, "episodes": 2, "alerts_missed": 0, "alerts_false": 0}
    assert {name: report[name] for name in expected} == expected
    assert report["alert_delay_s"].keys() == report["pipeline_delay_s"].keys() == {"p50", "p99", "max"}
    assert report["parts"].keys() == {"api", "batch", "ingest", "live", "mqtt", "postgres", "valkey"}


def test_an_early_a_second_and_a_wrong_alert_are_false_and_a_repeated_delivery_is_not():
    def raised(at_s, alert_id, patient_id, kind):
        data = {"id": alert_id, "patient_id": patient_id, "kind": kind, "late": False}
        return Arrival(datetime.fromtimestamp(1000 + at_s, UTC), {"type": "alert.raised", "data": data})

    patients = [Patient(Story(0, 80, 14, 120, change_s=20), 0.5, name) for name in "ab"] + [
        Patient(Story(0, 70, 14), 0, "c")
    ]
    arrivals = [
        raised(10, 1, "b", "tachycardia"),
        raised(24, 2, "a", "tachycardia"),
        raised(25, 2, "a", "tachycardia"),
        raised(26, 3, "a", "tachycardia"),
        raised(27, 4, "c", "apnea"),
    ]
    assert score_alerts(patients, 1000, arrivals, 2000) == (
        [pytest.approx(3.5)],
        1,
        ["tachycardia", "tachycardia", "apnea"],
    )


def test_a_result_that_never_came_is_not_left_out_of_the_delays():
    assert spread([1.0] * 99 + [float("inf")]) == {"p50": 1, "p99": 1, "max": None}


def test_the_benchmarks_mosquitto_has_the_options_of_a_deployment():
    assert set(OPTIONS) <= set((PROJECT / "deploy/mosquitto/mosquitto.conf").read_text().splitlines())
