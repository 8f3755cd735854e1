"""Delimited text, as programs, people and spreadsheets write it, read into named columns."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd  # type: ignore[import-untyped]

from vitalward.readers.size_limits import MAX_TEXT_BYTES
from vitalward.signals import Samples

LAYOUT_LINES = 300  # the header must lie within these
_DELIMITERS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, and a space padding, so they come last
_MISSING = ["", "-", "--", "?", ".", "NA", "N/A", "n/a", "na", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "None"]
_MISSING += ["inf", "Inf", "Infinity", "-inf", "-Inf", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"]
_UNIT_IN_CELL = r"\s?(%|[mu]?[sV]|bpm)"
_VALUE = re.compile(rf"[\[(]?[-+]?[.,]?\d[\d\s.,:/'+\-TZeE]*({_UNIT_IN_CELL}|[AP]M|UTC)?[\])]?")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.{1,4}|seconds)\)|[_ ](s|sec|seconds|ms|us|ns|min|[mu]V|percent))")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    cells: pd.Series  # indexed by line number; numbers if every cell is a plain one, else text


def read_columns(path: Path) -> list[Column]:
    """The file's columns. Without a header they are named column1, column2 and so on."""
    content = _as_utf8(path, _read_bytes(path))
    lines = [line.decode().rstrip("\n") for line in islice(io.BytesIO(content), LAYOUT_LINES)]
    try:
        delimiter, first, width = _find_layout(path, lines)
        headings = _find_headings(lines[:first], delimiter, width)
        if delimiter == "," and width <= 2 and headings is None and _has_decimal_commas(lines, first):
            warnings.warn(
                f"{path.name} has no header for two columns, and is read as one with decimal commas", stacklevel=2
            )
            delimiter, width = ";", 1
            headings = _find_headings(lines[:first], delimiter, width)
        table = _parse(path, content, delimiter, first, max(width, len(headings or ())))
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"{path.name} is not a table of samples ({str(error).strip()}): mend that line") from error
    columns = []
    for position in table.columns:
        name, unit = headings[position] if headings and position < len(headings) else ("", "")
        if name or table[position].notna().any():
            if first_unit := re.fullmatch(rf"[-+\d.,]+{_UNIT_IN_CELL}", str(next(iter(table[position]), ""))):
                unit = first_unit[1]
            columns.append(Column(name or f"column{position + 1}", unit, table[position]))
    return columns


def _read_bytes(path: Path) -> bytes:
    content = bytearray()
    with path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        try:
            while len(content) <= MAX_TEXT_BYTES and (block := file.read1(2**20)):
                content += block
        except EOFError:
            warnings.warn(f"{path.name} is cut off: its whole rows were read", stacklevel=2)
            del content[content.rfind(b"\n") + 1 :]
        except (zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path.name} is a damaged gzip file ({error}): copy it again") from error
    if len(content) > MAX_TEXT_BYTES:
        raise ValueError(f"{path.name} holds over {MAX_TEXT_BYTES // 2**20} MiB of text: split it, or use EDF")
    return bytes(content)


def _as_utf8(path: Path, content: bytes) -> bytes:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(content) >= 8:
        encoding = {(4, 0): "utf-16-be", (0, 4): "utf-16-le"}.get(
            (content[0:8:2].count(0), content[1:8:2].count(0)), encoding
        )
    if encoding != "utf-8-sig" or not content.isascii():
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")  # a wrong guess changes a name, never a number
        text = unicodedata.normalize("NFKC", text)  # full-width digits, and spaces that do not break
        content = text.replace("\ufeff", "").replace("\u2212", "-").replace("\u03bc", "u").encode()
    content = content.rstrip(b"\0\x1a")
    if b"\0" in content[:4096] or content.startswith((b"PK\x03\x04", b"%PDF")):
        raise ValueError(f"{path.name} is not a WFDB, EDF, BDF or CSV file (a WFDB record needs its .hea file)")
    return re.sub(rb"\r+\n|\r", b"\n", content) if b"\r" in content else content


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def _is_row_of_values(cells: list[str]) -> bool:
    values = sum(bool(_VALUE.fullmatch(cell)) for cell in cells)
    words = sum(cell not in _MISSING for cell in cells) - values
    if values == 0 or (cells[0].startswith(("#", "%")) and cells[0] not in _MISSING):
        return False
    return values >= words or bool(_VALUE.fullmatch(cells[0]))


