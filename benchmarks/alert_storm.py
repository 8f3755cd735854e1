"""How long a new alarm waits while an outage raises, and then clears, two technical alerts for every patient."""

import time
from datetime import UTC, datetime
from typing import Annotated, Any

import typer
from sqlalchemy import Executable, func, update
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward.vocabulary import AlarmKind
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.rehearsal import Rehearsal, rehearsal
from vitalward_services.store.conditions import Finder
from vitalward_services.store.database import insert_many, run_with_database
from vitalward_services.store.tables import conditions

OUTAGE = (AlarmKind.SIGNAL_LOST, AlarmKind.GATEWAY_OFFLINE)
ALARMS, ALARM_EVERY_S = 10, 0.5
GOAL_S = 2.0  # what the analysis leaves of the promise, on a loaded machine
GIVE_UP_AFTER_S = 300


def main(patients: Annotated[int, typer.Option(min=3 * ALARMS, max=10_000)] = 1000) -> None:
    """Conditions are written as a worker writes them. The baseline is the same alarms with no outage."""
    with rehearsal() as stage:
        ids = [stage.call("POST", "/v1/patients", json={"name": "Made up"})["id"] for _ in range(patients)]
        ending = update(conditions).where(conditions.c.kind.in_(OUTAGE)).values(ended_at=func.now(), changed=True)
        storms = {"No outage": None, "It begins": _found(ids, *OUTAGE), "It ends": ending}
        waits_s = []
        for number, (name, storm) in enumerate(storms.items()):
            alarmed = ids[number * ALARMS : (number + 1) * ALARMS]
            wait_s, all_s = _weather(stage, storm, alarmed, events=0 if storm is None else patients * len(OUTAGE))
            waits_s.append(wait_s)
            typer.echo(f"{name:10} an asystole waits {wait_s:.2f} s at most; the last event comes after {all_s:.1f} s")
    raise typer.Exit(0 if max(waits_s) < GOAL_S else 1)


def _weather(stage: Rehearsal, storm: Executable | None, alarmed: list[str], events: int) -> tuple[float, float]:
    stage.arrivals.clear()
    began = time.time() if storm is None else _commit(stage, storm)
    found_at = {}
    for patient_id in alarmed:
        time.sleep(ALARM_EVERY_S)
        found_at[patient_id] = _commit(stage, _found([patient_id], AlarmKind.ASYSTOLE))
    while len(stage.arrivals) < events + len(alarmed):
        if time.time() > began + GIVE_UP_AFTER_S:
            raise SystemExit(f"only {len(stage.arrivals)} of {events + len(alarmed)} events have come")
        stage.wait(0.2)
    alarms = [arrival for arrival in stage.arrivals if arrival.event["data"]["kind"] == AlarmKind.ASYSTOLE]
    waits_s = [alarm.at.timestamp() - found_at[alarm.event["data"]["patient_id"]] for alarm in alarms]
    return max(waits_s), stage.arrivals[-1].at.timestamp() - began


def _found(patient_ids: list[str], *kinds: AlarmKind) -> Executable:
    same: dict[str, Any] = {"finder": Finder.LIVE, "onset": datetime.now(UTC), "late": False}
    return insert_many(conditions, [{"patient_id": id_, "kind": kind} | same for kind in kinds for id_ in patient_ids])


def _commit(stage: Rehearsal, statement: Executable) -> float:
    async def run(engine: AsyncEngine) -> float:
        async with engine.begin() as db:
            await db.execute(statement)
        return time.time()

    return run_with_database(settings_of_running(stage.stack.folder), run)


if __name__ == "__main__":
    typer.run(main)
