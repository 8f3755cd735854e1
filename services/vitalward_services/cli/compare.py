"""`vitalward compare`: a study's sensors against their reference."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vitalward_services.cli.file_flags import Decimal, Kinds, Rate, Units, printable, say, warnings_as_lines
from vitalward_services.settings import SetupError

if TYPE_CHECKING:
    from vitalward.readers import Options
    from vitalward.study.agreement import Volunteer


def compare(
    folder: Annotated[Path, typer.Argument(help="One recording for each volunteer: a file, or a folder of files.")],
    reference: Annotated[list[str], typer.Option(metavar="CHANNEL", help="A reference's channel. May be repeated.")],
    report: Annotated[Path, typer.Option(metavar="OUT.html", help="The CSV goes beside it.")] = Path("study.html"),
    rate: Rate = None,
    kind: Kinds = None,
    unit: Units = None,
    decimal: Decimal = None,
) -> None:
    """Measure the error and coverage of each sensor in a study, against a reference recorded beside it."""
    from vitalward.readers import Options
    from vitalward.study.report import render_study

    if report.suffix.lower() not in (".html", ".htm") or not report.parent.is_dir():
        raise SetupError("the report is a web page: name a file such as study.html, in a folder that exists")
    table, volunteers, left_out = report.with_suffix(".csv"), [], {}
    try:
        options, paths = Options.of_flags(rate, kind, unit, decimal), _recordings(folder, table)
        for number, path in enumerate(paths, start=1):
            say(f"{number} of {len(paths)}", path.name)
            try:
                volunteers.append(_volunteer(path, options, reference))
            except ValueError as error:
                left_out[printable(path.name)] = printable(str(error))
                say("left out", f"{path.name}: {error}")
        if not volunteers:
            raise ValueError(f"no recording in {folder} could be compared")
        report.write_text(render_study(printable(folder.resolve().name), volunteers, left_out), encoding="utf-8")
        _write_table(table, volunteers)
    except ValueError as error:
        raise SetupError(str(error)) from None
    except OSError as error:
        raise SetupError(f"{error.filename}: {error.strerror}") from None
    say("report", f"{report} and {table}: {len(volunteers)} compared, {len(left_out)} left out")


def _recordings(folder: Path, table: Path) -> list[Path]:
    """Of a WFDB record's files, only its header."""
    from vitalward.study.report import Figures

    if table.exists() and ",".join(Figures._fields[:3]).encode() not in table.read_bytes()[:80]:
        raise ValueError(f"{table} is there, and is not an earlier report's table: give the report another name")
    paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    headers = {path.name.partition(".hea")[0]: path for path in paths if ".hea" in path.suffixes}
    paths = [path for path in paths if headers.get(Path(path.name.removesuffix(".gz")).stem, path) == path]
    return [path for path in paths if path.suffix not in (".html", ".md") and path.resolve() != table.resolve()]


def _volunteer(path: Path, options: "Options", names: Sequence[str]) -> "Volunteer":
    from vitalward.readers import is_named_as_reference, read_as_told
    from vitalward.study import agreement

    with warnings_as_lines():
        signals = read_as_told(path, options).signals
    wanted = {name.casefold() for name in names}
    if not (references := [signal for signal in signals if signal.name.casefold() in wanted]):
        raise ValueError(f"it has no channel {' or '.join(names)}, only {', '.join(s.name for s in signals)}")
    if unknown := [signal.name for signal in references if signal.kind == "other"]:
        raise ValueError(f"what its reference measures is not known: say so, as in --kind '{unknown[0]}=ecg'")
    sensors = [s for s in signals if s.name.casefold() not in wanted and not is_named_as_reference(s.name)]
    return agreement.compare(printable(path.name), sensors, references)


def _write_table(path: Path, volunteers: Sequence["Volunteer"]) -> None:
    from vitalward.study.report import Figures, figures_of
    from vitalward_services.api.exports.vitals_csv import as_text

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else round(value, 3)
        return as_text(value) if isinstance(value, str) else value

    lags_s = {volunteer.name: volunteer.lag_s for volunteer in volunteers}
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        rows = ((*row, lags_s.get(row.volunteer)) for row in figures_of(volunteers))
        csv.writer(file).writerows([(*Figures._fields, "reference_lag_s"), *(map(cell, row) for row in rows)])
