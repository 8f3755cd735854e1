"""The lock under which workers compile the detectors: one at a time, so that the others find the result cached."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import vitalward

_SHARED_BY_ALL = Path(vitalward.__file__)
SECOND_HALF = Path(__file__)  # another lock, for what a second core can compile meanwhile


@contextmanager
def turn_to_compile(path: Path = _SHARED_BY_ALL) -> Iterator[None]:
    with path.open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def is_compiling() -> bool:
    with _SHARED_BY_ALL.open("rb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
