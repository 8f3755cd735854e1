"""The table of alarms: when each is raised, how urgent it is, and when it ends. Light to import, for the API's sake."""

from dataclasses import dataclass

from vitalward.course.news2 import EMERGENCY
from vitalward.vocabulary import AlarmKind, Preset, Priority

HIGH, MEDIUM, LOW = Priority.HIGH, Priority.MEDIUM, Priority.LOW


@dataclass(frozen=True, slots=True)
class Level:
    """An alarm of this priority comes once the condition has held for `after_s`."""

    priority: Priority
    after_s: int = 0
    past: float | None = None  # the value is past this too, whatever the patient's limit
    from_ecg_after_s: int | None = None  # an ECG needs less time to be believed
    at_rest: bool = False  # no accelerometer shows that the patient is, or has just been, active
    if_sure: bool = False  # the sensor has shown that it is on the patient
    with_another: bool = False  # another of heart, breathing and oxygen is past its limit too


@dataclass(frozen=True, slots=True)
class Rule:
    levels: tuple[Level, ...]  # the first is the patient's limit; each graver one raises a new alarm
    clear_s: int = 0  # all is well for this long before the alarm ends
    run_clear_s: int = 0  # or for this long, once the alarm has become a run of repeats


def _rule(*levels: Level, clear_s: int = 0, run_clear_s: int = 0) -> Rule:
    return Rule(levels, clear_s, run_clear_s)


GOES_ON_S = 6  # a ventricular tachycardia that lasts so long is more than a run

_ACUTE = {
    AlarmKind.ASYSTOLE: _rule(Level(HIGH), clear_s=5),
    AlarmKind.VENTRICULAR_FIBRILLATION: _rule(Level(HIGH), clear_s=10),
    AlarmKind.VENTRICULAR_TACHYCARDIA: _rule(Level(HIGH), clear_s=10, run_clear_s=60),
    AlarmKind.ATRIAL_FIBRILLATION: _rule(Level(MEDIUM), clear_s=86_400),  # one alarm, however it comes and goes
    AlarmKind.BRADYCARDIA: _rule(Level(HIGH), clear_s=10, run_clear_s=60),
    AlarmKind.TACHYCARDIA: _rule(Level(HIGH), clear_s=10, run_clear_s=60),
    AlarmKind.APNEA: _rule(Level(HIGH), clear_s=10, run_clear_s=900),
    AlarmKind.BRADYPNEA: _rule(Level(MEDIUM, 20), clear_s=15, run_clear_s=900),
    AlarmKind.TACHYPNEA: _rule(Level(MEDIUM, 20), clear_s=15, run_clear_s=900),
    AlarmKind.LOW_SPO2: _rule(Level(HIGH, 5), clear_s=10, run_clear_s=900),
    AlarmKind.HIGH_SPO2: _rule(Level(MEDIUM, 5), clear_s=10, run_clear_s=900),
    AlarmKind.FALL: _rule(Level(HIGH), clear_s=10),
    AlarmKind.BED_EXIT: _rule(Level(HIGH), clear_s=5),
    AlarmKind.SIGNAL_LOST: _rule(Level(MEDIUM, 5), clear_s=5),
    AlarmKind.POOR_SIGNAL: _rule(Level(MEDIUM, 20), clear_s=10, run_clear_s=300),
    # The server's watchdog times these.
    AlarmKind.GATEWAY_OFFLINE: _rule(Level(MEDIUM)),
    AlarmKind.ANALYSIS_STALLED: _rule(Level(MEDIUM)),
    AlarmKind.CLOCK_SKEW: _rule(Level(LOW)),
    # And these come from a patient's record, not from samples.
    AlarmKind.CALL_FOR_HELP: _rule(Level(HIGH)),
    AlarmKind.NEWS2: _rule(Level(MEDIUM), Level(HIGH, past=EMERGENCY)),
    AlarmKind.BASELINE_CHANGE: _rule(Level(LOW)),
    AlarmKind.MISSED_NIGHTS: _rule(Level(LOW)),
}
_HOME = _ACUTE | {
    AlarmKind.VENTRICULAR_TACHYCARDIA: _rule(Level(MEDIUM), Level(HIGH, past=GOES_ON_S), clear_s=10, run_clear_s=1800),
    AlarmKind.BRADYCARDIA: _rule(
        Level(LOW),
        Level(MEDIUM, 300),
        Level(MEDIUM, 30, with_another=True),
        Level(HIGH, 15, past=30, from_ecg_after_s=0),
        clear_s=10,
        run_clear_s=1800,
    ),
    AlarmKind.TACHYCARDIA: _rule(
        Level(LOW),
        Level(MEDIUM, 300, at_rest=True),
        Level(MEDIUM, 30, at_rest=True, with_another=True),
        Level(HIGH, 12, past=180, from_ecg_after_s=1, at_rest=True),
        clear_s=10,
        run_clear_s=1800,
    ),
    AlarmKind.APNEA: _rule(
        Level(LOW),
        Level(MEDIUM, past=40),
        Level(HIGH, past=60, if_sure=True),
        clear_s=10,
        run_clear_s=900,
    ),
    AlarmKind.BRADYPNEA: _rule(
        Level(LOW, 20),
        Level(MEDIUM, 300),
        Level(MEDIUM, 30, with_another=True),
        clear_s=15,
        run_clear_s=900,
    ),
    AlarmKind.TACHYPNEA: _rule(
        Level(LOW, 20),
        Level(MEDIUM, 300, at_rest=True),
        Level(MEDIUM, 30, at_rest=True, with_another=True),
        clear_s=15,
        run_clear_s=900,
    ),
    AlarmKind.LOW_SPO2: _rule(
        Level(LOW, 5),
        Level(MEDIUM, 120, past=88),
        Level(HIGH, 29, past=80),
        clear_s=10,
        run_clear_s=1800,
    ),
    AlarmKind.BED_EXIT: _rule(Level(MEDIUM), clear_s=5),
    AlarmKind.POOR_SIGNAL: _rule(Level(LOW, 20), Level(MEDIUM, 300), clear_s=10, run_clear_s=300),
}
RULES = {Preset.ACUTE: _ACUTE, Preset.HOME: _HOME}

