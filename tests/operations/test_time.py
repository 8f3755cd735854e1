"""A heart stops and stays stopped, with one ordinary complication each time, on a running server.

At most 8 s of the silence are sent before the alert is awaited, so one that needs more of it fails with no stopwatch.
"""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import wfdb

from tests.faults import altered_gateway
from tests.system.database import execute
from tests.system.harness import Home, Stack, ecg, even_now, eventually, seconds

SILENT_S = 8
WEEK_S = 7 * 86_400


def the_one_asystole(home, *, beside=("clock_skew",)):
    eventually(lambda: home.events(kind="asystole"), within_s=30)
    eventually(lambda: not execute(home.stack, "SELECT FROM backlog_spans WHERE patient_id = $1", home.patient_id))
    time.sleep(0.5)
    alerts = home.alerts()
    quiet_since = [alert for alert in alerts if alert["kind"] == "signal_lost" and alert["device_id"]]  # the test's end
    (alert,) = [alert for alert in alerts if alert["kind"] not in beside and alert not in quiet_since]
    assert (alert["kind"], alert["state"], alert["late"]) == ("asystole", "open", False)
    assert len(home.events(kind="asystole")) == 1
    return alert


def fast_clock_is_put_right(stack, error_s=130):
    home, now_s = Home(stack).connect(), even_now()
    home.clock_error_s, before = error_s, ecg((error_s + 20, 80))
    home.stream(home.chunks(now_s - error_s - 20, before, length_s=10))
    home.analysed_until(now_s + error_s)
    home.clock_error_s, now_s, after = 0, even_now(), ecg((4, 80), (SILENT_S, 0))
    home.stream(home.chunks(now_s + 0.5, after))

    assert seconds(the_one_asystole(home)["onset"]) == pytest.approx(now_s + 4, abs=1.5)
    (bed,) = stack.items("/v1/ward", patient_id=home.patient_id)
    assert bed["vitals"]["heart_rate"]["value"] is None
    for limit in (1000, 3):
        items = home.segments(now_s - 60, now_s + error_s + 60, limit=limit)
        assert sum(len(item["samples"]) for item in items) == len(before) + len(after)
        during = [item for item in items if now_s <= seconds(item["start"]) < now_s + 12 and not item["superseded"]]
        assert [value for item in during for value in item["samples"]] == after.tolist()


def clock_half_an_hour_fast_is_put_right(stack):
    fast_clock_is_put_right(stack, 1800)


def clock_jumps_during_the_alert(stack, step_s=3600, lag_s=0):
    home, start_s = Home(stack).connect(), even_now() - 22 - lag_s
    oximeter, wave = home.add_device("pulse-oximeter"), ecg((14, 80), (22, 0))
    for second in range(36):
        home.clock_error_s = step_s * (second >= 26)
        prompt = home.chunk(start_s + second + lag_s, [97], rate_hz=1, channel="spo2", device_id=oximeter)
        home.stream([prompt] * bool(lag_s) + [home.chunk(start_s + second, wave[250 * second :][:250])])
    the_one_asystole(home)


def clock_is_put_back_during_the_alert_of_an_ecg_that_is_behind(stack):
    clock_jumps_during_the_alert(stack, -600, lag_s=5)


def ecg_is_behind_a_prompt_oximeter(stack, lag_s=10):
    home, start_s = Home(stack).connect(), even_now() - 14
    oximeter = home.add_device("pulse-oximeter")
    prompt = home.chunks(start_s, [97] * (22 + SILENT_S + lag_s), rate_hz=1, channel="spo2", device_id=oximeter)
    lead = home.chunks(start_s, ecg((22, 80), (SILENT_S, 0)))
    for second, chunk in enumerate(prompt):
        home.stream([chunk, *lead[second - lag_s : second - lag_s + 1 if second >= lag_s else 0]])
    assert seconds(the_one_asystole(home)["onset"]) == pytest.approx(start_s + 22, abs=1.5)


def ecg_is_a_little_behind(stack):
    ecg_is_behind_a_prompt_oximeter(stack, 4)


def slow_accelerometer_is_worn_too(stack):
    home, start_s = Home(stack).connect(), even_now() - 24
    device_id = home.add_device("custom", dict.fromkeys("xyz", "acceleration"))
    axes = {"channels": {name: {"rate_hz": 0.2, "samples": [1.5]} for name in "xyz"}}
    for second, chunk in enumerate(home.chunks(start_s, ecg((22, 80), (SILENT_S, 0)))):
        home.stream([chunk] + [home.chunk(start_s + second - 4, [], device_id=device_id) | axes] * (second % 5 == 4))
    the_one_asystole(home, beside=["poor_signal"])
    assert [alert["source"] for alert in home.alerts(kind="poor_signal")] == ["x+y+z"]


