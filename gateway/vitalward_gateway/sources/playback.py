"""Feeds signals that already exist into the spool, as a sensor would have sent them."""

import hashlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from vitalward.signals import TIME_TOLERANCE_S, Signal
from vitalward.wire import MAX_TIME_US, US_PER_S
from vitalward.wire.assembly import cut_second
from vitalward_gateway.spool import Bookmark, Recorded, Spool, SpoolFullError

log = logging.getLogger(__name__)

SECONDS_PER_COMMIT = 60  # when catching up; each commit waits for the disk
CAUGHT_UP_S = 10


class Playback:
    """Each second is spooled once the clock has passed it, so signals that start in the past go up at once."""

    def __init__(
        self, spool: Spool, device: str, signals: Sequence[Signal], start: datetime | None, as_backlog: bool
    ) -> None:
        self._spool, self._device, self._signals = spool, device, signals
        self.seconds = math.ceil(max(signal.end_s for signal in signals) - TIME_TOLERANCE_S)
        source = _fingerprint(device, signals, f"{start} {as_backlog}")
        self._at = spool.bookmark(source) or Bookmark(source, self._first_us(start, as_backlog), 0)
        if self._at.next_second:
            log.info("Going on from second %d of %d.", self._at.next_second, self.seconds)

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self._at.start_us / US_PER_S, UTC)

    def run(self, wait: Callable[[float], None]) -> None:
        """Spool everything. `wait` sleeps for at most the given seconds, and is called after each addition."""
        was_full, offset_s = False, _clock_offset_s()
        while (first := self._at.next_second) < self.seconds:
            if step_s := round(_clock_offset_s() - offset_s):
                offset_s += step_s
                self._follow_clock(step_s)
            elapsed_s = time.time() - self._at.start_us / US_PER_S
            last = min(math.floor(elapsed_s), first + SECONDS_PER_COMMIT, self.seconds)
            if last <= first:
                wait(min(first + 1 - elapsed_s, 1.0))
                continue
            try:
                self._spool_seconds(first, last)
                wait(0)
            except SpoolFullError as full:
                if not was_full:
                    log.warning("Waiting for receipts: %s.", full)
                was_full = True
                wait(0.1)

    def _follow_clock(self, step_s: int) -> None:
        """A sensor goes on at its own pace, stamped by the new time. A recording from the past keeps its times."""
        start_us = self._at.start_us + step_s * US_PER_S
        if abs(time.time() - start_us / US_PER_S - self._at.next_second) < CAUGHT_UP_S:
            self._at = replace(self._at, start_us=start_us)

    def finish(self) -> None:
        """Everything has its receipt, so the same command may play it afresh."""
        self._spool.forget(self._at.source)

    def _first_us(self, start: datetime | None, as_backlog: bool) -> int:
        if start is not None:
            start_us = round(start.timestamp() * US_PER_S)
            if not 0 <= start_us < MAX_TIME_US:
                raise ValueError(f"--start must lie between 1970 and 3000, not {start.isoformat()}")
            return start_us
        # Analysis runs at whole seconds and reports at even ones: this start makes it match offline results.
        now_s = math.floor(time.time()) - (self.seconds if as_backlog else 0)
        return now_s // 2 * 2 * US_PER_S

    def _spool_seconds(self, first: int, last: int) -> None:
        cuts = (cut_second(self._signals, second) for second in range(first, last))
        chunks = [
            Recorded(self._device, self._at.start_us + round(start_s * US_PER_S), channels)
            for start_s, channels in filter(None, cuts)
        ]
        reached = Bookmark(self._at.source, self._at.start_us, last)
        self._spool.add(chunks, reached)
        self._at = reached


def _clock_offset_s() -> float:
    return time.time() - time.monotonic()


def _fingerprint(device: str, signals: Sequence[Signal], timing: str) -> str:
    digest = hashlib.sha256(f"{device} {timing}".encode())
    for signal in signals:
        digest.update(f"{signal.name} {signal.rate_hz} {signal.start_s}".encode())
        digest.update(signal.samples.tobytes())
    return digest.hexdigest()
