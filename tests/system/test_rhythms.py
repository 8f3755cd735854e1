"""Rhythms from the gateway to the webhook, the totals, FHIR and the report; and the ECG's unit on the way."""

import io

import mne
import numpy as np
import pyedflib
import pytest

from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds
from tests.system.test_fhir import validate
from tests.system.test_uploads import upload
from vitalward.simulator import Episode, simulate

pytestmark = pytest.mark.on("mosquitto")

AF, VT = "atrial_fibrillation", "ventricular_tachycardia"
MIDNIGHT_S = seconds("2026-03-02T00:00:00+05:45")


def story():
    """Twenty minutes around midnight in Kathmandu."""
    script = [(AF, 300, 720), ("ventricular_ectopy", 800, 840), (VT, 900, 904), ("asystole", 1000, 1004)]
    return simulate("ecg-patch", 1200, heart_rate=60, episodes=[Episode(*each) for each in script]).signals[0].samples


def totals(home, step="day"):
    path, query = (
        f"/v1/patients/{home.patient_id}/rhythm-totals",
        {"from": iso(MIDNIGHT_S - 600), "to": iso(MIDNIGHT_S + 600)},
    )
    return eventually(
        lambda: (
            not (page := home.stack.api.get(path, params=query | {"step": step}).json())["pending"] and page["items"]
        )
    )


def filed(home, code):
    bundle = home.stack.api.get("/fhir/Observation", params={"patient": home.patient_id, "code": code}).json()
    validate(bundle)
    return [entry["resource"] for entry in bundle.get("entry", [])]


@pytest.mark.parametrize(
    ("record", "onset_s", "kind"),
    [("vfdb/426", 646, "ventricular_fibrillation"), ("vfdb/420", 1430, VT), ("mitdb/202", 1302, AF)],
)
def test_real_recording_brings_its_named_webhook(stack, data_dir, record, onset_s, kind):
    """All that is sent ends 8 s after a ventricular onset, which leaves 2 s of the promise for the way."""
    before_s, after_s = (12, 8) if kind != AF else (0, 200)
    # A ventricular onset is yet to come: what is past goes up newest first, and could be judged without its lead-in.
    home, start_s = Home(stack), even_now() - (after_s if kind == AF else before_s - 4)
    span = ("--skip", onset_s - before_s, "--seconds", before_s + after_s, "--start", iso(start_s))
    home.run_gateway("replay", data_dir / record, *span)
    (alert,) = eventually(lambda: home.events(kind=kind))
    assert (alert["priority"], alert["doubtful"]) == ("medium" if kind == AF else "high", False)
    if kind != AF:
        assert not alert["late"] and seconds(alert["onset"]) == pytest.approx(start_s + before_s, abs=3)
        assert eventually(lambda: home.events(kind="tachycardia"))[0]["priority"] == "high"
    assert {segment["unit"] for segment in home.segments(start_s, start_s + 5)} == {"mV"}


def test_episodes_and_totals_are_revised_by_late_data_and_follow_a_review(stack):
    home = Home(stack, time_zone="Asia/Kathmandu").connect()
    chunks = home.chunks(MIDNIGHT_S - 600, story(), length_s=60, unit="mV")
    home.stream(chunks[:7] + chunks[10:])
    assert [day["readable_s"] for day in totals(home)] == pytest.approx([420, 600], abs=10)
    assert [episode["kind"] for episode in home.episodes()] == [AF, AF, VT, "pause"]
    first_id = home.episodes()[0]["id"]

    home.stream(chunks[7:10])
    before, after = totals(home)
    atrial, ventricular, pause = home.episodes()
    assert atrial["id"] == first_id
    assert [seconds(atrial[end]) - MIDNIGHT_S for end in ("start", "end")] == pytest.approx([-300, 120], abs=12)
    assert [day["atrial_fibrillation_percent"] for day in (before, after)] == pytest.approx([50, 20], abs=2)
    assert (after["ventricular_beats"], after["ventricular_tachycardias"], after["pauses"]) == (10, 1, 1)
    assert seconds(after["start"]) == MIDNIGHT_S and totals(home, "hour")[1]["beats"] == after["beats"]
    beats = stack.items(
        f"/v1/patients/{home.patient_id}/cycles",
        cycle="beat",
        **{"from": iso(MIDNIGHT_S + 200), "to": iso(MIDNIGHT_S + 240)},
    )
    assert [beat["label"] for beat in beats].count("ventricular") == 10
    (observation,) = filed(home, "pause-episode")
    assert observation["valueQuantity"]["value"] == after["longest_pause_s"]
    assert stack.api.get(f"/fhir/Observation/{observation['id']}").json() == observation
    assert [each["valueQuantity"]["value"] for each in filed(home, "ventricular_beats-hourly")] == [0, 10]
    assert [alert["kind"] for alert in home.alerts()].count(AF) == 1

    def review(episode, **body):
        return stack.api.put(f"/v1/rhythm-episodes/{episode['id']}/review", json=body)

    assert review(pause, verdict="rejected", kind=VT).status_code == 422
    review(atrial, verdict="rejected").raise_for_status()
    review(ventricular, verdict="confirmed", kind="supraventricular_tachycardia").raise_for_status()
    before, after = totals(home)
    assert (before["atrial_fibrillation_s"], after["atrial_fibrillation_s"], after["ventricular_tachycardias"]) == (
        0,
        0,
        0,
    )
    assert [(each["id"], each["verdict"]) for each in home.episodes()] == [
        (atrial["id"], "rejected"),
        (ventricular["id"], "confirmed"),
        (pause["id"], None),
    ]
    assert [each["valueQuantity"]["value"] for each in filed(home, "atrial_fibrillation-daily")] == [0, 0]
    assert not filed(home, f"{VT}-episode") and len(filed(home, "supraventricular_tachycardia-episode")) == 1
    report = stack.api.get(
        f"/v1/patients/{home.patient_id}/rhythm-report", params={"until": "2026-03-02", "days": 2}
    ).text
    assert "confirmed 1 and rejected 1" in report and report.count("10 mm/mV") == 3

    review(atrial, verdict=None).raise_for_status()
    assert totals(home)[0]["atrial_fibrillation_percent"] == pytest.approx(50, abs=2)