# The limit of each kind that has one, and its side: -1 for a low one.
LIMIT_OF = {
    AlarmKind.ASYSTOLE: ("asystole_s", 1),
    AlarmKind.BRADYCARDIA: ("heart_rate", -1),
    AlarmKind.TACHYCARDIA: ("heart_rate", 1),
    AlarmKind.APNEA: ("apnea_s", 1),
    AlarmKind.BRADYPNEA: ("respiration_rate", -1),
    AlarmKind.TACHYPNEA: ("respiration_rate", 1),
    AlarmKind.LOW_SPO2: ("spo2", -1),
    AlarmKind.HIGH_SPO2: ("spo2", 1),
}
VENTRICULAR_ALARMS = (AlarmKind.VENTRICULAR_FIBRILLATION, AlarmKind.VENTRICULAR_TACHYCARDIA)
RHYTHM_ALARMS = (*VENTRICULAR_ALARMS, AlarmKind.ATRIAL_FIBRILLATION)
RECORD_ALARMS = (AlarmKind.CALL_FOR_HELP, AlarmKind.NEWS2, AlarmKind.BASELINE_CHANGE, AlarmKind.MISSED_NIGHTS)
ALWAYS_HIGH = (AlarmKind.ASYSTOLE, AlarmKind.VENTRICULAR_FIBRILLATION, AlarmKind.CALL_FOR_HELP)
VITAL_SIGNS = (
    (AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA, AlarmKind.TACHYCARDIA),
    (AlarmKind.APNEA, AlarmKind.BRADYPNEA, AlarmKind.TACHYPNEA),
    (AlarmKind.LOW_SPO2,),
)
# A pause has its limit for a delay, an event has no length, and the watchdog's waits are the server's settings.
DELAYABLE = (
    *(kind for kind, (limit, _) in LIMIT_OF.items() if not limit.endswith("_s")),
    AlarmKind.POOR_SIGNAL,
)
LONGEST_DELAY_S = 600


def is_above(priority: Priority, other: Priority) -> bool:
    return priority is not other and (priority is HIGH or other is LOW)
