"""Excel workbooks, whose sheets are read as tables."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import openpyxl

from vitalward.readers.packing import check_file_count
from vitalward.readers.size_limits import MAX_COLUMNS, MAX_SHEET_ROWS, check_byte_count, check_workbook_bytes

FIXED_PARTS_BYTES = 32 * 2**20  # texts and styles, which are held in memory at many times their size


@contextmanager
def sheets_as_tables(path: Path) -> Iterator[Path]:
    """A folder of the same name with a CSV file for each sheet."""
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise ValueError(f"{path.name} is not packed as Excel packs a workbook: save it again")
    fixed = sum(entry.file_size for entry in entries if not entry.filename.startswith(("xl/worksheets/", "xl/media/")))
    check_workbook_bytes(path, sum(entry.file_size for entry in entries), is_heavy=fixed > FIXED_PARTS_BYTES)
    with TemporaryDirectory() as parent, path.open("rb") as file:
        (folder := Path(parent, path.name)).mkdir()
        with _explained(path), closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            check_file_count(path, len(book.worksheets))
            written = 0
            for number, sheet in enumerate(book.worksheets, start=1):
                title = re.sub(r"[^\w ]", "_", sheet.title)[:40]
                written = _write(path, sheet, folder / f"sheet {number} {title}.csv", written)
        yield folder


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        if isinstance(error, MemoryError) or str(error).startswith(path.name):
            raise
        raise ValueError(f"{path.name} is not a valid workbook ({error}): save it again, or as CSV") from error


def _write(path: Path, sheet: Any, target: Path, written: int) -> int:
    """Gives the characters written so far. A shared text or a far cell can stand for far more than it takes."""
    sheet.reset_dimensions()  # some programs state them wrongly
    with target.open("w", encoding="utf-8", newline="") as file:
        table, width = csv.writer(file, delimiter="\t", lineterminator="\n"), 0
        for number, row in enumerate(sheet.iter_rows(), start=1):
            if number > MAX_SHEET_ROWS or len(row) > MAX_COLUMNS:
                raise ValueError(
                    f"{path.name} has a sheet past {MAX_SHEET_ROWS:,} rows or {MAX_COLUMNS:,} columns: split it"
                )
            width = max(width, len(row))  # a workbook leaves out the empty cells at a row's end
            cells = [*map(_text, row), *[""] * (width - len(row))]
            check_byte_count(path, written := written + table.writerow(cells if any(cells) else ()))
    return written


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return value.date().isoformat()
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).split())
