"""Every gateway of a benchmark, in one process of its own. It keeps its schedule whatever the server does."""

import gc
import selectors
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from multiprocessing.connection import Connection as Pipe

import numpy as np

from vitalward.signals import Samples
from vitalward.wire import US_PER_S, Channel, Chunk, Receipt, encode_chunk
from vitalward_services.bench import ward
from vitalward_services.bench.connection import Connection
from vitalward_services.bench.ward import Patient, Piece

TURN_S = 0.025
RESEND_AFTER_S, RESEND_WINDOW = 4.0, 4  # as a gateway does
CONNECT_WITHIN_S, DRAIN_S = 120.0, 30.0
UPLOADS_AFTER_S = 10
UPLOAD_WINDOW_BYTES = 300_000


@dataclass
class Outcome:
    sent_at: Samples  # for each patient and second: when its chunk was first sent
    chunks_sent: list[int]  # for each patient
    chunks_resent: int
    without_receipt: int


@dataclass
class _Gateway:
    patient: Patient
    connection: Connection
    seq: int = 0
    resent_at: float = 0.0
    awaited: dict[int, tuple[float, Chunk]] = field(default_factory=dict)

    def send(self, start_us: int, channels: dict[str, Channel]) -> None:
        self.seq += 1
        self.publish(self.seq, start_us, channels)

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

    def upload(self, history: Iterator[Piece]) -> None:
        self.connection.flush()
        in_flight = sum(_size_bytes(chunk.channels) for _, chunk in self.awaited.values())
        while in_flight < UPLOAD_WINDOW_BYTES and (piece := next(history, None)):
            self.send(*piece)
            in_flight += _size_bytes(piece[1])


def run_load(patients: list[Patient], seconds: int, parent: Pipe) -> None:
    """Tells the parent when it is ready, is told when to start, and answers with the Outcome."""
    selector = selectors.DefaultSelector()
    for patient in patients:  # this simulates their signals, which are kept
        ward.live_chunks(patient, 0, seconds)
        ward.uploaded_chunks(patient, 0)
    gateways = []
    for patient in patients:
        gateways.append(gateway := _Gateway(patient, Connection(patient.login)))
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

    live = [ward.live_chunks(patient, start_s, seconds) for patient in patients]
    uploads = [(each, ward.uploaded_chunks(each.patient, start_s)) for each in gateways if each.patient.upload]
    order = sorted(range(len(gateways)), key=lambda number: patients[number].phase_s)
    schedule = ((second, number) for second in range(seconds) for number in order)
    sent_at, resent = np.zeros((len(gateways), seconds)), 0
    due = next(schedule, None)
    while (now := time.time()) < start_s + seconds + DRAIN_S and (due or any(gateway.awaited for gateway in gateways)):
        while due and start_s + due[0] + patients[due[1]].phase_s + 1 <= now:
            gateway = gateways[due[1]]
            resent += gateway.resend()
            sent_at[due[1], due[0]] = time.time()
            gateway.send(*next(live[due[1]]))
            due = next(schedule, None)
            if time.time() > now + TURN_S:  # late, but receipts must still be read, or all would be sent again
                break
        if due is None:
            resent += sum(gateway.resend() for gateway in gateways)
        elif now > start_s + UPLOADS_AFTER_S:
            for gateway, history in uploads:
                gateway.upload(history)
        _exchange(selector, 0)
        time.sleep(max(now + TURN_S - time.time(), 0))
    parent.send(Outcome(sent_at, [g.seq for g in gateways], resent, sum(len(g.awaited) for g in gateways)))
    parent.recv()  # its CPU time is read while it lives


def _size_bytes(channels: Mapping[str, Channel]) -> int:
    return sum(channel.samples.nbytes for channel in channels.values())


def _exchange(selector: selectors.BaseSelector, wait_s: float) -> None:
    for key, _ in selector.select(wait_s):
        for receipt in key.data.connection.receive():
            for _, seq in Receipt.decode(receipt).stored:
                key.data.awaited.pop(seq, None)
