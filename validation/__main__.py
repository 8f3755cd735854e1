"""Measure accuracy on public recordings: `python -m validation [parts] [--data DIR] [--record] [--last-run]`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from validation import floors, last_run, report
from validation.options import add_data_option

# Each is a module of this package with `measure(data_dir) -> Iterator[Figure]`.
PARTS = [
    "heart_beats",
    "heart_rates",
    "alarms",
    "home_alarms",
    "rhythms",
    "hard_signals",
    "breathing_rate",
    "breathing_events",
    "coils",
    "shirt",
    "motion",
    "bed",
    "sleep_apnea",
    "sleep_stages",
    "baselines",
    "heart_cost",
    "sensor_cost",
    "sleep_cost",
]


def main(argv: Sequence[str] | None = None) -> int:
    """Print each table and the goals not yet met. Exit with 1 if a figure is worse than its floor."""
    arguments = _parse(argv)
    unmet: list[str] = []
    failures: list[str] = []
    for part in arguments.parts:
        if not arguments.last_run:
            last_run.save(part, list(import_module(f"validation.{part}").measure(arguments.data)))
        figures = last_run.load(part)
        if arguments.record:
            floors.raise_to(part, figures)
            report.write_table(part, figures, floors.read(part))
        report.print_table(part, figures, floors.read(part))
        failures += [f"{part}: {failure}" for failure in floors.failures(figures, floors.read(part))]
        unmet += [
            f"{part}: {figure.name} is {figure.unit.show(figure.value)}, for a goal of {report.goal_of(figure)}"
            for figure in figures
            if not figure.reaches(figure.goal)
        ]
    for title, lines in (("Goals not yet met", unmet), ("Failed", failures)):
        print(f"{title}: {len(lines) or 'none'}", *(line.replace("`", "") for line in lines), sep="\n  ")
    return 1 if failures else 0


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m validation", description="Measure accuracy on public recordings.")
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"which to run (default: all): {', '.join(PARTS)}")
    parser.add_argument("--record", action="store_true", help="tighten the floors, and write the manual's tables")
    parser.add_argument("--last-run", action="store_true", help="measure nothing, and use each part's last figures")
    add_data_option(parser)
    arguments = parser.parse_args(argv)
    for part in arguments.parts:
        if part not in PARTS:
            parser.error(f"there is no validation {part!r}: choose from {', '.join(PARTS)}")
        if arguments.last_run and not last_run.file_of(part).exists():
            parser.error(f"{part} has not been run here: leave out --last-run")
    if not arguments.last_run and not arguments.data.is_dir():
        parser.error(f"no recordings in {arguments.data}: pass --data or set VITALWARD_RECORDINGS")
    return arguments


if __name__ == "__main__":
    sys.exit(main())
