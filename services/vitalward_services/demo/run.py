"""The demonstration: a few patients through real gateways, with their rates and alerts shown as they come."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.table import Table

from vitalward.monitoring.rules import RECORD_ALARMS
from vitalward_services.demo import record
from vitalward_services.demo import shirt as shirt_demo
from vitalward_services.embedded.rehearsal import Arrival, Rehearsal, Wearer, rehearsal, soon
from vitalward_services.settings import SetupError

PROMISE_S = 10
GATEWAY_START_S = 4
STALE = timedelta(seconds=8)
PLAIN_TABLE_EVERY_S = 10  # where the output is not a terminal


@dataclass(frozen=True)
class Part:
    """One patient of the demonstration."""

    name: str
    profile: str
    gateway_arguments: list[str]
    channels: dict[str, str] | None = None
    change_s: int | None = None  # when the scripted episode begins
    story: str = ""
    limits: dict[str, Any] | None = None
    is_fitted_shirt: bool = False
    is_worsening: bool = False


@dataclass(frozen=True)
class Script:
    seconds: int
    parts: list[Part]
    has_readings: bool = False


def simulated(seconds: int) -> Script:
    def simulate(seed: int, heart_rate: int, *episodes: str) -> list[str]:
        options = {"seconds": seconds, "seed": seed, "heart-rate": heart_rate}
        return [
            "simulate",
            *(f"--{name}={value}" for name, value in options.items()),
            *(f"--episode={e}" for e in episodes),
        ]

    step_s = max(min(15, seconds - PROMISE_S), 5)
    return Script(
        seconds,
        [
            Part(
                "Simulated A",
                "ecg-patch",
                simulate(1, 80, f"heart_rate=150@{step_s}-{step_s + 20}"),
                change_s=step_s,
                story=f"the heart rate steps from 80 to 150 at {step_s} s",
            ),
            Part(
                "Simulated B",
                "textile-belts",
                simulate(2, 64, "apnea@32-58"),
                story="is on the preset `home`, where a short stop of breathing at 32 s is a low alert",
                limits={"preset": "home"},
            ),
            Part(
                "Simulated C",
                "main-shirt",
                shirt_demo.gateway_arguments(seconds),
                story=shirt_demo.STORY,
                is_fitted_shirt=True,
            ),
            Part(
                "Simulated D",
                "polar-h10",
                simulate(4, 76, "slow_walking@0-23", "fall@24"),
                story="walks, and falls at 24 s",
            ),
            Part(
                "Simulated E",
                "bed-sensor",
                simulate(5, 58, "turn_over@20-24", "bed_exit@40"),
                story="turns over, and is out of bed at 40 s",
                limits={"bed_exit": True},
            ),
            Part(
                "Simulated F",
                "ecg-patch",
                simulate(6, 72, "ventricular_ectopy@14-28", "ventricular_tachycardia@30-35"),
                story="has ectopic beats, and then a ventricular tachycardia at 30 s",
            ),
            Part("Simulated G", "heart-rate-strap", simulate(7, 98), story=record.STORY, is_worsening=True),
        ],
        has_readings=True,
    )


def run(script: Script) -> None:
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print("Starting PostgreSQL, Valkey, an MQTT broker, ingest, two workers and the API ...")
    with rehearsal() as stage:
        console.print(f"The ward, signed in: {stage.stack.api_url}/#token={stage.stack.admin_token}")
        console.print(f"API page: {stage.stack.api_url}/docs (token in {stage.stack.folder / 'connection.json'})")
        cast = [(stage.add_wearer(part.name, part.profile, part.channels), part) for part in script.parts]
        for wearer, part in cast:
            stage.call("PATCH", f"/v1/patients/{wearer.patient_id}/limits", json=part.limits or {})
            if script.has_readings:
                record.add_observations(stage, wearer, is_worsening=part.is_worsening)
        start = soon(GATEWAY_START_S)
        for wearer, part in cast:
            began = start - timedelta(seconds=shirt_demo.HISTORY_S if part.is_fitted_shirt else 0)
            stage.start_gateway(wearer, began, part.gateway_arguments)
            if part.is_fitted_shirt:
                shirt_demo.fit_shirt(stage, wearer, began, script.seconds)
            console.print(f"  {part.name} ({part.profile}): {part.story}")
        _watch(stage, cast, start, script.seconds, console)
        alerted = {arrival.event["data"]["patient_id"] for arrival in stage.arrivals}
        for wearer, part in cast:
            if part.change_s and part.change_s + PROMISE_S <= script.seconds and wearer.patient_id not in alerted:
                raise SetupError(f"no alert arrived for {part.name}")
    console.print("Done. `vitalward up` runs the same stack and keeps its data.")


def _watch(stage: Rehearsal, cast: list[tuple[Wearer, Part]], start: datetime, seconds: int, console: Console) -> None:
    told, next_table_s = 0, PLAIN_TABLE_EVERY_S
    with Live(console=console, auto_refresh=False) as live:
        # Two seconds more, for the last chunk to get through.
        while (elapsed_s := (datetime.now(UTC) - start).total_seconds()) < seconds + 2:
            for arrival in stage.arrivals[told:]:
                told += 1
                console.print(_report(arrival, cast, start), style="bold")
            if console.is_terminal:
                live.update(_table(stage, cast, elapsed_s), refresh=True)
            elif next_table_s <= elapsed_s < seconds:
                next_table_s += PLAIN_TABLE_EVERY_S
                console.print(_table(stage, cast, elapsed_s))
            stage.wait(0.5)
    if not console.is_terminal:
        console.print(_table(stage, cast, seconds))


def _report(arrival: Arrival, cast: list[tuple[Wearer, Part]], start: datetime) -> str:
    alert = arrival.event["data"]
    part = next(part for wearer, part in cast if wearer.patient_id == alert["patient_id"])
    line = f"Webhook {arrival.event['type']}: {alert.get('kind', 'night')} for {part.name}, signature verified"
    if arrival.event["type"] != "alert.raised" or alert["kind"] in RECORD_ALARMS:
        return line
    if part.change_s and alert["kind"] == "tachycardia":
        return (
            f"{line}, delay {(arrival.at - start).total_seconds() - part.change_s:.1f} s from the change in the signal"
        )
    delay_s = (arrival.at - datetime.fromisoformat(alert["onset"])).total_seconds()
    wait = f" (a pause counts from {alert['limit']:g} s)" if alert["kind"] in ("apnea", "asystole") else ""
    return f"{line}, delay {delay_s:.1f} s from its onset{wait}"


def _table(stage: Rehearsal, cast: list[tuple[Wearer, Part]], elapsed_s: float) -> Table:
    table = Table(
        "Patient", "Heart rate", "Breathing", "Activity", "NEWS2", "Open alerts", title=f"{max(elapsed_s, 0):.0f} s"
    )
    alerts = stage.call("GET", "/v1/alerts", params={"state": "open"})["items"]
    for wearer, _ in cast:
        rates = (_latest(stage, wearer, metric) for metric in ("heart_rate", "respiration_rate"))
        kinds = ", ".join(alert["kind"] for alert in alerts if alert["patient_id"] == wearer.patient_id)
        table.add_row(wearer.name, *rates, _doing(stage, wearer), _score(stage, wearer), kinds)
    table.caption = "\n".join(shirt_demo.output_words(stage, wearer) for wearer, part in cast if part.is_fitted_shirt)
    return table


def _latest(stage: Rehearsal, wearer: Wearer, metric: str) -> str:
    since = (datetime.now(UTC) - STALE).isoformat()
    query = {"metric": metric, "from": since, "include_missing": True, "newest_first": True, "limit": 1}
    for vital in stage.call("GET", f"/v1/patients/{wearer.patient_id}/vitals", params=query)["items"]:
        return f"({vital['reason'].replace('_', ' ')})" if vital["value"] is None else f"{vital['value']:.0f} /min"
    return "-"


def _score(stage: Rehearsal, wearer: Wearer) -> str:
    news2 = stage.call("GET", f"/v1/patients/{wearer.patient_id}/news2")
    return f"{'at least ' if news2['missing'] else ''}{news2['total']}"


def _doing(stage: Rehearsal, wearer: Wearer) -> str:
    for route, field in (("activity", "activity"), ("bed", "presence")):
        path = f"/v1/patients/{wearer.patient_id}/{route}"
        for window in stage.call("GET", path, params={"newest_first": True, "limit": 1})["items"]:
            return str(window[field]).replace("_", " ")
    return "-"
