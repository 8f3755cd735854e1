"""Chunks on disk, from the moment that they are recorded until the server's receipt."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from vitalward.wire import Channel, Chunk, Receipt, pack_channels, unpack_channels

DEFAULT_MAX_BYTES = 2 * 2**30
MAX_REJECTED = 1000
FORMAT_VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE chunks (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,  -- never used twice, because a receipt names only device and seq
    device TEXT NOT NULL, start_us INTEGER NOT NULL, channels BLOB NOT NULL
);
CREATE TABLE rejected (
    seq INTEGER PRIMARY KEY, device TEXT NOT NULL, start_us INTEGER NOT NULL, channels BLOB NOT NULL,
    reason TEXT NOT NULL
);
CREATE TABLE bookmarks (source TEXT PRIMARY KEY, start_us INTEGER NOT NULL, next_second INTEGER NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class SpoolError(Exception):
    """The spool cannot be used."""


class SpoolFullError(SpoolError):
    """There is no room until receipts free some."""


@dataclass(frozen=True)
class Bookmark:
    """How far a file or a simulation has been spooled, so that a killed gateway goes on from there."""

    source: str
    start_us: int
    next_second: int


@dataclass(frozen=True)
class Recorded:
    """A chunk before the spool has numbered it."""

    device: str
    start_us: int
    channels: Mapping[str, Channel]


class Spool:
    """One gateway's queue, in an SQLite file that one process holds at a time. Threads may share it."""

    def __init__(self, folder: Path, max_bytes: int = DEFAULT_MAX_BYTES) -> None:
        self._max_bytes = max_bytes
        self._lock = threading.Lock()
        path = folder / "spool.sqlite3"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, check_same_thread=False, timeout=2)
        except (OSError, sqlite3.Error) as error:
            raise SpoolError(f"cannot open the spool {path}: {error}: pass another --spool") from None
        try:
            self._prepare(path)
        except sqlite3.Error as error:
            self._db.close()
            cause = "another gateway is using it" if error.sqlite_errorcode == sqlite3.SQLITE_BUSY else error
            raise SpoolError(f"cannot open the spool {path}: {cause}: pass another --spool") from None

    def _prepare(self, path: Path) -> None:
        # FULL, because a flat battery must not take the last chunks with it.
        self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        version = self._one("PRAGMA user_version")
        if version == 0:
            self._db.executescript(_SCHEMA)
        elif version > FORMAT_VERSION:
            self._db.close()
            raise SpoolError(f"{path} was written by a newer gateway (format {version}): upgrade this one")

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def add(self, chunks: Iterable[Recorded], bookmark: Bookmark) -> None:
        """Keep the chunks and the bookmark together, or neither."""
        rows = [(chunk.device, chunk.start_us, pack_channels(chunk.channels)) for chunk in chunks]
        with self._transaction():
            pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
            needed_bytes = pages * self._one("PRAGMA page_size") + sum(len(row[2]) for row in rows)
            # With no chunk waiting, no receipt could ever make room.
            if needed_bytes > self._max_bytes and self._one("SELECT EXISTS (SELECT 1 FROM chunks)"):
                raise SpoolFullError(f"the spool has reached its bound of {self._max_bytes / 2**20:g} MiB")
            self._db.executemany("INSERT INTO chunks (device, start_us, channels) VALUES (?, ?, ?)", rows)
            self._db.execute(
                "REPLACE INTO bookmarks VALUES (?, ?, ?)", (bookmark.source, bookmark.start_us, bookmark.next_second)
            )

    def bookmark(self, source: str) -> Bookmark | None:
        with self._transaction():
            row = self._db.execute("SELECT * FROM bookmarks WHERE source = ?", (source,)).fetchone()
        return Bookmark(*row) if row else None

    def forget(self, source: str) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM bookmarks WHERE source = ?", (source,))

    def newest(self, count: int, *, above: int = 0, skip: Iterable[int] = ()) -> list[Chunk]:
        """The last chunks recorded, newest first, with a seq over `above` and not in `skip`."""
        skipped = list(skip)
        query = f"SELECT * FROM chunks WHERE seq > ? AND seq NOT IN ({','.join('?' * len(skipped))})"
        with self._transaction():
            rows = self._db.execute(f"{query} ORDER BY seq DESC LIMIT ?", (above, *skipped, count)).fetchall()
        return [Chunk(device, seq, start_us, unpack_channels(packed)) for seq, device, start_us, packed in rows]

    def settle(self, receipt: Receipt) -> None:
        """Free what the server has stored, and set aside what it has refused."""
        with self._transaction():
            for device, seq, reason in receipt.rejected:
                self._db.execute(
                    "REPLACE INTO rejected SELECT *, ? FROM chunks WHERE device = ? AND seq = ?", (reason, device, seq)
                )
            settled = [*receipt.stored, *((device, seq) for device, seq, _ in receipt.rejected)]
            self._db.executemany("DELETE FROM chunks WHERE device = ? AND seq = ?", settled)
            if receipt.rejected:
                self._db.execute(
                    "DELETE FROM rejected WHERE seq <= (SELECT seq FROM rejected ORDER BY seq DESC LIMIT 1 OFFSET ?)",
                    (MAX_REJECTED,),
                )

    def rejections(self) -> list[tuple[str, str, int]]:
        """Device, reason and count of the refused chunks that are kept."""
        with self._transaction():
            return self._db.execute("SELECT device, reason, count(*) FROM rejected GROUP BY 1, 2").fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._lock, self._db:
                yield
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
                raise SpoolFullError("the spool's disk is full") from None
            raise SpoolError(f"the spool cannot be read or written: {error}") from error

    def _one(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])
