"""A backup on disk: a ZIP file of `manifest.json`, and each table's rows in the text form of PostgreSQL's COPY.

It holds no schema, only the revision whose migrations make it, and the partitions. So it does not depend on a
server's version or on pg_dump's. Every later release must open format 1: add fields with defaults, or a new format.
"""

import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from vitalward_services.operations.encryption import decrypted, encrypting
from vitalward_services.settings import SetupError

FORMAT = 1
MANIFEST = "manifest.json"
MANIFEST_BYTES = 64 * 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, LookupError, RuntimeError, TypeError)


class Table(BaseModel):
    """Names and types are SQL, as the server quotes them."""

    name: str
    columns: dict[str, str]
    options: list[str]
    partitioned_by: str | None
    parent: str | None
    bounds: str | None


class Rows(BaseModel):
    member: str
    count: int


class Identity(BaseModel):
    """What gateways in patients' homes know the deployment by. With any of it changed, they could not connect."""

    secret_key: str | None = None
    authority: dict[str, str] = {}  # its files, by name
    ports: dict[str, int] = {}  # of `vitalward up`, by setting


class Manifest(BaseModel):
    format: int
    release: str
    revision: str
    taken_at: datetime
    tables: list[Table]  # parents before their partitions
    rows: dict[str, Rows]  # by table; a partitioned one has none of its own
    sequences: dict[str, int]
    identity: Identity


@contextmanager
def writing(path: Path, public_keys: Sequence[str] = ()) -> Iterator[zipfile.ZipFile]:
    """Readable by its owner alone. It takes the name only when it is whole and on the disk."""
    if path.exists() and not path.is_file():
        raise SetupError(f"{path} is not a file: name one, such as {path / 'vitalward.zip'}")
    with (
        write_errors(path),
        tempfile.TemporaryDirectory(prefix=".vitalward-unfinished-", dir=path.parent) as aside,
        open(Path(aside) / "backup", "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file,
    ):
        with (
            encrypting(file, public_keys) as plain,
            zipfile.ZipFile(plain, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            yield archive
        file.flush()
        os.fsync(file.fileno())
        Path(file.name).replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def reading(path: Path, key_file: Path | None = None) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    """Only after all of it has been read once, and found whole."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    with file, decrypted(file, path, key_file) as plain:
        try:
            archive = zipfile.ZipFile(plain)
            manifest = _manifest(archive, path)
            for rows in manifest.rows.values():
                with archive.open(rows.member) as member:  # which checks its CRC at the end
                    lines = sum(piece.count(b"\n") for piece in iter(lambda: member.read(2**20), b""))
                if lines != rows.count:
                    raise ValueError
        except _DAMAGE:
            raise SetupError(f"{path} is damaged, or is no Vitalward backup. Nothing was changed") from None
        yield archive, manifest


def _manifest(archive: zipfile.ZipFile, path: Path) -> Manifest:
    with archive.open(MANIFEST) as member:
        fields = json.loads(member.read(MANIFEST_BYTES))
    if fields["format"] > FORMAT:
        raise newer(path, fields.get("release"))
    manifest = Manifest.model_validate(fields)
    if manifest.rows.keys() != {table.name for table in manifest.tables if not table.partitioned_by}:
        raise ValueError
    return manifest


def newer(path: Path, release: object) -> SetupError:
    return SetupError(f"{path} is from a newer Vitalward ({release}): upgrade this one first. Nothing was changed")
