"""Files uploaded through the API: stored exactly and once, analysed, and paging nobody."""

import gzip
import io
import json
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import edfio
import numpy as np
import pytest

from tests.system.database import execute, session
from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds

pytestmark = pytest.mark.on("sensors")

START = "2026-02-01T23:00:00Z"
START_S = seconds(START)


def csv_of(wave):
    return ("ecg\n" + "".join(f"{value}\n" for value in wave)).encode()


def send(home, *files, **fields):
    path = f"/v1/patients/{home.patient_id}/uploads"
    return home.stack.api.post(path, files=[("file", file) for file in files], data=fields)


def finished(home, answer):
    assert answer.status_code == 202, answer.text
    path = f"/v1/uploads/{answer.json()['id']}"
    return eventually(lambda: (upload := home.stack.api.get(path).json())["finished_at"] and upload, within_s=200)


def checked(home, answer):
    assert answer.status_code == 202, answer.text
    path = f"/v1/uploads/{answer.json()['id']}"
    return eventually(lambda: (upload := home.stack.api.get(path).json())["state"] == "checking" and upload, 200)


def upload(home, *files, **fields):
    return finished(home, send(home, *files, **fields))


def stored_rows(home, table="uploads"):
    own = "patient_id = $1" if table == "uploads" else "upload_id IN (SELECT id FROM uploads WHERE patient_id = $1)"
    return len(execute(home.stack, f"SELECT FROM {table} WHERE {own}", home.patient_id))


def test_night_is_stored_exactly_analysed_and_scored_and_pages_nobody(stack):
    home = Home(stack, time_zone="Europe/Berlin")
    # The fast stretch lies across the seam of two slices of analysis.
    wave = (ecg((400, 70), (10, 0), (1360, 70), (60, 160), (90, 70)) * 1000).round()
    whole_numbers = {"physical_range": (-32768, 32767)}
    signals = [
        edfio.EdfSignal(wave, 250, label="ECG", physical_dimension="uV", **whole_numbers),
        edfio.EdfSignal(np.arange(1920.0) % 3 + 95, 1, label="SpO2", **whole_numbers),
    ]
    local = datetime.fromisoformat("2026-02-02T00:00")
    edf = edfio.Edf(signals, recording=edfio.Recording(startdate=local.date()), starttime=local.time())

    done = upload(home, ("night.edf", edf.to_bytes()))

    assert (done["state"], done["progress"], seconds(done["start"])) == ("done", 1, START_S)
    assert home.samples(START_S, START_S + 1920, "ECG") == wave.tolist()
    assert home.samples(START_S + 100, START_S + 104, "SpO2") == [96, 97, 95, 96]
    (rate,) = home.vitals(**{"from": iso(START_S + 1900), "to": iso(START_S + 1901)})
    assert rate["value"] == pytest.approx(70, abs=1)
    found = [(f["kind"], seconds(f["onset"]) - START_S, seconds(f["ended_at"]) - START_S) for f in done["findings"]]
    assert found == [
        ("asystole", pytest.approx(400, abs=2), pytest.approx(420, abs=10)),
        ("tachycardia", pytest.approx(1770, abs=3), pytest.approx(1840, abs=10)),
    ]
    (night,) = home.nights()
    assert (night["time_in_bed_min"], done["nights"]) == (32, [{"id": night["id"], "date": "2026-02-01"}])
    assert stack.items(f"/v1/patients/{home.patient_id}/uploads") == [done]
    assert stored_rows(home, "upload_parts") == 0 and done["why_no_night"] is None

    # Someone else's alarm and a pass of the night's announcer come after it, so nothing of it is still on its way.
    other = Home(stack).connect().flatline()
    eventually(other.events)
    assert execute(stack, "SELECT announced FROM nights WHERE id = $1", night["id"])[0][0]
    assert execute(stack, "SELECT FROM deliveries WHERE patient_id = $1", home.patient_id) == []
    assert home.alerts() == stack.items("/v1/ward", patient_id=home.patient_id)[0]["alerts"] == []
    assert [device["id"] for device in stack.items("/v1/devices", patient_id=home.patient_id)] == [home.device_id]


def test_file_sent_at_once_again_and_gzipped_is_stored_once(stack):
    home, wave = Home(stack), ecg((200, 70))
    content = csv_of(wave)
    files = [("a.csv", content), ("a.csv", content), ("b.gz", gzip.compress(content.replace(b"\n", b"\r\n")))]
    with ThreadPoolExecutor() as threads:
        outcomes = list(threads.map(lambda file: upload(home, file, rate_hz=250, start=START), files))
    (first,) = [outcome for outcome in outcomes if outcome["state"] == "done"]
    assert [(o["state"], o["duplicate_of"]) for o in outcomes if o != first] == [("duplicate", first["id"])] * 2
    assert home.samples(START_S, START_S + 200) == wave.tolist()
    assert upload(Home(stack), files[0], rate_hz=250, start=START)["state"] == "done"  # another patient's is their own


