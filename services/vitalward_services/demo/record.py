"""What the demonstration's patients have in their record: readings for everyone, and three bad weeks for one."""

from datetime import UTC, datetime, timedelta

from vitalward_services.embedded.rehearsal import Rehearsal, Wearer

STORY = "has heart failure, has gained 3 kg, and is now short of breath"
_WELL = {"systolic_mmhg": 124, "diastolic_mmhg": 78, "temperature_c": 36.8, "spo2_percent": 97, "respiration_rate": 14}
_WORSE = {"systolic_mmhg": 104, "diastolic_mmhg": 66, "spo2_percent": 93, "respiration_rate": 22, "heart_rate": 98}
_GAINS_KG = (0.2, -0.1, 0, 0.3, -0.2, 0.1, 0, -0.3, 0.2, 0, 0.1, -0.1, 0.2, 0, 0.3, 0.8, 1.5, 2.2, 2.7, 3.1)


def add_observations(stage: Rehearsal, wearer: Wearer, *, is_worsening: bool) -> None:
    patient, now = f"/v1/patients/{wearer.patient_id}", datetime.now(UTC)
    values = _WELL | {"consciousness": "alert", "on_oxygen": False} | (_WORSE if is_worsening else {})
    stage.call("POST", f"{patient}/readings", json=values)
    if is_worsening:
        stage.call("PATCH", patient, json={"phone": "+44 20 7946 0000", "address": "1 Made-up Street\nSimulated Town"})
        mark = {"text": "Diuretic halved", "marks": (now - timedelta(days=7)).date().isoformat()}
        stage.call("POST", f"{patient}/notes", json=mark)
        for days_ago, gain_kg in enumerate(reversed(_GAINS_KG)):
            weighing = {"time": (now - timedelta(days=days_ago)).isoformat(), "weight_kg": 81 + gain_kg}
            stage.call("POST", f"{patient}/readings", json=weighing)
