"""`vitalward bench` beside a plain pipeline, one after the other under the same load."""

from pathlib import Path
from typing import Annotated

import typer

from vitalward_services.bench.run import allow_connections, run_bench
from vitalward_services.cli.bench import as_text
from vitalward_services.embedded.mosquitto import find_mosquitto
from vitalward_services.embedded.rehearsal import rehearsal
from vitalward_services.embedded.stack import Stack


class PlainStack(Stack):
    program = (str(Path(__file__).with_name("plain_pipeline.py")),)


def main(
    patients: Annotated[int, typer.Option(min=1, max=10_000)] = 100,
    seconds: Annotated[int, typer.Option(min=30, max=600)] = 40,
) -> None:
    """Print the figures of the baseline, and then the product's."""
    allow_connections(patients)
    for title, kind in (("One task and one transaction for each message", PlainStack), ("Vitalward", Stack)):
        with rehearsal(find_mosquitto(), kind) as stage:
            report = run_bench(stage, patients, seconds, busy=False, seed=0, tell=lambda _: None)
        typer.echo(f"{title}\n{as_text(report)}\n")


if __name__ == "__main__":
    typer.run(main)
