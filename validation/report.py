"""The table of a part, for the terminal and for the manual."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from validation.figures import Figure
from validation.floors import Floors

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
HEADINGS = ("Measure", "Result", "Floor", "Goal", "Met", "Beside it")
END_MARK = "<!-- end of table -->"


def print_table(part: str, figures: Sequence[Figure], floors: Floors) -> None:
    table = Table(*HEADINGS, title=part, title_justify="left")
    for figure in figures:
        table.add_row(*(Text(cell.replace("`", "").strip("*")) for cell in _cells(figure, floors)))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)


def write_table(part: str, figures: Sequence[Figure], floors: Floors) -> None:
    mark = f"<!-- table of {part}: written by make validate -->"
    before, _, rest = PAGE.read_text().partition(mark)
    if END_MARK not in rest:
        raise SystemExit(f"{PAGE.name} has no place for this table: add the lines {mark} and {END_MARK}")
    rows = [HEADINGS, ["---"] * len(HEADINGS), *(_cells(figure, floors) for figure in figures)]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(f"{before}{mark}\n\n{table}\n{rest[rest.index(END_MARK) :]}")


def goal_of(figure: Figure) -> str:
    return f"{'≥' if figure.more_is_better else '≤'} {figure.unit.show(figure.goal)}"


def _cells(figure: Figure, floors: Floors) -> Sequence[str]:
    floor = figure.unit.show(floors[figure.name]) if figure.name in floors else "none"
    met = "yes" if figure.reaches(figure.goal) else "**no**"
    return figure.name, figure.unit.show(figure.value), floor, goal_of(figure), met, figure.beside
