"""What the patient was doing when an episode began."""

from datetime import timedelta

from sqlalchemy import ScalarSelect, case, func, select

from vitalward.motion.results import WINDOW_S, Activity
from vitalward.vocabulary import AlarmKind
from vitalward_services.store.tables import activity, conditions

WINDOW = timedelta(seconds=WINDOW_S)


def activity_at_onset() -> ScalarSelect[str]:
    """For a row of `conditions`: the class of the window that ended nearest. For a fall, one that ended before it."""
    onset = conditions.c.onset
    until = case((conditions.c.kind == AlarmKind.FALL, onset), else_=onset + WINDOW)
    known = select(activity.c.activity).where(
        activity.c.patient_id == conditions.c.patient_id,
        activity.c.time.between(onset - 3 * WINDOW, until),
        activity.c.activity != Activity.UNKNOWN,
    )
    distance_s = func.abs(func.extract("epoch", activity.c.time - onset))
    return known.order_by(distance_s, activity.c.quality.desc()).limit(1).scalar_subquery()
