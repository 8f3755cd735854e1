"""A clinician edits and signs a night. The ring's readings are made up."""

import edfio
import numpy as np
import pytest

from tests.system.harness import Home, eventually, iso, seconds
from tests.system.test_uploads import upload

pytestmark = pytest.mark.on("sensors")

START_S = seconds("2026-02-01T23:00:00Z")
FIGURES = ("apnea_index_estimate", "desaturations_3_per_hour", "hypoxic_burden", "time_in_bed_min", "readable_percent")


def ring(minutes, header="SpO2"):
    """One reading in 4 s. Each minute of the first half hour has a dip of 7 points, lowest at its 40th second."""
    times_s = np.arange(0, 60 * minutes, 4)
    values = 97 - (times_s < 1800) * 7 * np.maximum(1 - np.abs(times_s % 60 - 40) / 16, 0)
    return "ring.csv", f"{header}\n" + "".join(f"{value:.0f}\n" for value in values)


class Study:
    def __init__(self, stack):
        self.home, self.api = Home(stack), stack.api
        self.path = f"/v1/nights/{self.add(ring(75), 0)['nights'][0]['id']}"

    def add(self, file, later_s):
        return upload(self.home, file, rate_hz=0.25, start=iso(START_S + later_s))

    def get(self, part=""):
        return self.api.get(self.path + part).raise_for_status().json()

    def edit(self, *edits, **body):
        body = {"version": self.get("/review")["version"], "edits": edits} | body
        return self.api.put(f"{self.path}/edits", json=body)

    def after(self, *edits):
        self.edit(*edits).raise_for_status()
        eventually(lambda: not self.get("/review")["pending"])
        return self.get()

    def dips(self):
        return [event for event in self.get("/review")["events"] if event["kind"] == "desaturation"]

    def methods(self):
        found = self.api.get("/fhir/Observation", params={"patient": self.home.patient_id, "code": "69990-0"}).json()
        return sorted(entry["resource"]["method"]["text"].split("; ")[-1] for entry in found["entry"])


def test_figures_follow_the_edits_and_wider_bounds_change_none(stack):
    study = Study(stack)
    automatic, dips = study.get(), study.dips()
    assert (len(dips), automatic["desaturations_3_per_hour"], automatic["review"]) == (30, 24, "automatic")
    assert study.methods() == ["scored automatically, not reviewed"]

    edited = study.after(*({"remove": dip} for dip in dips[:10]))
    assert (edited["desaturations_3_per_hour"], edited["review"], study.dips()) == (16, "edited", dips[10:])
    assert edited["apnea_index_estimate"] == pytest.approx(automatic["apnea_index_estimate"] - 1.3 * 8, abs=0.1)
    assert edited["hypoxic_burden"] == pytest.approx(automatic["hypoxic_burden"] * 2 / 3, rel=0.1)
    assert study.edit(version=0).status_code == 409
    unseen = study.edit({"add": dips[0] | {"kind": "hypopnea"}})
    assert unseen.status_code == 422 and "no figure of this night" in unseen.json()["detail"]

    wider = {"start": iso(START_S - 3617), "end": iso(START_S + 9000)}
    study.api.put(f"{study.path}/bounds", json=wider).raise_for_status()
    widened = eventually(lambda: (night := study.get())["bounds_from"] == "clinician" and night)
    assert [widened[name] for name in FIGURES] == [edited[name] for name in FIGURES] and study.dips() == dips[10:]
    undone = study.after()
    assert [undone[name] for name in (*FIGURES, "review")] == [automatic[name] for name in (*FIGURES, "review")]


def test_signed_night_is_fixed_and_late_data_makes_a_revision_with_its_edits(stack):
    study = Study(stack)
    night, signature = study.after({"remove": study.dips()[0]}), f"{study.path}/signature"
    assert study.api.post(signature, json={"revision": night["revision"] - 1}).status_code == 409
    study.api.post(signature, json={"revision": night["revision"]}).raise_for_status()
    signed, report, me = study.get(), study.api.get(f"{study.path}/report").text, stack.api.get("/v1/me").json()
    assert (signed["review"], signed["signed_by"], signed["signer"]) == ("signed", me["id"], me["name"])
    assert f"Reviewed and signed by {me['name']}" in report and "not reviewed" not in report
    assert study.edit().status_code == study.api.delete(f"{study.path}/bounds").status_code == 409

    study.add(ring(15), 75 * 60)
    (revision,) = [night for night in study.home.nights() if night["id"] != signed["id"]]
    assert (revision["revises"], revision["time_in_bed_min"], revision["review"]) == (signed["id"], 90, "edited")
    assert revision["desaturations_3_per_hour"] == pytest.approx(44 / 1.5, abs=0.1)
    assert (study.get(), study.api.get(f"{study.path}/report").text) == (signed, report)
    assert study.methods() == ["an unsigned revision of a signed night", "reviewed and signed by a clinician"]
    exported = edfio.read_edf(stack.api.get(f"/v1/patients/{study.home.patient_id}/waveforms.edf").content)
    assert [note.text for note in exported.annotations].count("desaturation") == 29

    for done in stack.items(f"/v1/patients/{study.home.patient_id}/uploads"):
        stack.api.delete(f"/v1/uploads/{done['id']}")
        eventually(lambda done=done: stack.api.get(f"/v1/uploads/{done['id']}").status_code == 404)
        assert len(study.home.nights()) == 1 and study.get() == signed
    assert stack.api.delete(f"/v1/patients/{study.home.patient_id}").is_success
