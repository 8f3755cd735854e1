import subprocess
import sys

from vitalward import Signal, SignalKind, detect_alarms
from vitalward.monitoring.coverage import Unwatched, WornChannel, why_unwatched
from vitalward.monitoring.limits import Limits
from vitalward.vocabulary import AlarmKind
from vitalward.wire.profiles import PROFILES

LIMITS = Limits(spo2=(88, 98), bed_exit=True)


def worn(profile, **faults):
    return [WornChannel(name, spec.kind, faults.get(name)) for name, spec in PROFILES[profile].items()]


def test_a_devices_own_numbers_watch_rates_but_no_pause():
    own = [WornChannel(kind, SignalKind(kind)) for kind in ("heart_rate", "rr_interval", "respiration_rate")]
    reasons = {kind: why_unwatched(AlarmKind(kind), LIMITS, own) for kind in ("asystole", "apnea", "bradypnea")}
    assert reasons == {"asystole": "no_sensor", "apnea": "no_sensor", "bradypnea": None}
    reported = Signal("respiration_rate", "respiration_rate", 1, [14] * 30 + [0] * 60 + [5] * 60)
    assert {alarm.kind for alarm in detect_alarms([reported])} - {"poor_signal"} == {"bradypnea"}


def test_one_good_belt_watches_breathing_but_a_fall_takes_all_three_axes():
    bad = Unwatched.UNREADABLE
    assert why_unwatched(AlarmKind.APNEA, LIMITS, worn("textile-belts", thorax=bad)) is None
    assert why_unwatched(AlarmKind.APNEA, LIMITS, worn("textile-belts", thorax=bad, abdomen=bad)) == bad
    assert why_unwatched(AlarmKind.FALL, LIMITS, worn("polar-h10", acc_z=bad)) == bad


def test_every_kind_of_alarm_has_a_sensor_that_raises_it():
    everything = [channel for profile in PROFILES for channel in worn(profile)]
    of_the_record = ["call_for_help", "news2", "baseline_change", "missed_nights"]  # which the server judges
    assert [kind for kind in AlarmKind if why_unwatched(kind, LIMITS, everything)] == of_the_record


def test_high_spo2_alerts_only_where_a_high_limit_is_set_and_not_for_a_blip():
    oxygen = [Signal("spo2", "spo2", 1, [90] * 20 + [97] * 2 + [92] * 18 + [97] * 30 + [90] * 30)]
    (alarm,) = detect_alarms(oxygen, {"spo2": (88, 92)})
    assert (alarm.kind, alarm.value, alarm.limit) == ("high_spo2", 97, 92)
    assert 40 < alarm.raised_s <= 48 < 70 < alarm.cleared_s
    assert detect_alarms(oxygen, {"spo2": (88, None)}) == []


def test_coverage_loads_no_analysis():
    probe = "import sys, vitalward.monitoring.coverage; sys.exit('scipy' in sys.modules or 'numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", probe], check=True)
