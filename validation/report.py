"""The table that every validation prints."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.table import Table
from rich.text import Text


@dataclass(frozen=True)
class Row:
    measure: str
    result: str
    goal: str = ""
    peers: str = ""
    met: bool | None = None  # None where there is no goal


def print_table(title: str, rows: Sequence[Row]) -> None:
    table = Table("Measure", "Result", "Goal", "Peers", "Met", title=title, title_justify="left", show_lines=True)
    for row in rows:
        verdict = Text() if row.met is None else Text("yes", "green") if row.met else Text("NO", "bold red")
        table.add_row(Text(row.measure), Text(row.result), Text(row.goal), Text(row.peers), verdict)
    console = Console()
    if not console.is_terminal:
        console.width = 160
    console.print(table)
