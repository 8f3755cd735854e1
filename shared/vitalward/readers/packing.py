"""Gzipped and zipped files. What they unpack to is measured before it is kept."""

import gzip
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from vitalward.readers.size_limits import MAX_FILES, check_byte_count, check_packing

BLOCK_BYTES = 2 * 2**20
_GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"


class CutOffError(Exception):
    """The packed data ends early. What came before is good."""


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP_MARK


def is_workbook(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, UnicodeError, NotImplementedError), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def plain_name(path: Path) -> str:
    return path.stem if path.suffix.lower() == ".gz" else path.name


def blocks_of(path: Path) -> Iterator[bytes]:
    """The file's content, gunzipped if need be."""
    check_byte_count(path, path.stat().st_size)
    pieces: list[bytes] = []
    count = given = 0
    with path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if is_gzipped(path) else raw
        try:
            while piece := file.read1(BLOCK_BYTES):
                check_packing(path, count := count + len(piece), raw.tell())
                pieces.append(piece)
                if count - given >= BLOCK_BYTES:
                    yield b"".join(pieces)
                    pieces, given = [], count
        except EOFError:
            yield b"".join(pieces)
            raise CutOffError from None
        except (zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path.name} is a damaged gzip file ({error}): copy it again") from error
    yield b"".join(pieces)


def opening_bytes(path: Path) -> bytes:
    return next(blocks_of(path))[:256]


def gunzip(path: Path, folder: Path) -> Path:
    """A copy in `folder`, for the libraries that need a plain file."""
    try:
        for _ in blocks_of(path):
            pass
    except CutOffError:
        warnings.warn(f"{path.name} is cut off: what could be unpacked was read", stacklevel=2)
    with (plain := folder / plain_name(path)).open("wb") as file, suppress(CutOffError):
        file.writelines(blocks_of(path))
    return plain


@contextmanager
def gunzipped(path: Path) -> Iterator[Path]:
    if not is_gzipped(path):
        yield path
        return
    with TemporaryDirectory() as folder:
        yield gunzip(path, Path(folder))


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """A folder of the same name with the zip's files side by side. If names repeat, its folders stay apart."""
    with TemporaryDirectory() as parent:
        (folder := Path(parent, path.name)).mkdir()
        try:
            _unzip(path, folder)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, UnicodeError) as error:
            raise ValueError(f"{path.name} cannot be unzipped ({error}): zip it again, with no password") from error
        yield folder


def _unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        entries = [(PurePosixPath(entry.filename.replace("\\", "/")), entry) for entry in archive.infolist()]
        if any(name.name in ("[Content_Types].xml", "content.xml") for name, _ in entries):
            raise ValueError(f"{path.name} is a document, or a spreadsheet that is not .xlsx: save it as CSV")
        files = [(name, entry) for name, entry in entries if not entry.is_dir() and name.name[:1] not in ("", ".")]
        check_file_count(path, len(files))
        # zipfile gives no more than is declared.
        check_packing(path, sum(entry.file_size for _, entry in files), path.stat().st_size)
        do_repeat = len({name.name for name, _ in files}) < len(files)
        numbers = {parent: str(at) for at, parent in enumerate(sorted({name.parent for name, _ in files}))}
        for name, entry in files:
            target = folder / (numbers[name.parent] if do_repeat else "") / name.name
            if target.exists():
                raise ValueError(f"{path.name} holds two files named {name.name}: zip one recording at a time")
            target.parent.mkdir(exist_ok=True)
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise NotImplementedError("only deflate is read")  # the others are unpacked with no bound on memory
            with archive.open(entry) as packed, target.open("wb") as file:
                shutil.copyfileobj(packed, file, BLOCK_BYTES)


def check_file_count(path: Path, count: int) -> None:
    if count > MAX_FILES:
        raise ValueError(f"{path.name} holds {count:,} files, and the limit is {MAX_FILES}: give one recording")