def test_fibrillation_alerts_once_until_it_has_been_marked_known_and_unmarked(stack):
    home = Home(stack, "heart-rate-strap").connect()
    intervals = simulate("heart-rate-strap", 240, episodes=[Episode(AF, 0)]).signals[1].samples
    intervals, limits = np.where(np.isnan(intervals), None, intervals), f"/v1/patients/{home.patient_id}/limits"

    def alerts_after(day):
        start_s = MIDNIGHT_S + day * 86_400
        home.stream(home.chunks(start_s, intervals, length_s=60, rate_hz=10, channel="rr_interval"))
        eventually(lambda: home.episodes(**{"from": iso(start_s)}))
        stack.api.post(
            f"/v1/alerts/{eventually(Home(stack).connect().flatline().alerts)[0]['id']}/clear"
        )  # its turn is past
        return home.alerts(kind=AF)

    (alert,) = alerts_after(0)
    assert alert["doubtful"] and alert["state"] == "open" and home.episodes()[0]["needs_ecg"]
    stack.api.post(f"/v1/alerts/{alert['id']}/clear").raise_for_status()
    assert [each["state"] for each in alerts_after(1)] == ["cleared"]
    stack.api.patch(limits, json={"known_atrial_fibrillation": True}).raise_for_status()
    coverage = {item["kind"]: item["reason"] for item in stack.items(f"/v1/patients/{home.patient_id}/coverage")}
    assert (coverage[AF], coverage[VT]) == ("known", "no_sensor")
    stack.api.patch(limits, json={"known_atrial_fibrillation": False}).raise_for_status()
    assert len(alerts_after(2)) == 2


def test_deleted_upload_takes_its_episodes_and_counts_along(stack):
    home = Home(stack, time_zone="Asia/Kathmandu")
    text = "ecg [mV]\n" + "".join(f"{value}\n" for value in story()[880 * 250 : 1020 * 250])
    sent = upload(home, ("ecg.csv", text), rate_hz=250, start=iso(MIDNIGHT_S))
    assert totals(home)[1]["pauses"] == 1 and home.segments(MIDNIGHT_S, MIDNIGHT_S + 1)[0]["unit"] == "mV"
    stack.api.put(f"/v1/rhythm-episodes/{home.episodes()[0]['id']}/review", json={"verdict": "confirmed"})
    stack.api.delete(f"/v1/uploads/{sent['id']}").raise_for_status()
    eventually(lambda: not stack.items(f"/v1/patients/{home.patient_id}/uploads"))
    assert totals(home)[1]["readable_s"] == 0 and home.episodes() == []


def test_mne_and_pyedflib_read_an_exported_ecg_at_its_true_size(stack, tmp_path):
    channels = {"milli": "ecg", "micro": "ecg", "bare": "ecg", "rr": "rr_interval"}
    home, wave = Home(stack, "custom", channels).connect(), ecg((30, 60))
    chunk = home.chunk(MIDNIGHT_S, wave, channel="milli", unit="mV")
    chunk["channels"]["micro"] = {"rate_hz": 250, "samples": (wave * 1000).tolist(), "unit": "\u00b5V"}
    chunk["channels"]["bare"] = {"rate_hz": 250, "samples": wave.tolist(), "unit": 7}
    chunk["channels"]["rr"] = {"rate_hz": 10, "samples": [1000 if k % 10 == 7 else None for k in range(300)]}
    home.stream([chunk])
    path = tmp_path / "export.edf"
    path.write_bytes(stack.api.get(f"/v1/patients/{home.patient_id}/waveforms.edf").content)

    raw = mne.io.read_raw_edf(io.BytesIO(path.read_bytes()), preload=True, verbose="error")
    assert raw.get_data(["milli", "micro"]).max(axis=1) == pytest.approx(wave.max() / 1000, rel=0.001)
    assert not [text for text in raw.annotations.description if "Missing" in text]
    with pyedflib.EdfReader(str(path)) as file:
        units = {label: file.getPhysicalDimension(at) for at, label in enumerate(file.getSignalLabels())}
        assert file.readSignal(file.getSignalLabels().index("milli")) == pytest.approx(wave, abs=0.001)
    assert units == {"milli": "mV", "micro": "uV", "bare": "", "rr": "ms"}
