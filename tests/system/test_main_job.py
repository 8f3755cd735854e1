import numpy as np
import pytest
import wfdb

import vitalward
from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds
from vitalward.simulator import simulate
from vitalward.wire.profiles import PROFILES

WITH_BREATHING = [name for name, channels in PROFILES.items() if {"mi", "effort"} & {c.kind for c in channels.values()}]


@pytest.mark.on("embedded", "mosquitto")
def test_rate_step_sent_twice_raises_exactly_one_signed_alert(home):
    start_s = even_now() - 20
    wave = ecg((22, 80), (12, 150))
    home.stream(home.chunks(start_s, wave), copies=2)
    home.analysed_until(start_s + 34)

    (alert,) = eventually(home.events)
    assert (alert["kind"], alert["state"], alert["late"]) == ("tachycardia", "open", False)
    assert seconds(alert["onset"]) == pytest.approx(start_s + 22, abs=3)
    assert [listed["id"] for listed in home.alerts()] == [alert["id"]]
    assert home.samples(start_s, start_s + 34) == wave.tolist()
    assert home.vitals()[-1]["value"] == pytest.approx(150, abs=2)


@pytest.mark.on("mosquitto")
def test_real_ecg_gives_the_labelled_rates_and_comes_back_exactly(stack, data_dir):
    record = str(data_dir / "mitdb" / "101")
    home, start_s, skip_s, length_s = Home(stack), even_now() - 300, 60, 300
    home.run_gateway("replay", record, "--skip", skip_s, "--seconds", length_s, "--start", iso(start_s))

    recorded = wfdb.rdrecord(record, sampfrom=skip_s * 360, sampto=(skip_s + length_s) * 360).p_signal[:, 0]
    assert home.samples(start_s, start_s + length_s, limit=70) == recorded.tolist()

    labels = wfdb.rdann(record, "atr")
    beats_s = labels.sample[np.isin(labels.symbol, list("NAQ"))] / 360 - skip_s
    eventually(lambda: len(home.vitals(include_missing=True)) == length_s // 2)
    rates = home.vitals()
    assert len(rates) > 0.9 * length_s / 2
    for rate in rates:
        end_s = seconds(rate["time"]) - start_s
        window = beats_s[(beats_s >= max(end_s - 10, 0)) & (beats_s < end_s)]
        assert rate["value"] == pytest.approx(60 / np.diff(window).mean(), abs=2)


@pytest.mark.on("mosquitto")
@pytest.mark.parametrize("profile", ["ecg-patch", *WITH_BREATHING])
def test_each_profile_gives_its_rates_over_rest_as_offline(stack, profile):
    home, start_s = Home(stack, profile), even_now() - 80
    options = ["--seconds", 80, "--seed", 5, "--heart-rate", 66, "--respiration-rate", 13, "--start", iso(start_s)]
    home.run_gateway("simulate", *options)

    signals = simulate(profile, 80, seed=5, heart_rate=66, respiration_rate=13).signals
    assert home.samples(start_s, start_s + 81, signals[0].name) == signals[0].samples.tolist()
    offline = vitalward.measure_vitals(signals)
    for metric, truth, tolerance in (("heart_rate", 66, 3), ("respiration_rate", 13, 1.5)):
        expected = {v.time_s: v.value for v in offline if v.metric == metric and v.value is not None}
        eventually(lambda: len(home.vitals(metric)) >= len(expected))  # noqa: B023
        served = {seconds(vital["time"]) - start_s: vital["value"] for vital in home.vitals(metric)}
        assert served == pytest.approx(expected, abs=0.05)
        assert len(served) >= 15
        assert np.median(list(served.values())) == pytest.approx(truth, abs=tolerance)
    assert [alert for alert in home.alerts() if not alert["device_id"]] == []  # the watchdog may miss the device by now


@pytest.mark.on("embedded")
def test_values_that_a_device_computes_itself_are_served_and_alarmed_on(stack):
    home = Home(stack, "custom", {"oxygen": "spo2", "rr": "rr_interval"}).connect()
    start_s = even_now() - 28
    chunks = home.chunks(start_s, [80] * 28, rate_hz=1, channel="oxygen")
    for number, chunk in enumerate(chunks):
        intervals = [2 / 3] * (1 + number % 2)
        chunk["channels"]["rr"] = {"rate_hz": len(intervals), "samples": intervals}
    home.stream(chunks)
    home.analysed_until(start_s + 28)

    assert home.vitals("spo2")[-1]["value"] == 80
    assert home.vitals()[-1]["value"] == pytest.approx(90, abs=0.5)
    assert [alert["kind"] for alert in eventually(home.events)] == ["low_spo2"]


@pytest.mark.on("embedded")
def test_unreadable_window_gives_no_number_and_says_why(home):
    start_s = even_now() - 28
    home.stream(home.chunks(start_s, [*ecg((14, 70)), *[None] * 14 * 250]))
    last = home.analysed_until(start_s + 28)[-1]

    assert (last["value"], last["reason"]) == (None, "missing_samples")
    assert home.vitals(**{"from": iso(start_s + 24)}) == []
    assert home.samples(start_s + 14, start_s + 15) == [None] * 250
    assert home.alerts(kind="asystole") == []
