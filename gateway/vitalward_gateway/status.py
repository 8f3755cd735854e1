"""How a running gateway is, in plain words. It answers on loopback, as a full disk takes no file."""

import logging
import secrets
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from vitalward.wire import US_PER_S
from vitalward.wire.gateway_status import DeviceStatus
from vitalward_gateway.outbox import Gap
from vitalward_gateway.spool import Depth

log = logging.getLogger(__name__)

# An empty file beside the spool, whose name holds the port and a key that other users of the computer cannot read.
ADDRESSES = "status-*-*"
ANSWER_WITHIN_S = 10.0
NOT_SET_UP = "it is not set up yet: run `vitalward-gateway scan`"
LOW_BATTERY_PERCENT = 20
BEHIND_S = 10.0
GAP_SHOWN_FOR_S = 7 * 24 * 3600

Line = tuple[bool, str]  # whether it is well, and the words


class SensorView(BaseModel):
    name: str
    status: DeviceStatus
    problem: str


class Snapshot(BaseModel):
    connected: bool
    link_problem: str
    refusal: str
    spool_problem: str
    depth: Depth
    gap: Gap | None
    sensors: list[SensorView]
    readings_waiting: int = 0


@contextmanager
def answering(folder: Path, snapshot: Callable[[], Snapshot]) -> Iterator[None]:
    """Enter it before any thread starts, and while holding the spool."""

    key = secrets.token_hex(16)

    class Answer(socketserver.StreamRequestHandler):
        timeout = 1

        def handle(self) -> None:
            with suppress(OSError):
                if secrets.compare_digest(self.rfile.read(len(key)), key.encode()):
                    self.wfile.write(snapshot().model_dump_json().encode())

    with ExitStack() as cleanup:
        try:
            for stale in folder.glob(ADDRESSES):
                stale.unlink()
            listener = cleanup.enter_context(socketserver.TCPServer(("127.0.0.1", 0), Answer))
            (address := folder / f"status-{listener.server_address[1]}-{key}").touch()
        except OSError as error:
            log.warning("`vitalward-gateway status` will not find this gateway: %s.", error)
        else:
            threading.Thread(target=listener.serve_forever, name="status", daemon=True).start()
            cleanup.callback(listener.shutdown)
            cleanup.callback(address.unlink, missing_ok=True)
        yield


def ask(folder: Path) -> Snapshot | None:
    """None if no gateway is running there."""
    for address in folder.glob(ADDRESSES):
        _, port, key = address.name.split("-", 2)
        try:
            with socket.create_connection(("127.0.0.1", int(port)), ANSWER_WITHIN_S) as connection:
                connection.sendall(key.encode())
                return Snapshot.model_validate_json(connection.makefile("rb").read(2**20))
        except (ConnectionError, ValidationError):  # left by one that was killed
            continue
        except TimeoutError:
            raise TimeoutError("the gateway does not answer: restart it") from None
    return None


def describe(snapshot: Snapshot) -> Iterator[Line]:
    if snapshot.link_problem or not snapshot.connected:
        yield False, f"Data is NOT getting through: {snapshot.link_problem or 'it is still connecting'}."
    else:
        yield True, "The gateway is connected to the clinic."
    if snapshot.refusal:
        yield False, f"The server refuses some data: {snapshot.refusal}."
    if waiting := describe_waiting(snapshot.depth):
        yield True, waiting
    if snapshot.readings_waiting:
        yield True, f"Readings that are kept here until they have been sent: {snapshot.readings_waiting}."
    if snapshot.spool_problem:
        yield False, f"Little data can be kept if the connection fails: {snapshot.spool_problem}."
    if snapshot.gap and time.time() - snapshot.gap.to_us / US_PER_S < GAP_SHOWN_FOR_S:
        yield True, f"Lost for lack of room: {snapshot.gap}."
    if not snapshot.sensors:
        yield False, "There is no sensor: ask the clinic to add one."
    yield from map(_describe_sensor, snapshot.sensors)


def describe_waiting(depth: Depth) -> str | None:
    age_s = time.time() - depth.oldest_us / US_PER_S if depth.oldest_us else 0
    if age_s < BEHIND_S:
        return None
    age = (
        f"{age_s:.0f} seconds"
        if age_s < 120
        else f"{age_s / 60:.0f} minutes"
        if age_s < 7200
        else f"{age_s / 3600:.0f} hours"
    )
    return f"Data from the last {age} is kept here until it has been sent ({depth.chunks} chunks)."


def _describe_sensor(sensor: SensorView) -> Line:
    status = sensor.status
    if status.connected is None and not sensor.problem:
        return True, f"{sensor.name}: waiting for a measurement."
    if not status.connected:
        return False, f"{sensor.name}: {sensor.problem or 'looking for it'}."
    words = "connected, but NOT touching the skin: put it on again" if status.contact is False else "working"
    if status.battery_percent is not None:
        low = ": change or charge it soon" if status.battery_percent <= LOW_BATTERY_PERCENT else ""
        words += f". Battery {status.battery_percent:.0f} %{low}"
    return status.contact is not False, f"{sensor.name}: {words}."