def _find_layout(path: Path, lines: list[str]) -> tuple[str, int, int]:
    """The delimiter, the index of the first row of values, and the number of columns."""
    numeric = [line for line in lines if re.search(r"\d", line) and not line.startswith(("#", "%"))]
    body = [re.sub(r'"[^"]*"|(?<=\d{4}-\d\d-\d\d) ', "0", line).strip(" ") for line in numeric[len(numeric) // 2 :]]
    delimiter = next((mark for mark in _DELIMITERS if sum(mark in line for line in body) > len(body) / 2), ",")
    rows = [_split(line, delimiter) for line in lines]
    widths = Counter(len(cells) for cells in rows if _is_row_of_values(cells))
    if not widths:
        raise ValueError(f"{path.name} has no rows of numbers: give a WFDB, EDF or BDF file, or a CSV file of samples")
    width = widths.most_common(1)[0][0]
    # Notes above the header can look like values ("Rate,250"), so the body starts after the last line of words.
    is_value = [_is_row_of_values(cells) for cells in rows]
    first = next(index for index, cells in enumerate(rows) if is_value[index] and len(cells) <= width)
    for index in range(first, min(first + 30, len(rows) - 1)):
        is_heading = not is_value[index] and sum(cell not in _MISSING for cell in rows[index]) >= max(width - 1, 1)
        if is_heading and not any(_VALUE.fullmatch(cells[0]) for cells in rows[first:index] if cells):
            first = index + 1
    while first > 0 and any(rows[first - 1]) and all(cell in _MISSING for cell in rows[first - 1]):
        first -= 1  # the recording opens with missing samples
    return delimiter, first, width


def _find_headings(preamble: list[str], delimiter: str, width: int) -> list[tuple[str, str]] | None:
    """The name and unit of each column, from the last line before the values, or the last two if one gives units."""
    rows = [_split(line.lstrip("#% "), delimiter) for line in preamble if re.search(r"[^\W\d]", line)]
    rows = [cells for cells in rows if len(cells) >= width - (width > 2)]
    if not rows:
        return None
    is_unit = r"[\[(]?(|[mun]?[sV]|sec(onds)?|%|g|bpm|NU|a\.?u\.?|mmHg|Hz|L/s|Ohm|-|(hh:)?mm?:ss[.\w]*)[\])]?"
    if len(rows) > 1 and len(rows[-2]) == len(rows[-1]) and all(re.fullmatch(is_unit, cell) for cell in rows[-1]):
        return [(_name_and_unit(name)[0], unit.strip("[]()-")) for name, unit in zip(*rows[-2:], strict=True)]
    return [_name_and_unit(cell) for cell in rows[-1]]


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _NAME_AND_UNIT.fullmatch(heading)
    return (match[1], match[match.lastindex or 0].strip()) if match else (heading, "")


def _has_decimal_commas(lines: list[str], first: int) -> bool:
    """Whether "0,185" is one number: so it is under a single heading, or where a second column would be all digits."""
    fractions = [line.partition(",")[2].strip() for line in lines[first:] if "," in line]
    if not fractions or not all(fraction.isdigit() for fraction in fractions):
        return False
    return any(line.strip() for line in lines[:first]) or any(re.match(r"0\d", fraction) for fraction in fractions)


def _parse(path: Path, content: bytes, delimiter: str, first: int, width: int) -> pd.DataFrame:
    # What precedes the values is blanked, since a stray quote in it would swallow them. Line numbers stay right.
    body = content.split(b"\n", first)[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        table = pd.read_csv(
            io.BytesIO(b"\n" * first + body),
            skiprows=first,
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width + 1),  # one to spare, for a delimiter at a row's end
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            na_values=_MISSING,
        )
    table.index += first + 1
    if (overlong := table[width].notna()).any():
        raise ValueError(f"{path.name} has more cells on line {overlong.idxmax()} than it has columns: mend that line")
    table = table.drop(columns=width)
    last_line = content[content.rfind(b"\n") + 1 :].decode()
    if last_line.strip() and len(_split(last_line, delimiter)) < width and len(table) > 1:
        warnings.warn(f"{path.name} is cut off in its last row, which was left out", stacklevel=2)
        table = table.iloc[:-1]
    is_blank = np.array([line.isspace() for line in io.BytesIO(body)][: len(table)])
    if width == 1 and is_blank.mean() < 0.4:  # here a blank line is an empty cell, unless the file is double-spaced
        filled = np.flatnonzero(~is_blank)
        if blanks := is_blank[: filled[-1]].sum():
            warnings.warn(f"{path.name}: {blanks} blank lines count as missing samples", stacklevel=2)
        return table.iloc[: filled[-1] + 1]
    return table[~is_blank]


def numbers_in(path: Path, column: Column) -> Samples | None:
    """The column's values, with NaN where there is none. None for a column of text."""
    if pd.api.types.is_bool_dtype(column.cells):
        return None
    if pd.api.types.is_numeric_dtype(column.cells):
        values = column.cells.to_numpy(dtype=np.float64)
        return np.where(np.isfinite(values), values, np.nan)
    cells = column.cells.dropna().astype(str).str.strip(" \t'")
    cells = cells[~cells.isin(_MISSING)]
    units = cells.str.extract(rf"\d{_UNIT_IN_CELL}$")[0].dropna().unique()
    plain = cells.str.replace(rf"{_UNIT_IN_CELL}$", "", regex=True) if len(units) == 1 else cells
    plain = plain.str.replace(r"(?<=\d)[ '\u2019](?=\d{3})", "", regex=True)
    plain = _with_decimal_points(path, plain.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", regex=True))
    is_number = plain.str.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    if is_number.sum() <= len(cells) / 2:
        return None
    if not is_number.all():
        line = (~is_number).idxmax()
        warnings.warn(
            f"{path.name}: {(~is_number).sum()} cells of {column.name!r} are not numbers and count as missing; "
            f"the first is {cells[line][:40]!r} on line {line}",
            stacklevel=2,
        )
    values = plain[is_number].map(float).reindex(column.cells.index).to_numpy(dtype=np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _with_decimal_points(path: Path, cells: pd.Series) -> pd.Series:
    with_comma = cells[cells.str.fullmatch(r"[-+]?[\d.]*,[\d.,]+([eE][-+]?\d+)?")]
    if with_comma.empty:
        return cells
    if not with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
        return cells.str.replace(r"\.(?=.*,)", "", regex=True).str.replace(",", ".")
    if cells.str.contains(r"\.|,.*,|^[-+]?[1-9]\d{2}$").any():
        return cells.str.replace(",", "")
    raise ValueError(
        f"{path.name}: the comma in {with_comma.iloc[0]!r} on line {with_comma.index[0]} may mark decimals or "
        "thousands: save the file with decimal points and no thousands separator"
    )
