"""Where a live sensor puts its samples, and says how it is."""

import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from vitalward.wire.gateway_status import DeviceStatus
from vitalward_gateway.spool import Recorded
from vitalward_gateway.timing.anchor import Piece
from vitalward_gateway.timing.seconds import Cut, Names, Seconds

log = logging.getLogger(__name__)

CLOCK_WAS_SET_S = 0.1

KeepFrame = Callable[[bytes, tuple[bytes, int] | None], None]


class Feed:
    """Sensors are timed by the monotonic clock, so that setting the computer's own does not look like a delay."""

    def __init__(
        self, device_id: str, name: str, keep: Callable[[Recorded], None], keep_frame: KeepFrame | None = None
    ) -> None:
        self.name = name
        self.keep_frame = keep_frame  # for a device of single readings, which sleeps between them
        self.connected = False
        self.battery_percent: float | None = None
        self.contact: bool | None = None
        self.problem = ""
        self.units: dict[str, str] = {}  # of those channels whose unit is known
        self._device_id, self._keep = device_id, keep
        self._seconds = Seconds()
        self._wall_offset_s = math.inf

    @property
    def status(self) -> DeviceStatus:
        return DeviceStatus(
            connected=None if self.keep_frame and not self.problem else self.connected,
            battery_percent=self.battery_percent,
            contact=self.contact,
        )

    def wall_s(self, monotonic_s: float) -> float:
        before_s, wall_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if not wall_s - after_s - CLOCK_WAS_SET_S < self._wall_offset_s < wall_s - before_s + CLOCK_WAS_SET_S:
            self._wall_offset_s = wall_s - after_s
        return monotonic_s + self._wall_offset_s

    def add(self, names: Names, pieces: Iterable[Piece]) -> None:
        """Call it often, with no pieces too: that is what sends the last second of a stream that has stopped."""
        now_s, offset_s = time.monotonic(), self.wall_s(0.0)
        self._seconds.add(names, (Piece(p.start_s + offset_s, p.end_s + offset_s, p.samples) for p in pieces), now_s)
        self.keep(self._seconds.cut(now_s))

    def keep(self, cuts: Iterable[Cut]) -> None:
        for start_us, channels in cuts:
            with_units = {name: replace(own, unit=self.units.get(name, "")) for name, own in channels.items()}
            self._keep(Recorded(self._device_id, start_us, with_units))

    def working(self) -> None:
        if self.problem or not self.connected:
            log.info("%s: connected.", self.name)
        self.connected, self.problem = True, ""

    def end(self) -> None:
        self.keep(self._seconds.cut(math.inf))

    def lost(self, problem: str) -> None:
        self.end()
        if problem != self.problem:
            log.warning("%s: %s.", self.name, problem)
        self.connected, self.contact, self.problem = False, None, problem

    def note_contact(self, contact: bool | None) -> None:
        if contact is False and self.contact is not False:
            log.warning("%s: no contact with the skin.", self.name)
        self.contact = contact
