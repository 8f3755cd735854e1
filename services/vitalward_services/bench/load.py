"""Every gateway of a benchmark, in one process of its own. It keeps its schedule whatever the server does."""

import gc
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from multiprocessing.connection import Connection as Pipe

import numpy as np

from vitalward.signals import Samples
from vitalward.wire import RESEND_AFTER_S, US_PER_S, Receipt, encode_packed, pack_channels, patience_s
from vitalward_services.bench import ward
from vitalward_services.bench.connection import Connection
from vitalward_services.bench.ward import Patient, Piece

TURN_S, DRAIN_TURN_S = 0.025, 0.25
RESEND_WINDOW = 4  # as a gateway has: with this many chunks on their way, it sends only new ones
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
    resent: int = 0
    patience_s: float = RESEND_AFTER_S
    awaited: dict[int, tuple[int, bytes]] = field(default_factory=dict)  # start_us and packed channels, oldest first
    sent_at: dict[int, float] = field(default_factory=dict)  # of those that are not overdue

    def send(self, start_us: int, packed: bytes) -> None:
        self.seq += 1
        self.awaited[self.seq] = start_us, packed
        self._publish(self.seq)

    def settle(self) -> None:
        """Takes the receipts that have come, and resends what is overdue, newest first."""
        now = time.time()
        for receipt in self.connection.exchange():
            for _, seq in Receipt.decode(receipt).stored:
                self.awaited.pop(seq, None)
                if seq in self.sent_at:
                    self.patience_s = patience_s(now - self.sent_at.pop(seq))
        if not self.awaited:
            return
        on_their_way = {seq: sent_at for seq, sent_at in self.sent_at.items() if now - sent_at <= self.patience_s}
        if len(on_their_way) < len(self.sent_at):
            self.sent_at, self.patience_s = on_their_way, patience_s(self.patience_s)
        overdue = (seq for seq in reversed(self.awaited) if seq not in self.sent_at)
        for seq in islice(overdue, max(RESEND_WINDOW - len(self.sent_at), 0)):
            self._publish(seq)
            self.resent += 1

    def upload(self, history: Iterator[Piece]) -> None:
        self.settle()
        in_flight = sum(len(packed) for _, packed in self.awaited.values())
        while in_flight < UPLOAD_WINDOW_BYTES and (piece := next(history, None)):
            self.send(piece[0], packed := pack_channels(piece[1]))
            in_flight += len(packed)

    def _publish(self, seq: int) -> None:
        now = self.sent_at[seq] = time.time()
        start_us, packed = self.awaited[seq]
        self.connection.publish(encode_packed(self.patient.device_id, seq, start_us, round(now * US_PER_S), packed))


def run_load(patients: list[Patient], seconds: int, parent: Pipe) -> None:
    """Tells the parent when it is ready, is told when to start, and answers with the Outcome."""
    for patient in patients:  # this simulates their signals, which are kept
        ward.live_chunks(patient, 0, seconds)
        ward.uploaded_chunks(patient, 0)
    gateways = [_Gateway(patient, Connection(patient.login)) for patient in patients]
    deadline = time.monotonic() + CONNECT_WITHIN_S
    while waiting := [gateway for gateway in gateways if not gateway.connection.subscribed]:
        if time.monotonic() > deadline:
            raise ConnectionError("the broker did not let every gateway in")
        for gateway in waiting:
            gateway.settle()
        time.sleep(TURN_S)
    gc.freeze()
    parent.send("ready")
    start_s = parent.recv()

    uploads = [(each, ward.uploaded_chunks(each.patient, start_s)) for each in gateways if each.patient.upload]
    order = sorted(range(len(gateways)), key=lambda number: patients[number].phase_s)
    schedule = ((second, number) for second in range(seconds) for number in order)
    sent_at = np.zeros((len(gateways), seconds))
    due, end_s = next(schedule, None), start_s + seconds + DRAIN_S
    while due and (now := time.time()) < end_s:
        while due and start_s + due[0] + patients[due[1]].phase_s + 1 <= now:
            gateway = gateways[due[1]]
            gateway.settle()  # only now, so that a chunk costs one read and one write
            sent_at[due[1], due[0]] = time.time()
            gateway.send(*ward.packed_chunk(gateway.patient, start_s, seconds, due[0]))
            due = next(schedule, None)
        if now > start_s + UPLOADS_AFTER_S:
            for gateway, history in uploads:
                gateway.upload(history)
        time.sleep(max(now + TURN_S - time.time(), 0))
    while time.time() < end_s and (waiting := [gateway for gateway in gateways if gateway.awaited]):
        time.sleep(DRAIN_TURN_S)
        for gateway in waiting:
            gateway.settle()
    resent = sum(gateway.resent for gateway in gateways)
    parent.send(Outcome(sent_at, [g.seq for g in gateways], resent, sum(len(g.awaited) for g in gateways)))
    parent.recv()  # its CPU time is read while it lives