def measured_rate_is_a_hair_too_low(stack):
    home, start_s = Home(stack).connect(), even_now() - 24
    chunks = home.chunks(start_s, ecg((16, 80), (SILENT_S, 0), rate_hz=50), rate_hz=50)
    flexpock = Home(stack, "flexpock").connect()
    for each in chunks:
        each["channels"]["ecg"]["rate_hz"] = 49.998
    flexpock.stream([flexpock.chunk(start_s, [1.0] * 10, rate_hz=9.998, channel="mi")])
    home.stream(chunks)
    the_one_asystole(home)


def chunks_hold_a_channel_that_the_profile_lacks(stack):
    home, start_s = Home(stack).connect(), even_now() - 24
    for chunk in home.chunks(start_s, ecg((16, 80), (SILENT_S, 0))):
        home.send(chunk | {"channels": chunk["channels"] | {"skin": {"rate_hz": 1, "samples": [33.1]}}})
    the_one_asystole(home)
    assert ["stored without skin" in item["reason"] for item in home.client.receipts("rejected")] == [True] * 24


def one_of_two_gateways_jumps_back_a_week(stack):
    home, second_gateway, start_s = Home(stack).connect(), Home(stack).connect(), even_now() - 14
    second_gateway.patient_id = home.patient_id
    oximeter = second_gateway.add_device("pulse-oximeter")
    wave = ecg((22, 80), (SILENT_S, 0))
    for second in range(22 + SILENT_S):
        home.clock_error_s = -WEEK_S * (second >= 18)
        reading = second_gateway.chunk(start_s + second, [97], rate_hz=1, channel="spo2", device_id=oximeter)
        second_gateway.stream([reading])
        home.stream([home.chunk(start_s + second, wave[250 * second :][:250])])
        assert psutil.Process(stack.pid("live")).memory_info().rss < 2**30
    the_one_asystole(home)


def real_recording_is_replayed_while_the_clock_is_put_back(stack):
    """From the MIT-BIH Arrhythmia Database; the silence after it is added, with a recorder's noise."""
    home, file = Home(stack), stack.folder.parent / "stops.csv"
    beats = wfdb.rdrecord(str(stack.recordings / "mitdb" / "101"), sampto=360 * 22, channels=[0]).p_signal[:, 0]
    wave = np.append(beats, np.median(beats[-360:]) + np.random.default_rng(0).normal(0, 0.005, 360 * SILENT_S))
    np.savetxt(file, np.c_[np.arange(len(wave)) / 360, wave], "%.5f", ",", header="time,ecg", comments="")
    command = [sys.executable, altered_gateway.__file__, "clock_put_back", *home.gateway_command("replay", file)[1:]]
    subprocess.run(command, check=True, timeout=120)
    the_one_asystole(home)
    items = home.segments(0, time.time() + 600)
    assert sum(len(item["samples"]) for item in items) == len(wave) and any(item["superseded"] for item in items)


CASES = [
    clock_half_an_hour_fast_is_put_right,
    fast_clock_is_put_right,
    clock_jumps_during_the_alert,
    clock_is_put_back_during_the_alert_of_an_ecg_that_is_behind,
    ecg_is_behind_a_prompt_oximeter,
    ecg_is_a_little_behind,
    slow_accelerometer_is_worn_too,
    measured_rate_is_a_hair_too_low,
    chunks_hold_a_channel_that_the_profile_lacks,
    one_of_two_gateways_jumps_back_a_week,
    real_recording_is_replayed_while_the_clock_is_put_back,
]


@pytest.fixture(scope="module")
def runs(request, tmp_path_factory, data_dir):
    """Side by side, as each takes half a minute of waiting."""
    stack = Stack(tmp_path_factory.mktemp("time"))
    stack.recordings = data_dir
    chosen = [item.callspec.params["case"] for item in request.session.items if item.module is request.module]
    with ThreadPoolExecutor(len(CASES)) as pool:
        yield {case: pool.submit(case, stack) for case in chosen}
    stack.stop()
    stack.receiver.close()


@pytest.mark.xdist_group("time")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_stopped_heart_is_one_open_alert(runs, case):
    runs[case].result()
