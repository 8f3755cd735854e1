"""What a server that runs for months must not pile up, drop or do again."""

import http.client
import subprocess
import sys
import time
from urllib.parse import urlsplit

from tests.system.database import execute
from tests.system.harness import eventually

AFTER_WARMING = """
import gc
from numba.core import dispatcher, event
from vitalward.monitoring.monitor import monitor_recording
from vitalward.simulator import Episode, simulate, simulate_night
from vitalward.sleep.night import score_night
from vitalward.wire.profiles import PROFILES
from vitalward_services.worker.warming import compile_everything

def ready():
    own = [each for each in gc.get_objects() if isinstance(each, dispatcher.Dispatcher)]
    return {(each.__name__, types) for each in own if "vitalward" in each.__module__ for types in each.signatures}

with event.install_recorder("numba:compile") as compiled:
    compile_everything()
before = ready()
for profile in PROFILES:
    episodes = [Episode("heart_rate", 20, 40, 170), Episode("asystole", 50)]
    monitor_recording(simulate(profile, 60, episodes=episodes).signals)
for rhythm in ("ventricular_tachycardia", "ventricular_fibrillation", "atrial_fibrillation"):
    monitor_recording(simulate("ecg-patch", 200, episodes=[Episode(rhythm, 60)]).signals)
for profile in [name for name in PROFILES if "ecg" in name or "shirt" in name or "belt" in name]:
    score_night(simulate_night(profile, 3700).signals)
print(len(compiled.buffer), len(before) > 20, sorted(name for name, _ in ready() - before))
"""


def test_nothing_is_compiled_after_a_restart_or_at_a_first_alarm():
    subprocess.run([sys.executable, "-m", "vitalward_services.worker.warming"], check=True)
    assert subprocess.check_output([sys.executable, "-c", AFTER_WARMING], text=True) == "0 True []\n"


def test_polling_leaves_one_entry_old_ones_go_if_told_and_an_idle_connection_stays(start):
    stack = start()
    idle = http.client.HTTPConnection(urlsplit(stack.connection["api_url"]).netloc)
    idle.request("GET", "/health")
    idle.getresponse().read()
    page, patients = {"x-acting-as": stack.api.get("/v1/me").json()["id"]}, []
    for name in ("Ada", "Bo"):
        patients.append(stack.post("/v1/patients", name=name)["id"])
        for _ in range(20):
            stack.api.get(f"/v1/patients/{patients[-1]}", headers=page).raise_for_status()
    for patient_id in patients:
        views = [e for e in stack.items("/v1/audit", patient_id=patient_id) if e["request"].startswith("GET")]
        assert 1 <= len(views) <= 2  # a quarter of an hour may have begun meanwhile

    (webhook,) = stack.items("/v1/webhooks")
    for _ in range(2):
        stack.api.post(f"/v1/webhooks/{webhook['id']}/test").raise_for_status()
    eventually(lambda: len(execute(stack, "SELECT FROM deliveries WHERE delivered_at IS NOT NULL")) == 2)
    time.sleep(6)  # past uvicorn's own limit
    idle.request("GET", "/health")
    assert idle.getresponse().status == 200

    old = "created_at = now() - interval '40 days'"
    execute(stack, f"UPDATE audit_log SET {old} WHERE patient_id = $1", patients[0])
    execute(stack, f"UPDATE deliveries SET {old} WHERE id = (SELECT id FROM deliveries LIMIT 1)")
    stack.stop()
    stack._environment |= {"VITALWARD_KEEP_AUDIT_DAYS": "30", "VITALWARD_KEEP_DELIVERIES_DAYS": "30"}
    stack.start()
    eventually(lambda: len(execute(stack, "SELECT FROM deliveries")) == 1)
    assert [bool(stack.items("/v1/audit", patient_id=patient_id)) for patient_id in patients] == [False, True]
