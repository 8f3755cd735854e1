"""The frames of cuffs, scales and the like. A device gives each only once, so it is kept until the server has it."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from uuid import UUID, uuid4

from pydantic import BaseModel, Field, ValidationError

from vitalward_gateway.server import RefusedError

log = logging.getLogger(__name__)

GATHER_S = 2.0  # what a device hands over at once leaves together, as that tells how wrong its clock is
MOST_FRAMES = 1000


class Handover(BaseModel):
    id: UUID = Field(default_factory=uuid4)
    device: str
    taken_us: int
    frames: list[str] = []
    clock: str | None = None
    clock_us: int | None = None


class Readings:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._gathering: dict[str, tuple[Handover, float]] = {}
        self._ready: list[Handover] = []
        self.refusal = ""  # of the newest, for `status`
        for path in sorted(folder.glob("*.json")):
            try:
                self._ready.append(Handover.model_validate_json(path.read_bytes()))
            except (OSError, ValidationError):
                log.warning("%s cannot be read, and is left there.", path)

    @property
    def waiting(self) -> int:
        with self._lock:
            return sum(len(each.frames) for each in (*self._ready, *(own for own, _ in self._gathering.values())))

    def add(self, device_id: str, frame: bytes, clock: tuple[bytes, int] | None) -> None:
        """`clock` is the device's Current Time, and when that was read."""
        with self._lock:
            new = Handover(device=device_id, taken_us=time.time_ns() // 1000)
            new.clock, new.clock_us = (clock[0].hex(), clock[1]) if clock else (None, None)
            handover, _ = self._gathering.get(device_id, (new, 0))
            handover.frames.append(frame[:64].hex())
            self._gathering[device_id] = (handover, time.monotonic())
            self._write(handover)
            if len(handover.frames) == MOST_FRAMES:
                self._ready.append(self._gathering.pop(device_id)[0])

    def send(self, post: Callable[[Handover], list[str]]) -> None:
        """`post` gives the server's reasons for those that it left out. If it raises, the rest wait."""
        with self._lock:
            quiet = [id_ for id_, (_, at_s) in self._gathering.items() if time.monotonic() - at_s >= GATHER_S]
            self._ready += [self._gathering.pop(device_id)[0] for device_id in quiet]
        for handover in list(self._ready):
            path = self._folder / f"{handover.id}.json"
            try:
                reasons = post(handover)
            except RefusedError as error:
                reasons = [str(error)]
            for reason in dict.fromkeys(reasons):
                log.warning("A reading was not stored: %s.", reason)
            with self._lock, suppress(OSError):
                self.refusal = reasons[-1] if reasons else ""
                self._ready.remove(handover)
                path.unlink()

    def _write(self, handover: Handover) -> None:
        draft = self._folder / f"{handover.id}.draft"
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(handover.model_dump_json())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(draft.with_suffix(".json"))
        except OSError as error:
            log.warning("A reading is kept in memory only: %s.", error.strerror)
