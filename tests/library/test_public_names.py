import subprocess
import sys

import vitalward

RELEASED = {
    *("Recording", "Signal", "SignalKind", "read_recording", "detect_beats", "measure_vitals", "detect_alarms"),
    *("detect_breathing_events", "score_apnea_minutes", "stage_sleep", "classify_activity", "detect_falls"),
    *("detect_breaths", "detect_pulses", "detect_rhythms", "label_beats"),
}


def test_every_released_name_is_there():
    assert set(vitalward.__all__) == RELEASED
    assert all(callable(getattr(vitalward, name)) for name in RELEASED)


def test_gateway_ingest_and_api_start_without_the_analysis_libraries():
    parts = "vitalward_gateway.cli, vitalward_services.ingest.service, vitalward_services.api.app"
    code = f"import sys, {parts}; print(*sys.modules.keys() & {{'scipy', 'numba', 'pandas'}})"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
