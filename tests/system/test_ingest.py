import base64
import json
import time

import cbor2
import numpy as np
import pytest

from tests.system.harness import Home, even_now, eventually, seconds

pytestmark = pytest.mark.on("embedded")


@pytest.mark.on("embedded", "mosquitto")
def test_bad_messages_are_refused_with_their_reasons_and_the_next_is_stored(stack, home):
    start_s, stranger = even_now() - 100, Home(stack)
    bad = {
        "another gateway": home.chunk(start_s, [1.0], device_id=stranger.device_id),
        "not in the profile": home.chunk(start_s, [1.0], channel="ppg"),
        "the lowest is 50": home.chunk(start_s, [1.0], rate_hz=1),
        "list of numbers": home.chunk(start_s, ["high"]),
        "start_us": home.chunk(start_s * 1000, [1.0]),
        "too long": home.chunk(start_s, [0] * 601 * 50, rate_hz=50),
        "too large": home.chunk(start_s, [0.123456789] * 400_000),
    }
    home.client.publish(home.chunks_topic, b"\x00\xffnonsense")
    for chunk in bad.values():
        home.send(chunk)
    home.stream([home.chunk(start_s, [1.5, 2.5])])

    unreadable, *rejected = home.client.receipts("rejected")
    assert unreadable["device"] is None and "neither a JSON object nor a CBOR map" in unreadable["reason"]
    for (words, chunk), item in zip(bad.items(), rejected, strict=True):
        assert (item["device"], item["seq"]) == (chunk["device"], chunk["seq"])
        assert words in item["reason"]
    assert home.samples(start_s, start_s + 1) == [1.5, 2.5]
    assert stranger.samples(start_s, start_s + 1) == []
    kept = stack.items(f"/v1/gateways/{home.gateway['id']}/rejected")
    assert len(kept) == 8 and base64.b64decode(kept[-1]["payload"]) == b"\x00\xffnonsense"


def test_coil_counts_are_stored_exactly_from_json_and_typed_cbor(stack):
    home, start_s = Home(stack, "main-shirt").connect(), even_now() - 100
    steps = np.arange(-40, 55, dtype="<i2")
    counts = (20e6 + steps * 3.125).tolist()
    home.stream([home.chunk(start_s, counts, rate_hz=1 / 0.0105, channel="coil1")])
    typed = {"rate_hz": 1 / 0.0105, "samples": cbor2.CBORTag(77, steps.tobytes()), "scale": 3.125, "offset": 20e6}
    chunk = home.chunk(start_s, []) | {"sent_us": time.time_ns() // 1000, "channels": {"coil2": typed}}
    home.client.publish(home.chunks_topic, cbor2.dumps(chunk))

    assert eventually(lambda: home.samples(start_s, start_s + 1, "coil2")) == counts
    assert home.samples(start_s, start_s + 1, "coil1") == counts


@pytest.mark.parametrize("limit", [1, 1000])
def test_shuffled_and_overlapping_chunks_come_back_once_and_in_order(home, limit):
    start_s, ramp = even_now() - 100, np.arange(1500.0)
    parts = [(1000, 1250), (0, 500), (250, 750), (300, 400), (1250, 1500)]
    home.stream([home.chunk(start_s + first / 250, ramp[first:last]) for first, last in parts])

    segments = home.segments(start_s + 0.5, start_s + 5.5, limit=limit)
    assert [value for segment in segments for value in segment["samples"]] == [*ramp[125:750], *ramp[1000:1375]]
    for segment in segments:
        assert seconds(segment["start"]) == pytest.approx(start_s + segment["samples"][0] / 250, abs=1e-5)


def test_long_chunks_are_served_in_pages_of_bounded_size(stack, home):
    start_s, noise = even_now() - 4000, np.random.default_rng(1).normal(size=250 * 1800)
    home.stream(home.chunks(start_s, noise, length_s=300))
    path = f"/v1/patients/{home.patient_id}/waveforms?channel=ecg&from=2000-01-01T00:00:00Z&to=2999-01-01T00:00:00Z"
    assert len(stack.api.get(path).json()["items"]) < 6
    assert home.samples(start_s, start_s + 1800) == noise.tolist()


@pytest.mark.parametrize("clock_error_s", [0, 86_400])
def test_handing_a_device_on_moves_no_earlier_data(stack, home, clock_error_s):
    home.clock_error_s = clock_error_s
    successor, before_s = Home(stack), time.time() - 5
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": successor.patient_id}).raise_for_status()
    home.stream([home.chunk(time.time() + 0.5, [2.0]), home.chunk(before_s, [1.0])])

    period = (before_s + clock_error_s - 1, before_s + clock_error_s + 60)
    assert (home.samples(*period), successor.samples(*period)) == ([1.0], [2.0])


def test_device_out_of_use_has_its_chunks_refused(stack, home):
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": None}).raise_for_status()
    home.send(home.chunk(time.time(), [1.0]))
    assert "no patient" in eventually(lambda: home.client.receipts("rejected"))[0]["reason"]


def test_only_the_newest_thousand_refusals_are_kept(stack, home):
    for seq in range(1010):
        home.client.paho.publish(home.chunks_topic, json.dumps({"device": "x", "seq": seq}), qos=1)
    eventually(lambda: len(home.client.receipts("rejected")) == 1010)
    kept = stack.items(f"/v1/gateways/{home.gateway['id']}/rejected", limit=400)
    assert [item["seq"] for item in kept] == list(range(1009, 9, -1))
