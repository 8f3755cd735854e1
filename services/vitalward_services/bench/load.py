"""Every gateway of a benchmark, in one process of its own. It keeps its schedule whatever the server does."""

import gc
import selectors
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection as Pipe

import numpy as np

from vitalward.signals import Samples, Signal
from vitalward.wire import US_PER_S, Channel, Chunk, Receipt, encode_chunk
from vitalward_services.bench import ward
from vitalward_services.bench.connection import Connection
from vitalward_services.bench.ward import Patient, Story

TURN_S = 0.025
RESEND_AFTER_S, RESEND_WINDOW = 4.0, 4  # as a gateway does
CONNECT_WITHIN_S, DRAIN_S = 120.0, 30.0
# With `busy`, gateways also upload history: some the hour before, by the second, and some a night, by the minute.
HOUR_UPLOADS, NIGHT_UPLOADS = 10, 5
NIGHT_S = 8 * 3600
UPLOADS_AFTER_S = 10
UPLOAD_WINDOW_BYTES = 300_000


@dataclass
class Outcome:
    sent_at: Samples  # for each patient and second: when its chunk was first sent
    chunks_sent: int
    chunks_resent: int
    without_receipt: int


@dataclass
class _Gateway:
    patient: Patient
    connection: Connection
    signals: list[Signal]
    seq: int = 0
    resent_at: float = 0.0
    awaited: dict[int, tuple[float, Chunk]] = field(default_factory=dict)
    history: Iterator[tuple[float, dict[str, Channel]]] | None = None

    def send(self, start_s: float, channels: dict[str, Channel]) -> None:
        self.seq += 1
        self.publish(self.seq, round(start_s * US_PER_S), channels)

    def publish(self, seq: int, start_us: int, channels: dict[str, Channel]) -> None:
        now = time.time()
        chunk = Chunk(self.patient.device_id, seq, start_us, channels, round(now * US_PER_S))
        self.awaited[seq] = (now, chunk)
        self.connection.publish(encode_chunk(chunk))

    def resend(self) -> int:
        self.connection.flush()
        since = time.time() - RESEND_AFTER_S
        if self.resent_at > since:
            return 0
        overdue = [chunk for sent_at, chunk in self.awaited.values() if sent_at < since][-RESEND_WINDOW:]
        self.resent_at = time.time() if overdue else 0.0
        for chunk in overdue:
            self.publish(chunk.seq, chunk.start_us, dict(chunk.channels))
        return len(overdue)

    def upload(self) -> None:
        self.connection.flush()
        while self.history and sum(_size_bytes(chunk) for _, chunk in self.awaited.values()) < UPLOAD_WINDOW_BYTES:
            for _ in range(10):
                if (piece := next(self.history, None)) is None:
                    self.history = None
                    return
                self.send(*piece)
                if len(piece[1]["ecg"].samples) > 1000:
                    break


def run_load(patients: list[Patient], seconds: int, busy: bool, parent: Pipe) -> None:
    """Tells the parent when it is ready, is told when to start, and answers with the Outcome."""
    selector = selectors.DefaultSelector()
    signals = [ward.recording(patient.story, seconds) for patient in patients]
    hour = ward.recording(Story(0, 70, 14), 3600) if busy else []
    night = ward.night(NIGHT_S) if busy else []
    gateways = []
    for patient, own in zip(patients, signals, strict=True):
        gateways.append(gateway := _Gateway(patient, Connection(patient.login), own))
        selector.register(gateway.connection.socket, selectors.EVENT_READ, gateway)
        _exchange(selector, 0)
    deadline = time.monotonic() + CONNECT_WITHIN_S
    while not all(gateway.connection.subscribed for gateway in gateways):
        if time.monotonic() > deadline:
            raise ConnectionError("the broker did not let every gateway in")
        _exchange(selector, TURN_S)
    gc.freeze()
    parent.send("ready")
    start_s = parent.recv()

    last_night_s = (start_s // 86_400 - 1) * 86_400 - 3600
    histories = [_cut(hour, start_s - 3600 - 120, 1) for _ in range(HOUR_UPLOADS * busy)]
    histories += [_cut(night, last_night_s, 60) for _ in range(NIGHT_UPLOADS * busy)]
    uploading = gateways[::-1][: len(histories)]
    for gateway, history in zip(uploading, histories, strict=False):
        gateway.history = history

    order = sorted(range(len(gateways)), key=lambda number: patients[number].phase_s)
    schedule = ((second, number) for second in range(seconds) for number in order)
    sent_at, resent = np.zeros((len(gateways), seconds)), 0
    due = next(schedule, None)
    while (now := time.time()) < start_s + seconds + DRAIN_S and (due or any(gateway.awaited for gateway in gateways)):
        while due and (chunk_start_s := start_s + due[0] + patients[due[1]].phase_s) + 1 <= now:
            gateway = gateways[due[1]]
            resent += gateway.resend()
            sent_at[due[1], due[0]] = time.time()
            gateway.send(chunk_start_s, _channels(gateway.signals, due[0], 1))
            due = next(schedule, None)
            if time.time() > now + TURN_S:  # late, but receipts must still be read, or all would be sent again
                break
        if due is None:
            resent += sum(gateway.resend() for gateway in gateways)
        elif now > start_s + UPLOADS_AFTER_S:
            for gateway in uploading:
                gateway.upload()
        _exchange(selector, 0)
        time.sleep(max(now + TURN_S - time.time(), 0))
    parent.send(Outcome(sent_at, sum(g.seq for g in gateways), resent, sum(len(g.awaited) for g in gateways)))
    parent.recv()  # its CPU time is read while it lives


def _channels(signals: list[Signal], first_s: int, length_s: int) -> dict[str, Channel]:
    return {
        s.name: Channel(s.rate_hz, s.samples[round(first_s * s.rate_hz) : round((first_s + length_s) * s.rate_hz)])
        for s in signals
    }


def _cut(signals: list[Signal], start_s: float, length_s: int) -> Iterator[tuple[float, dict[str, Channel]]]:
    """Newest first, as a gateway sends."""
    for first_s in reversed(range(0, round(signals[0].end_s), length_s)):
        yield start_s + first_s, _channels(signals, first_s, length_s)


def _size_bytes(chunk: Chunk) -> int:
    return sum(channel.samples.nbytes for channel in chunk.channels.values())


def _exchange(selector: selectors.BaseSelector, wait_s: float) -> None:
    for key, _ in selector.select(wait_s):
        for receipt in key.data.connection.receive():
            for _, seq in Receipt.decode(receipt).stored:
                key.data.awaited.pop(seq, None)
