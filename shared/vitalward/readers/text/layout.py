"""How a table is laid out, told from its opening lines: delimiter, decimal mark, header and first row."""

import csv
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from vitalward.readers.kinds import named_kinds
from vitalward.readers.options import NoSignalError
from vitalward.readers.size_limits import MAX_COLUMNS
from vitalward.readers.text.decoding import LAYOUT_LINES
from vitalward.readers.text.numbers import COMMAS_FOR_THOUSANDS, MISSING, UNIT_IN_CELL, WITH_COMMA
from vitalward.readers.words import words_of

LONGEST_CELL = 200  # in the search for the layout, which bounds the time of its patterns
_DELIMITERS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, and a space padding, so they come last
_NO_DELIMITER = rf'"[^"]*"|(?<=\d{{4}}-\d\d-\d\d) |(?<=\d){UNIT_IN_CELL}(?!\w)'
_NUMBER_OR_TIME = rf"[\[(]?[-+]?[.,]?\d[\d\s.,:/'+\-TZeE]*({UNIT_IN_CELL}|[AaPp][Mm]|UTC)?[\])]?"
_TIME_WITH_MONTH = r"(([A-Z]\w\w,? )?(\d\d?[ -])?[A-Za-z]{3,9}\.?[ -]\d{1,4}(,? \d{4})?,? )?\d\d?:\d\d.{0,30}"
_VALUE = re.compile(f"{_NUMBER_OR_TIME}|{_TIME_WITH_MONTH}")
_TIME_UNITS = r"s|sec|(?:milli|micro|nano)?seconds|ms|msec|us|ns|min|minutes"
_OTHER_UNITS = r"[mu][Vv]|percent|pct|bpm|m?g|m/s\^?2|1/\d+ ?[gs]|s/\d+"
_NAME_AND_UNIT = re.compile(
    rf"(.+?)\s*(?:\[(.*)\](?:\s*\(.*\))?|\((.{{1,4}}|{_TIME_UNITS}|{_OTHER_UNITS})\)"
    rf"|(?:[_ ]in)?[_ /]+({_TIME_UNITS}|{_OTHER_UNITS}))",
    re.IGNORECASE,
)
_CALIBRATIONS = {"CAL", "UNCAL", "RAW", ""}  # a Shimmer has a row of these between its names and its units
_UNIT = re.compile(
    rf"[\[(]?(|{_TIME_UNITS}|{_OTHER_UNITS}|n?V|%|NU|a\.?u\.?|mmHg|Hz|L/s|Ohm|1?/min|-|(hh:)?mm?:ss[.\w /]*"
    r"|no[_ ]?units?|none|n/a|ticks|counts|kOhms?|kPa|deg/s|rpm)[\])]?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    unit: str
    first_cell: str  # the first that is not empty, if the opening lines have one


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str | None  # None where the opening lines do not show it
    first: int  # the index of the first line of values
    width: int  # of most rows
    columns: list[Column]
    has_header: bool
    notes: list[str]  # the lines above the values
    rows: list[list[str]]  # the cells of the opening lines from `first` on


def split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'")[:LONGEST_CELL] for cell in cells]


def find_layout(path: Path, lines: list[str], decimal: str | None) -> Layout:
    """Without a header, the columns are named column1, column2 and so on."""
    delimiter, first, width = _find_body(path, lines)
    headings = _find_headings(lines[:first], delimiter, width)
    if delimiter == "," and width <= 2 and headings is None and _is_one_column(path, lines, first, decimal):
        delimiter, width = ";", 1
        headings = _find_headings(lines[:first], delimiter, width)
    rows = [split(line, delimiter) for line in lines[first:]]
    names = [*(headings or ()), *[("", "")] * (width - len(headings or ()))]
    if len(names) > MAX_COLUMNS:
        raise ValueError(
            f"{path.name} has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}: give it one sample a row"
        )
    columns = []
    for position, (name, unit) in enumerate(names):
        cell = next((row[position] for row in rows if position < len(row) and row[position] not in MISSING), "")
        in_cell = re.fullmatch(rf"[-+\d.,]+{UNIT_IN_CELL}", cell)
        if name or any(position < len(row) and row[position] for row in rows):
            columns.append(Column(position, name or f"column{position + 1}", in_cell[1] if in_cell else unit, cell))
    decimal = decimal or _shown_decimal(rows)
    return Layout(delimiter, decimal, first, width, columns, headings is not None, lines[:first], rows)


def _is_row_of_values(cells: list[str]) -> bool:
    values = sum(bool(_VALUE.fullmatch(cell)) for cell in cells)
    words = sum(cell not in MISSING for cell in cells) - values
    if values == 0 or (cells[0].startswith(("#", "%")) and cells[0] not in MISSING):
        return False
    return values >= words or bool(_VALUE.fullmatch(cells[0]))


def _find_body(path: Path, lines: list[str]) -> tuple[str, int, int]:
    """The delimiter, the index of the first row of values, and the number of columns."""
    # A recording may open with nothing but missing samples.
    numeric = [
        line for line in lines if re.search(r"\d|\b(NA|NaN|nan|null)\b", line) and not line.startswith(("#", "%"))
    ]
    body = [re.sub(_NO_DELIMITER, "0", line).strip(" ") for line in numeric[len(numeric) // 2 :]]
    delimiter = next((mark for mark in _DELIMITERS if _parts(mark, body)), ",")
    rows = [split(line, delimiter) for line in lines]
    is_value = [_is_row_of_values(cells) for cells in rows]
    if not any(is_value[len(rows) // 2 :]) and len(rows) == LAYOUT_LINES:
        is_value = [
            valued or (any(cells) and set(cells) <= {*MISSING}) for cells, valued in zip(rows, is_value, strict=True)
        ]
    widths = Counter(len(cells) for cells, valued in zip(rows, is_value, strict=True) if valued)
    if not widths:
        raise NoSignalError(path, ", as it has no rows of numbers")
    width = widths.most_common(1)[0][0]
    # Notes above the header can look like values ("Rate,250"), so the body starts after the last line of words.
    first = next(index for index, cells in enumerate(rows) if is_value[index] and _fits(cells, width))
    for index in range(first, min(first + 30, len(rows) - 1)):
        is_heading = not is_value[index] and sum(cell not in MISSING for cell in rows[index]) >= max(width - 1, 1)
        has_begun = any(opens_with_value(cells) and len(cells) >= width for cells in rows[first:index])
        if is_heading and any(is_value[index:]) and not has_begun:
            first = index + 1
    while first > 0 and any(rows[first - 1]) and all(cell in MISSING for cell in rows[first - 1]):
        first -= 1  # the recording opens with missing samples
    return delimiter, first, width


def _parts(mark: str, body: list[str]) -> bool:
    """A semicolon that only ends rows of commas, as boards write them, is no delimiter."""
    if mark == ";" and all(line.count(";") == 1 and line.endswith(";") and line.count(",") > 1 for line in body):
        return False
    return sum(mark in line for line in body) > len(body) / 2


def _fits(cells: list[str], width: int) -> bool:
    """A note such as "Rate,250" does not, above a single column."""
    return len(cells) <= width or (opens_with_value(cells) and all(_VALUE.fullmatch(cell) for cell in cells if cell))


def opens_with_value(cells: list[str]) -> bool:
    return bool(cells and _VALUE.fullmatch(cells[0]))


def _find_headings(preamble: list[str], delimiter: str, width: int) -> list[tuple[str, str]] | None:
    """The name and unit of each column, from the last line before the values, or the last two if one gives units."""
    lines = [line.lstrip("#% ") for line in preamble if re.search(r"[^\W\d]", line)]
    if delimiter == " ":
        lines = [re.sub(r" +(?=[\[(])", "", line) if len(split(line, " ")) > width else line for line in lines]
    rows = [cells for line in lines if len(cells := split(line, delimiter)) >= width - (width > 2)]
    rows = [cells for cells in rows if not set(cells) <= _CALIBRATIONS]
    if not rows or (delimiter == " " and len(rows[-1]) > width + 1) or (width <= 2 and _is_note(rows[-1], width)):
        return None
    if len(rows) > 1 and len(rows[-2]) == len(rows[-1]) and _are_units(rows[-1]):
        return [(_name_and_unit(name)[0], unit.strip("[]()-")) for name, unit in zip(*rows[-2:], strict=True)]
    return [_name_and_unit(cell) for cell in rows[-1]]


def _is_note(cells: list[str], width: int) -> bool:
    """Such as "Unit,mV", which over numbers with decimal commas looks like two headings."""
    is_keyed = width == 1 and (any(cells[1:]) or bool(re.match(r"[^,;\t:=]+[,;\t:=] ?\S", cells[0])))
    return is_keyed or words_of(cells[0]) in ("unit", "units")


def _are_units(cells: list[str]) -> bool:
    """Some may be unknown, as long as none of those is the name of a signal or of the time."""
    others = [words_of(cell) for cell in cells if not _UNIT.fullmatch(cell)]
    are_names = any(any(named_kinds(words)) or "time" in words for words in others)
    return len(others) <= sum(map(bool, cells)) / 2 and not are_names


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _NAME_AND_UNIT.fullmatch(heading)
    return (match[1], match[match.lastindex or 0].strip()) if match else (heading, "")


def _is_one_column(path: Path, lines: list[str], first: int, decimal: str | None) -> bool:
    """Whether "0,185" is one number: so it is under a single heading, or where a second column would be all digits."""
    fractions = [line.partition(",")[2].strip() for line in lines[first:] if "," in line]
    if decimal == "point" or not fractions or not all(fraction.isdigit() for fraction in fractions):
        return False
    if decimal == "comma":
        return True
    if not any(line.strip() for line in lines[:first]) and not any(re.match(r"0\d", digits) for digits in fractions):
        return False
    warnings.warn(
        f"{path.name} has no header for two columns, and is read as one with decimal commas: "
        "if it has two, pass --decimal point",
        stacklevel=2,
    )
    return True


def _shown_decimal(rows: list[list[str]]) -> str | None:
    cells = {cell for cells in rows for cell in cells}
    if any(re.fullmatch(WITH_COMMA, cell) and not re.fullmatch(COMMAS_FOR_THOUSANDS, cell) for cell in cells):
        return "comma"
    for thousands, decimal in ((".", "comma"), (",", "point")):
        if any(re.fullmatch(rf"[-+]?\d{{1,3}}([{thousands}]\d{{3}}){{2,}}", cell) for cell in cells):
            return decimal
    return None
