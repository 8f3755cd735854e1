"""`vitalward bench` with a fault in the middle: what alarms suffer, and how soon all is normal again."""

import math
import os
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import psutil
import typer

from vitalward_services.api.alerts.model import TECHNICAL_KINDS
from vitalward_services.bench import run
from vitalward_services.bench.load import DRAIN_S
from vitalward_services.bench.meter import family
from vitalward_services.bench.scores import analysed_again_at, normal_again_at
from vitalward_services.embedded.mosquitto import find_mosquitto
from vitalward_services.embedded.rehearsal import Rehearsal, rehearsal

ALARMS_WITHIN_S, NORMAL_WITHIN_S = 15, 60


class Fault(StrEnum):
    CORE = "core"
    WORKER = "worker"


def main(
    fault: Annotated[Fault, typer.Argument(help="All services are held to one core, or the live worker is killed.")],
    patients: Annotated[int, typer.Option(min=1, max=10_000)] = 2000,
    before_s: Annotated[int, typer.Option(min=15, help="Of streaming before the fault.")] = 45,
    lasting_s: Annotated[int, typer.Option(min=1, help="For which the core is gone.")] = 60,
    after_s: Annotated[int, typer.Option(min=15, help="Of streaming after it.")] = 90,
) -> None:
    """Exits with 1 if a heart alert is missed or doubled, data is missing, or recovery takes too long. Linux only."""
    cores, over_s = os.sched_getaffinity(0), before_s + (lasting_s if fault is Fault.CORE else 0)
    if fault is Fault.CORE and len(cores) < 2:
        raise typer.BadParameter("there is only one core, so none can be taken away")
    run.allow_connections(patients)
    with rehearsal(find_mosquitto()) as stage:
        steps: list[tuple[float, Callable[[], None]]]
        if fault is Fault.CORE:
            steps = [(before_s, lambda: _confine(stage, [min(cores)])), (over_s, lambda: _confine(stage, cores))]
        else:
            steps = [(before_s, lambda: os.kill(stage.pids()["live"], signal.SIGKILL))]
        taken_at = []

        def meanwhile(passed_s: float) -> None:
            stage.stack.keep_running()
            if steps and passed_s >= steps[0][0]:
                steps.pop(0)[1]()
                taken_at.append(time.time())

        seconds = over_s + after_s
        ended = run.stream(
            stage, patients, seconds, mix="ecg", busy=False, seed=0, tell=typer.echo, meanwhile=meanwhile
        )
        technical_count, technical_over_at = _technical_alerts(stage, ended.start_s + seconds + run.SETTLE_S)
        report = run.judge(stage, ended, vitals_by_s=ended.start_s + seconds + DRAIN_S)

    times = ended.outcome.sent_at, ended.committed_at
    flowing_s = analysed_again_at(*times, taken_at[0]) - taken_at[0]
    pipeline_s = max(normal_again_at(*times) - taken_at[-1], 0)
    normal_s = max(pipeline_s, technical_over_at - taken_at[-1])
    wrong = sum(count for kind, count in report["alerts_false_by_kind"].items() if kind not in TECHNICAL_KINDS)
    alert_s, result_s = (report[name]["max"] for name in ("alert_delay_s", "pipeline_delay_s"))
    lines = [
        f"Heart alerts      {report['episodes']} episodes, {report['alerts_missed']} missed, {wrong} doubled or false",
        f"Longest delay     {alert_s} s of an alert, {result_s} s of a result",
        f"Alarms flow       for every patient, {flowing_s:.1f} s after the fault began",
        f"Pipeline normal   {pipeline_s:.1f} s after it ended",
        f"All normal        {normal_s:.1f} s after it ended, with {technical_count} technical alerts raised",
        "Chunks            {chunks_resent} resent, {chunks_lost} lost, {samples_wrong} samples wrong".format_map(
            report
        ),
        "Vitals            {vitals_due} due, {vitals_missing} missing".format_map(report),
    ]
    typer.echo("\n".join(lines))
    harmed = wrong or any(report[name] for name in ("alerts_missed", "chunks_lost", "samples_wrong", "vitals_missing"))
    slow = normal_s > min(NORMAL_WITHIN_S, after_s) or (fault is Fault.WORKER and flowing_s > ALARMS_WITHIN_S)
    raise typer.Exit(1 if harmed or slow else 0)


def _confine(stage: Rehearsal, cores: Iterable[int]) -> None:
    """Every thread of the stack. Twice, for those that one not yet confined has started meanwhile."""
    for pid in 2 * list(stage.pids().values()):
        for process in family(psutil.Process(pid)):
            with suppress(psutil.NoSuchProcess, ProcessLookupError):
                for thread in process.threads():
                    os.sched_setaffinity(thread.id, cores)


def _technical_alerts(stage: Rehearsal, until_s: float) -> tuple[int, float]:
    """How many the receiver was told of, and when it heard the last one clear."""
    cleared_at: dict[str, float] = {}
    for arrival in list(stage.arrivals):
        alert, at_s = arrival.event["data"], arrival.at.timestamp()
        if alert.get("kind") in TECHNICAL_KINDS and at_s < until_s:
            if arrival.event["type"] == "alert.cleared":
                cleared_at[alert["id"]] = at_s
            cleared_at.setdefault(alert["id"], math.inf)
    return len(cleared_at), max(cleared_at.values(), default=-math.inf)


if __name__ == "__main__":
    typer.run(main)
