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


class Mix(StrEnum):
    ECG = "ecg"
    SHIRTS = "shirts"
    WARD = "ward"


MIX_HELP = "An ECG and belts; induction shirts; or every sensor, half of them noisy or alarming, and 20 ward pages."


def bench(
    patients: Annotated[int, typer.Option(min=1, max=10_000)] = 100,
    seconds: Annotated[int, typer.Option(min=30, max=3600)] = 60,
    mix: Annotated[Mix, typer.Option(help=MIX_HELP)] = Mix.ECG,
    broker: Annotated[
        Broker | None, typer.Option(help="Mosquitto where it is installed, else the embedded one.")
    ] = None,
    busy: Annotated[bool, typer.Option("--busy", help="Also upload ten hours of backlog and five nights.")] = False,
    seed: Annotated[int, typer.Option(help="Of the patients and their episodes.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 unless the promise is kept.")] = False,
) -> None:
    """Stream simulated patients through a stack of its own, time their alerts, and check what is stored."""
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
    kept = False  # also by a run that is stopped
    with until_stopped(), rehearsal(mosquitto=mosquitto) as stage:
        report = run_bench(stage, patients, seconds, mix=mix.value, busy=busy, seed=seed, tell=tell)
        typer.echo(json.dumps(report, indent=2) if as_json else as_text(report))
        kept = report["promise_kept"]
    if check and not kept:
        raise typer.Exit(1)


def as_text(report: dict[str, Any]) -> str:
    def delays(name: str) -> str:
        return ", ".join(
            f"{key} {'never' if value is None else f'{value:.2f} s'}" for key, value in report[name].items()
        )

    cores = sum(part["cpu_cores"] for part in report["parts"].values())
    verdict = "kept" if report["promise_kept"] else f"NOT kept: {', '.join(report['broken_by'])}"
    lines = [
        "{patients} simulated patients for {seconds} s, {mix} mix, {broker} broker".format_map(report),
        "Chunks       {chunks_sent} sent, {chunks_lost} lost, {samples_wrong} samples wrong".format_map(report),
        "Vitals       {vitals_due} due, {vitals_missing} missing".format_map(report),
        "Alerts       {episodes} episodes, {alerts_missed} missed, {alerts_false} false".format_map(report),
        f"Alert delay  {delays('alert_delay_s')} (signal change to webhook)",
        f"Pipeline     {delays('pipeline_delay_s')} (chunk sent to result committed)",
        f"Ward pages   {report['pages']} open, {report['page_requests']} requests, {report['page_failures']} failures",
        f"Storage      {report['bytes_per_sample']} bytes a sample, compacted",
        *(f"{name:12} {part['cpu_cores']:.2f} cores, {part['memory_mb']} MB" for name, part in report["parts"].items()),
        f"All services {cores:.2f} cores, {report['memory_mb']} MB",
        f"The load     {report['load']['cpu_cores']:.2f} cores",
        f"The 10 s promise was {verdict}.",
    ]
    return "\n".join(lines)