def test_file_sent_again_with_another_kind_is_refused_until_the_first_is_deleted(stack):
    home, file = Home(stack), ("a.csv", "SpO2,beat\n" + "97,70\n" * 30)
    first = upload(home, file, rate_hz=1, start=START)
    again = upload(home, file, rate_hz=1, start=START, kind="beat=heart_rate")
    assert again["state"] == "failed" and first["id"] in again["error"]
    assert home.samples(START_S, START_S + 30, "SpO2") == [97] * 30
    stack.api.delete(f"/v1/uploads/{first['id']}").raise_for_status()
    eventually(lambda: stack.api.get(f"/v1/uploads/{first['id']}").status_code == 404)
    assert upload(home, file, rate_hz=1, start=START, kind="beat=heart_rate")["state"] == "done"


def test_night_in_two_uploads_is_scored_from_both(stack):
    home = Home(stack)
    for later_s, level in ((0, 97), (1000, 80)):
        upload(
            home, ("ring.csv", "SpO2\n" + f"{level}\n" * (900 - later_s // 2)), rate_hz=1, start=iso(START_S + later_s)
        )
    (night,) = home.nights()
    assert (night["spo2_lowest_percent"], night["spo2_mean_percent"]) == (80, pytest.approx(91.8, abs=0.3))


def test_previewed_file_asks_what_is_in_doubt_and_stores_nothing_until_it_is_confirmed(stack):
    home, wave = Home(stack), ecg((20, 70))
    asking = checked(home, send(home, ("a.csv", b"a+b" + csv_of(wave)[3:]), preview=True))
    assert "rate_hz" in asking["error"] and asking["preview"] == {"start": None, "channels": []}

    def answer(**fields):
        return stack.api.post(f"/v1/uploads/{asking['id']}/readings", json={"rate_hz": 250, **fields})

    (channel,) = checked(home, answer(preview=True))["preview"]["channels"]
    assert (channel["name"], channel["kind"], channel["duration_s"], channel["trace_s"]) == ("a+b", "other", 20, 6)
    assert max(channel["trace"]) == wave[1750:3250].max() and len(channel["trace"]) == 300
    assert "start" in checked(home, answer(kind=["a+b=ecg"]))["error"]  # the file is still there to be asked about
    clear = checked(home, answer(kind=["a+b=ecg"], start=START, preview=True))
    assert (clear["error"], seconds(clear["preview"]["start"]), stored_rows(home, "devices")) == (None, START_S, 0)

    done = finished(home, answer(kind=["a+b=ecg"], start=START))
    assert (done["state"], done["error"], done["why_no_night"]) == ("done", None, "it is shorter than 10 minutes")
    assert home.samples(START_S, START_S + 20, "a b") == wave.tolist() and stored_rows(home, "upload_parts") == 0
    assert answer().status_code == 409


def test_file_that_nobody_confirms_is_let_go_after_a_day_or_when_it_is_deleted(stack):
    home = Home(stack)
    old, unwanted = (checked(home, send(home, ("a.csv", "SpO2\n97\n"), preview=True))["id"] for _ in "ab")
    execute(stack, "UPDATE uploads SET advanced_at = now() - interval '25 h' WHERE id = $1", old)
    stack.api.delete(f"/v1/uploads/{unwanted}")
    eventually(lambda: stored_rows(home) == 1 and stored_rows(home, "upload_parts") == 0)
    assert "nobody confirmed it" in stack.api.get(f"/v1/uploads/{old}").json()["error"]


def test_upload_lists_its_own_findings_and_says_why_it_gave_no_night(stack):
    home, noon = Home(stack, time_zone="Asia/Tokyo"), "2026-02-01T12:00"
    heart = upload(home, ("a.csv", csv_of(ecg((95, 70), (10, 0), (15, 70)))), rate_hz=250, start=noon)
    ring = upload(home, ("b.csv", "SpO2\n" + "97\n" * 30 + "80\n" * 60 + "97\n" * 900), rate_hz=1, start=noon)
    assert [[finding["kind"] for finding in done["findings"]] for done in (heart, ring)] == [["asystole"], ["low_spo2"]]
    assert "starts at 12:00 in the patient's time zone (Asia/Tokyo)" in ring["why_no_night"]


def test_upload_that_cannot_be_analysed_gives_no_all_clear(stack):
    too_slow = upload(Home(stack), ("a.csv", csv_of(ecg((20, 70))[::8])), rate_hz=32, start=START)
    assert too_slow["state"] == "failed" and "50 Hz or more" in too_slow["error"]
    noise = upload(Home(stack), ("a.csv", csv_of(np.random.default_rng(0).normal(size=7500))), rate_hz=250, start=START)
    assert (noise["state"], noise["findings"]) == ("done", []) and "no vital sign" in noise["warnings"][0]


def test_wfdb_record_comes_as_two_files_of_several_parts_each_channel_at_its_own_rate(stack):
    home, frames = Home(stack), np.arange(3 * 200_000).reshape(-1, 3) % 30_011
    header = (
        "rec 2 2500 200000 23:00:00 01/02/2026\nrec.dat 16x2 1/mV 16 0 0 0 0 aux\nrec.dat 16 1/NU 16 0 0 0 0 Resp\n"
    )
    done = upload(home, ("../rec.hea", header), ("rec.dat", frames.astype("<i2").tobytes()))
    assert [(s["name"], s["rate_hz"]) for s in done["signals"]] == [("aux", 5000), ("Resp", 2500)]
    assert [(file["name"], file["size_bytes"]) for file in done["files"]][1] == ("rec.dat", 1_200_000)
    assert home.samples(START_S, START_S + 80, "aux") == frames[:, :2].ravel().tolist()


def test_file_that_cannot_be_read_says_which_field_to_set(stack):
    home, content = Home(stack), b"volts\n" + b"1\n2\n" * 500
    attempts = {
        "a.csv has no time column, so its sampling rate is unknown: set the field rate_hz": {},
        "set the field kind to 'volts=ecg'": {"rate_hz": 250},
        "does not say when it was recorded: set the field start": {"rate_hz": 250, "kind": "volts=ecg"},
        "would end in the future": {"rate_hz": 250, "kind": "volts=ecg", "start": "2999-01-01T00:00"},
    }
    answers = {words: send(home, ("a.csv", content), **fields) for words, fields in attempts.items()}
    for words, answer in answers.items():
        failed = finished(home, answer)
        assert failed["state"] == "failed" and words in failed["error"] and "--" not in failed["error"]
    assert stored_rows(home, "upload_parts") == stored_rows(home, "devices") == 0


@pytest.mark.parametrize(
    ("request_parts", "words"),
    [
        ({"content": b"1\n2\n"}, "multipart/form-data"),
        ({"files": {"file": (None, "night.edf")}}, "-F file=@night.edf"),
        ({"files": {"start": (None, START)}}, "send one file or more"),
        ({"files": [("file", ("a.csv", "1"))] * 2}, "two files are named a.csv"),
        ({"files": {"file": ("a.csv", "1")}, "data": {"rate": "250"}}, "body.rate: Extra inputs"),
        ({"files": {"file": ("a.csv", "1")}, "data": {"start": "yesterday"}}, "body.start"),
        ({"files": {"file": ("a.csv", "1")}, "data": {"kind": "ch1=heart"}}, "not a signal kind"),
    ],
)
def test_bad_form_is_refused_at_once_and_leaves_nothing(stack, request_parts, words):
    home = Home(stack)
    answer = stack.api.post(f"/v1/patients/{home.patient_id}/uploads", **request_parts)
    assert (answer.status_code, stored_rows(home)) == (422, 0) and words in answer.json()["detail"]


def begin_upload(home, length):
    """A connection that has sent the head of a request, and owes its body."""
    url = home.stack.api.base_url
    connection = socket.create_connection((url.host, url.port), timeout=60)
    head = [
        f"POST /v1/patients/{home.patient_id}/uploads HTTP/1.1\r\nHost: {url.host}\r\nContent-Length: {length}",
        f"Authorization: {home.stack.api.headers['authorization']}\r\nContent-Type: multipart/form-data; boundary=b",
    ]
    connection.sendall(("\r\n".join(head) + "\r\n\r\n").encode())
    return connection


def test_upload_past_the_limit_is_refused_unread_and_one_that_breaks_off_leaves_nothing(stack):
    home = Home(stack)
    with begin_upload(home, 3 * 2**30) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    with begin_upload(home, 5 * 2**20) as connection:
        connection.sendall(b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n' + b"1" * 2**21)
        eventually(lambda: stored_rows(home, "upload_parts"))
    eventually(lambda: stored_rows(home) == 0)


@pytest.mark.on("fragile")
def test_upload_that_its_worker_dies_of_is_tried_three_times_and_no_more(stack):
    home, attempts = Home(stack), "SELECT attempts FROM uploads WHERE patient_id = $1"
    with session(stack) as run:
        run("BEGIN")
        run("LOCK assignments IN SHARE MODE")  # the worker stops there, having read the file
        answer = send(home, ("a.csv", csv_of(ecg((4, 70)))), rate_hz=250, start=START)
        held_up = "SELECT FROM pg_locks WHERE relation = 'assignments'::regclass AND NOT granted"
        eventually(lambda: run(held_up))
        assert execute(stack, attempts, home.patient_id)[0][0] == 1
        execute(stack, "UPDATE uploads SET attempts = 3 WHERE patient_id = $1", home.patient_id)  # two deaths saved
        stack.kill("batch")
    failed = finished(home, answer)
    assert failed["state"] == "failed" and "failed on it 3 times" in failed["error"]
    assert stored_rows(home, "upload_parts") == stored_rows(home, "devices") == 0


def test_gateways_backlog_beside_an_upload_pages_for_its_own_signals_only(stack, home):
    content = "SpO2\n" + "97\n" * 30 + "80\n" * 60 + "97\n" * 30
    done = upload(home, ("oximeter.csv", content), rate_hz=1, start=START)
    assert [finding["kind"] for finding in done["findings"]] == ["low_spo2"]
    home.stream(home.chunks(START_S, ecg((95, 70), (10, 0), (15, 70)), length_s=120))
    assert [alert["kind"] for alert in eventually(home.alerts)] == ["asystole"]


def test_upload_that_ends_now_is_not_watched_and_is_exported_and_erased_with_its_patient(stack):
    home, wave = Home(stack), ecg((14, 80), (10, 0))
    done = upload(home, ("Erasmus.csv", csv_of(wave)), rate_hz=250, start=iso(even_now() - 24))
    assert [finding["kind"] for finding in done["findings"]] == ["asystole"]
    with zipfile.ZipFile(io.BytesIO(stack.api.get(f"/v1/patients/{home.patient_id}/export").content)) as archive:
        assert json.loads(archive.read("uploads.jsonl"))["files"][0]["name"] == "Erasmus.csv"
        (chunk,) = [
            json.loads(text) for name in archive.namelist() if "samples/" in name and (text := archive.read(name))
        ]
    assert chunk["channels"]["ecg"]["samples"] == wave.tolist()
    assert home.alerts() == execute(stack, "SELECT FROM channel_status WHERE device_id = $1", chunk["device"]) == []

    stack.api.delete(f"/v1/patients/{home.patient_id}").raise_for_status()
    assert stored_rows(home) == 0 and execute(stack, "SELECT FROM devices WHERE id = $1", chunk["device"]) == []


def test_deleted_upload_leaves_the_patient_as_before_and_may_be_sent_again(stack, home):
    def record():
        period = {"from": iso(START_S - 60), "to": iso(START_S + 90_000)}
        trend = stack.api.get("/v1/trends", params={"patient_id": home.patient_id, "metric": "spo2", **period})
        nights = [(night["id"], night["start"], night["end"]) for night in home.nights()]
        vitals = [vital for metric in ("heart_rate", "spo2") for vital in home.vitals(metric, include_missing=True)]
        # Analysis that went on past the ECG's end took one more rate from its last beats, which is the ECG's own.
        vitals = [v for v in vitals if (seconds(v["time"]), v["source"]) != (START_S + 622, "ecg")]
        return nights, vitals, trend.raise_for_status().json(), home.samples(START_S, START_S + 90_000, "SpO2")

    def delete(done):
        assert stack.api.delete(f"/v1/uploads/{done['id']}").status_code == 202
        eventually(lambda: stack.api.get(f"/v1/uploads/{done['id']}").status_code == 404)

    home.stream(home.chunks(START_S, ecg((620, 70)), length_s=310))
    eventually(lambda: home.nights() and home.analysed_until(START_S + 620))
    before, file = record(), ("ring.csv", "SpO2,pulse rate\n" + "97,70\n" * 900)
    beside, alone = (upload(home, file, rate_hz=1, start=iso(START_S + later_s)) for later_s in (300, 86_400))
    assert [night["time_in_bed_min"] for night in home.nights()] == [15, 20] and home.vitals("spo2")

    delete(beside)
    delete(alone)

    assert record() == before
    assert upload(home, file, rate_hz=1, start=alone["start"])["state"] == "done"
