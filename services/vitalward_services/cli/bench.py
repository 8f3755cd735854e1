"""`vitalward bench`."""

import json
from enum import StrEnum
from typing import Annotated, Any

import typer

from vitalward_services.cli.exits import until_stopped
from vitalward_services.settings import SetupError


class Broker(StrEnum):
    MOSQUITTO = "mosquitto"
    EMBEDDED = "embedded"


def bench(
    patients: Annotated[int, typer.Option(min=1, max=10_000)] = 100,
    seconds: Annotated[int, typer.Option(min=30, max=3600)] = 60,
    broker: Annotated[
        Broker | None, typer.Option(help="Mosquitto where it is installed, else the embedded one.")
    ] = None,
    busy: Annotated[bool, typer.Option("--busy", help="Also upload ten hours of backlog and five nights.")] = False,
    seed: Annotated[int, typer.Option(help="Of the patients and their episodes.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Stream simulated patients through a stack of its own, and time their alerts."""
    from vitalward_services.bench.run import allow_connections, run_bench
    from vitalward_services.embedded.mosquitto import find_mosquitto
    from vitalward_services.embedded.rehearsal import rehearsal

    def tell(news: str) -> None:
        typer.echo(f"{news}...", err=True)

    mosquitto = None if broker is Broker.EMBEDDED else find_mosquitto()
    if broker is Broker.MOSQUITTO and not mosquitto:
        raise SetupError("Mosquitto 2 with its dynamic-security plugin is not installed: apt-get install mosquitto")
    allow_connections(patients)
    tell(f"Starting a stack on {'Mosquitto' if mosquitto else 'the embedded broker'}")
    with until_stopped(), rehearsal(mosquitto=mosquitto) as stage:
        report = run_bench(stage, patients, seconds, busy=busy, seed=seed, tell=tell)
        typer.echo(json.dumps(report, indent=2) if as_json else as_text(report))


def as_text(report: dict[str, Any]) -> str:
    def delays(name: str) -> str:
        return ", ".join(
            f"{key} {'never' if value is None else f'{value:.2f} s'}" for key, value in report[name].items()
        )

    cores = sum(part["cpu_cores"] for part in report["parts"].values())
    lines = [
        f"{report['patients']} simulated patients for {report['seconds']} s, {report['broker']} broker",
        f"Chunks       {report['chunks_sent']} sent, {report['chunks_lost']} lost",
        f"Alerts       {report['episodes']} episodes, {report['alerts_missed']} missed, {report['alerts_false']} false",
        f"Alert delay  {delays('alert_delay_s')} (signal change to webhook)",
        f"Pipeline     {delays('pipeline_delay_s')} (chunk sent to result committed)",
        f"Put off      the vitals of {report['seconds_put_off']} patient-seconds, while the worker was behind",
        f"Storage      {report['bytes_per_sample']} bytes a sample, compacted",
        *(f"{name:12} {part['cpu_cores']:.2f} cores, {part['memory_mb']} MB" for name, part in report["parts"].items()),
        f"All services {cores:.2f} cores, {report['memory_mb']} MB",
        f"The load     {report['load']['cpu_cores']:.2f} cores",
        f"The 10 s promise was {'kept' if report['promise_kept'] else 'NOT kept'}.",
    ]
    return "\n".join(lines)
