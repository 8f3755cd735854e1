"""Reads a serial sensor, and opens its port again for as long as it is unplugged."""

import asyncio
import errno
import logging
import math
import threading
import time
from pathlib import Path

import numpy as np
import serial
from serial.tools.list_ports import comports

from vitalward_gateway.config import Device
from vitalward_gateway.sources.feed import Feed
from vitalward_gateway.sources.serial.lines import Break, LineReader, Note
from vitalward_gateway.timing.counted import CountedSamples

log = logging.getLogger(__name__)

READ_EVERY_S = 0.02
RETRY_S = 1.0
SILENT_S = 5.0
REOPEN_AFTER_S = 30.0  # opening the port again also restarts most boards that have hung
_STABLE_NAMES = Path("/dev/serial/by-id")
_ADVICE = {
    errno.ENOENT: "it is not plugged in",
    errno.EACCES: "this user may not use the port: run `sudo usermod -aG dialout $USER` and restart the computer",
    errno.EBUSY: "another program is using the port",
    errno.EAGAIN: "another program is using the port",
}


def find_ports() -> dict[str, str]:
    """The description of each port, by a name that stays the same when it is plugged in elsewhere.

    Serial Bluetooth has no USB id, so only the ports that Linux lists for every mainboard are left out.
    """
    stable = {str(link.resolve()): str(link) for link in _STABLE_NAMES.glob("*")}
    ports = [port for port in sorted(comports()) if not port.device.startswith("/dev/ttyS")]
    return {stable.get(port.device, port.device): port.description for port in ports}


async def follow_port(device: Device, feed: Feed) -> None:
    """Until it is cancelled. It reads in a thread of its own, so that nothing delays the time of an arrival."""
    stopping = threading.Event()
    reading = asyncio.ensure_future(asyncio.to_thread(_follow, device, feed, stopping))
    try:
        await asyncio.shield(reading)
    finally:
        stopping.set()
        await reading


def _follow(device: Device, feed: Feed, stopping: threading.Event) -> None:
    feed.units = device.units
    while not stopping.is_set():
        try:
            with serial.Serial(device.serial, device.baud, timeout=0.2, exclusive=True) as port:
                _read(port, device, feed, stopping)
        except (OSError, ValueError) as error:
            unplugged = "it was unplugged" if feed.connected else f"its port cannot be read: {error}"
            feed.lost(f"{_ADVICE.get(getattr(error, 'errno', 0), unplugged)} ({device.serial})")
        stopping.wait(RETRY_S)


def _read(port: serial.Serial, device: Device, feed: Feed, stopping: threading.Event) -> None:
    reader, stream = LineReader(device.line_columns), CountedSamples(rate_hz := device.line_rate_hz)
    heard_s, told = time.monotonic(), False
    try:
        while not stopping.wait(READ_EVERY_S):
            data = port.read(1)
            data += port.read(port.in_waiting)
            now_s = time.monotonic()
            if _take(data, now_s, reader, stream, feed):
                heard_s, told, reader.last_unread = now_s, False, b""
                feed.working()
            elif (silent_s := now_s - heard_s - 2 / rate_hz) > SILENT_S:
                if not told:
                    told = True
                    feed.lost(_why_silent(reader, device))
                if silent_s > REOPEN_AFTER_S:
                    return
            if stream.rate_hz != rate_hz:
                rate_hz = stream.rate_hz
                log.warning(
                    "%s: it sends %.4g lines a second, so that rate is used: correct rate_hz.", feed.name, rate_hz
                )
    finally:
        feed.add(reader.channels, stream.release(math.inf))


def _take(data: bytes, now_s: float, reader: LineReader, stream: CountedSamples, feed: Feed) -> bool:
    """Whether there were samples."""
    pieces, rows, any_rows = [], [], False
    for event in [*reader.feed(data), None]:
        if isinstance(event, list):
            rows.append(event if feed.contact is not False else [math.nan] * len(event))
        elif isinstance(event, Note):
            _note(event, feed)
        else:
            if rows:
                pieces += stream.add(np.array(rows), now_s)
                rows, any_rows = [], True
            pieces += stream.interrupt() if isinstance(event, Break) else stream.release(now_s)
    feed.add(reader.channels, pieces)
    return any_rows


def _note(note: Note, feed: Feed) -> None:
    if note.name == "contact":
        feed.note_contact(bool(note.value))
    elif note.value <= 100:
        feed.battery_percent = note.value


def _why_silent(reader: LineReader, device: Device) -> str:
    if not reader.last_unread:
        return "it is plugged in, but sends nothing: check that it is switched on"
    return (
        f"its lines cannot be read. One was {ascii(reader.last_unread[:60])[1:]}, where the configuration "
        f"expects the columns {', '.join(device.line_columns)} at {device.baud} baud"
    )
