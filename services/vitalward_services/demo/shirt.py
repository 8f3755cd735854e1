"""The demonstration's shirt: fitted to its wearer from five earlier minutes, which the gateway sends as backlog."""

from datetime import datetime, timedelta

import numpy as np

from vitalward.simulator import Episode, simulate
from vitalward.simulator.stroke_volume import true_outputs_l_min
from vitalward.vocabulary import Metric
from vitalward_services.embedded.rehearsal import Rehearsal, Wearer

HISTORY_S = 300
RISE_S = 35
STORY = f"its activity and experimental cardiac output are fitted; stands up at {RISE_S} s, so the calibration lapses"
SEED = 3

_STRETCHES = (("standing", 0, 50), ("sitting", 50, 100), ("standing", 100, 150), ("sitting", 150, HISTORY_S))
_SETTLING_S = 5
_REFERENCE_TIMES_S = np.arange(180.0, HISTORY_S, 10)
_EPISODES = [
    *(Episode(*stretch) for stretch in _STRETCHES[:-1]),
    Episode("sitting", _STRETCHES[-1][1], HISTORY_S + RISE_S),
    Episode("standing", HISTORY_S + RISE_S),
    *(Episode("stroke_volume", 150 + 30 * step, value=ml) for step, ml in enumerate((92, 84, 76, 68, 62, 72))),
]


def gateway_arguments(seconds: int) -> list[str]:
    episodes = (
        f"--episode={e.kind}{f'={e.value}' if e.value else ''}@{e.start_s}{f'-{e.end_s}' if e.end_s < np.inf else ''}"
        for e in _EPISODES
    )
    return ["simulate", f"--seconds={HISTORY_S + seconds}", f"--seed={SEED}", *episodes]


def fit_shirt(stage: Rehearsal, wearer: Wearer, began: datetime, seconds: int) -> None:
    """Enter what a clinician would. The simulation's own truth stands in for a reference device."""

    def at(time_s: float) -> str:
        return (began + timedelta(seconds=time_s)).isoformat()

    path = f"/v1/patients/{wearer.patient_id}/shirt"
    for activity, start_s, end_s in _STRETCHES:
        stretch = {"activity": activity, "start": at(start_s + _SETTLING_S), "end": at(end_s - _SETTLING_S)}
        stage.call("POST", f"{path}/stretches", json=stretch)
    truth = simulate(wearer.profile, HISTORY_S + seconds, seed=SEED, episodes=_EPISODES).truth
    outputs = true_outputs_l_min(truth.beat_times_s, truth.stroke_volumes_ml, _REFERENCE_TIMES_S)
    pairs = zip(_REFERENCE_TIMES_S, outputs, strict=True)
    values = [{"time": at(time_s), "cardiac_output_l_min": round(output, 2)} for time_s, output in pairs]
    stage.call("POST", f"{path}/calibrations", json={"reference_values": values})


def output_words(stage: Rehearsal, wearer: Wearer) -> str:
    query = {"metric": Metric.CARDIAC_OUTPUT.value, "include_missing": True, "newest_first": True, "limit": 1}
    words = "not calibrated yet"
    for vital in stage.call("GET", f"/v1/patients/{wearer.patient_id}/vitals", params=query)["items"]:
        words = vital["reason"].replace("_", " ") if vital["value"] is None else f"{vital['value']:.1f} l/min"
    return f"Cardiac output of {wearer.name} (experimental): {words}"
