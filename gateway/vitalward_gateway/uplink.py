"""Carries the spool to the server over MQTT, newest first, until each chunk has its receipt."""

import logging
import math
import queue
import random
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from vitalward.wire import RESEND_AFTER_S, Chunk, Receipt, chunks_topic, encode_chunk, patience_s, receipts_topic
from vitalward.wire.gateway_status import GatewayStatus, StatusMessage
from vitalward_gateway.login import Login
from vitalward_gateway.outbox import Outbox
from vitalward_gateway.spool import Spool, SpoolError

log = logging.getLogger(__name__)

# Chunks on their way at one time. The window follows the link's speed, so that a live chunk never waits
# behind much more than a second of backlog.
SMALLEST_WINDOW, LARGEST_WINDOW = 4, 256
ROUND_TRIP_GOAL_S = 1.0
LIVE_RESERVE = 8  # further places, only for chunks newer than any sent
KEEPALIVE_S = 15
GIVE_UP_AFTER_S = 30.0  # a connection that brings no receipt for this long is replaced
FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 3.0
STATUS_EVERY_S, CHANGE_WITHIN_S = 15.0, 1.0
REFUSAL_IS_NEWS_FOR_S = 60.0


class Uplink:
    """Runs in a thread of its own between `start` and `stop`."""

    def __init__(
        self, login: Login, spool: Spool | Outbox, describe: Callable[[], GatewayStatus] = GatewayStatus
    ) -> None:
        """`describe` gives the status without the spool's depth, and is called from the uplink's thread."""
        self.connected = False
        self.problem = ""
        self.stored = 0
        self.rejected = 0
        self.failure: BaseException | None = None
        self._login, self._spool, self._describe = login, spool, describe
        self._tls = _tls_context(login) if login.tls else None
        self._stopping = threading.Event()
        self._news = threading.Event()
        self._receipts: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._reasons_told: set[str] = set()
        self._refusal = ("", -math.inf)
        self._reported: GatewayStatus | None = None
        self._reported_s = self._described_s = -math.inf

    @property
    def recent_refusal(self) -> str:
        reason, at_s = self._refusal
        return reason if time.monotonic() - at_s < REFUSAL_IS_NEWS_FOR_S else ""

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._news.set()
        self._thread.join()

    def wake(self) -> None:
        """Say that the spool has something new."""
        self._news.set()

    def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        try:
            while not self._stopping.is_set():
                stored_before = self.stored
                self._use_one_connection()
                retry_s = FIRST_RETRY_S if self.stored > stored_before else min(retry_s * 2, LONGEST_RETRY_S)
                self._stopping.wait(retry_s * random.uniform(0.5, 1))  # spread out, as all gateways return at once
        except Exception as error:  # handed to the main thread, which must not go on as if data were leaving
            self.failure = error

    def _use_one_connection(self) -> None:
        # A new client each time: paho would otherwise resend its own queue, oldest first and with stale `sent_us`.
        subscribed, lost = threading.Event(), threading.Event()
        client = self._new_client(subscribed, lost)
        try:
            client.connect(self._login.host, self._login.port, KEEPALIVE_S)
        except (OSError, ValueError) as error:
            hint = ": pair again, or pass its authority as --ca-file" if isinstance(error, ssl.SSLError) else ""
            self._complain(f"cannot reach {self._login.host}:{self._login.port}: {error}{hint}")
            return
        client.loop_start()
        try:
            self._exchange(client, subscribed, lost)
        finally:
            self.connected = False
            client.disconnect()
            client.loop_stop()

    def _new_client(self, subscribed: threading.Event, lost: threading.Event) -> mqtt.Client:
        def on_connect(client: mqtt.Client, _data: object, _flags: object, code: ReasonCode, _: object) -> None:
            if code.is_failure:
                # A broker that cannot reach its database says the same as to a gateway that was revoked.
                self._complain(f"the broker refused the login ({code}): if that lasts, ask the clinic for a new code")
            else:
                client.subscribe(receipts_topic(self._login.gateway_id), qos=1)

        def on_message(_client: mqtt.Client, _data: object, message: mqtt.MQTTMessage) -> None:
            self._receipts.put(bytes(message.payload))
            self._news.set()

        def signal(event: threading.Event) -> None:
            event.set()
            self._news.set()

        client = mqtt.Client(CallbackAPIVersion.VERSION2, self._login.username, reconnect_on_failure=False)
        client.username_pw_set(self._login.username, self._login.password)
        client.max_inflight_messages_set(LARGEST_WINDOW + LIVE_RESERVE)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_socket_open = lambda _client, _data, sock: _send_without_delay(sock)
        client.on_connect, client.on_message = on_connect, on_message
        client.on_subscribe = lambda *_: signal(subscribed)
        client.on_disconnect = lambda *_: signal(lost)
        return client

    def _exchange(self, client: mqtt.Client, subscribed: threading.Event, lost: threading.Event) -> None:
        flight, self._reported = _Flight(), None
        while not (self._stopping.is_set() or lost.is_set()):
            self._news.clear()
            self._take_receipts(flight)
            if subscribed.is_set():
                if not self.connected and not self._spool.newest(1):
                    self._recovered()  # with nothing to send, no receipt would say so
                self.connected = True
                self._report_if_due(client)
                for chunk in flight.next_chunks(self._spool):
                    stamped = replace(chunk, sent_us=time.time_ns() // 1000)
                    client.publish(chunks_topic(self._login.gateway_id), encode_chunk(stamped), qos=1)
            if flight.unanswered_s() > GIVE_UP_AFTER_S:
                self._complain("the server sends no receipts")
                return
            self._news.wait(0.5)
        if subscribed.is_set() and not self._stopping.is_set():
            self._complain("the connection was lost")
        elif subscribed.is_set():
            with suppress(RuntimeError):  # the connection has just gone
                self._report(client, self._describe()).wait_for_publish(1)

    def _report_if_due(self, client: mqtt.Client) -> None:
        now_s = time.monotonic()
        if now_s - self._described_s >= CHANGE_WITHIN_S:
            status, self._described_s = self._describe(), now_s
            if status != self._reported or now_s - self._reported_s >= STATUS_EVERY_S:
                self._report(client, status)

    def _report(self, client: mqtt.Client, status: GatewayStatus) -> mqtt.MQTTMessageInfo:
        self._reported, self._reported_s = status, time.monotonic()
        depth = self._spool.depth()
        status = status.model_copy(update={"spool_chunks": depth.chunks, "spool_oldest_us": depth.oldest_us})
        message = StatusMessage(sent_us=time.time_ns() // 1000, status=status)
        return client.publish(chunks_topic(self._login.gateway_id), message.encode(), qos=1)

    def _take_receipts(self, flight: "_Flight") -> None:
        while not self._receipts.empty():
            try:
                receipt = Receipt.decode(self._receipts.get())
                self._spool.settle(receipt)
            except (ValueError, SpoolError) as error:
                log.warning("A receipt could not be used, so its chunks will be sent again: %s", error)
                continue
            self.stored += flight.land([seq for _, seq in receipt.stored])
            self.rejected += flight.land([seq for _, seq, _ in receipt.rejected if seq is not None])
            for reason in {reason for _, _, reason in receipt.rejected} - self._reasons_told:
                self._reasons_told.add(reason)
                log.error("The server refused a chunk: %s", reason)
            if receipt.rejected:
                self._refusal = (receipt.rejected[-1][2], time.monotonic())
            self._recovered()

    def _recovered(self) -> None:
        if self.problem:
            self.problem = ""
            log.info("Data is getting through again.")

    def _complain(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s. Data is kept in the spool.", problem[0].upper() + problem[1:])
        self.problem = problem


class _Flight:
    """Which chunks are on their way over one connection.

    A server that is slow to answer is given longer, as resends would take what CPU it has left. Live chunks never wait
    for that.
    """

    def __init__(self) -> None:
        self._sent_at: dict[int, float] = {}
        self._overdue: set[int] = set()
        self._window = SMALLEST_WINDOW
        self._newest_seq = 0
        self._patience_s = RESEND_AFTER_S
        self._answered_at = time.monotonic()

    def next_chunks(self, spool: Spool | Outbox) -> list[Chunk]:
        now = time.monotonic()
        if overdue := [seq for seq, sent_at in self._sent_at.items() if now - sent_at > self._patience_s]:
            for seq in overdue:
                del self._sent_at[seq]
            self._overdue.update(overdue)
            self._window, self._patience_s = SMALLEST_WINDOW, patience_s(self._patience_s)
        room = self._window - len(self._sent_at)
        if room > 0:
            chunks = spool.newest(room, skip=self._sent_at)
        else:
            recent = sum(now - sent_at <= RESEND_AFTER_S for sent_at in self._sent_at.values())
            chunks = spool.newest(max(self._window + LIVE_RESERVE - recent, 0), above=self._newest_seq)
        if not (self._sent_at or self._overdue or chunks):
            self._answered_at = now
        for chunk in chunks:
            self._sent_at[chunk.seq] = now
            self._newest_seq = max(self._newest_seq, chunk.seq)
        return chunks

    def land(self, seqs: list[int]) -> int:
        """Note the receipt of these chunks, and count those that were still awaited."""
        now = self._answered_at = time.monotonic()
        awaited = {seq for seq in seqs if seq in self._sent_at or seq in self._overdue}
        for seq in awaited:
            self._overdue.discard(seq)
            if seq in self._sent_at:
                self._patience_s = patience_s(now - self._sent_at[seq])
            quick = now - self._sent_at.pop(seq, 0.0) < ROUND_TRIP_GOAL_S
            self._window = min(max(self._window + (1 if quick else -1), SMALLEST_WINDOW), LARGEST_WINDOW)
        return len(awaited)

    def unanswered_s(self) -> float:
        return time.monotonic() - self._answered_at


def _tls_context(login: Login) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=login.ca_file, cadata=login.ca_certificate)
    except OSError as error:
        raise ValueError(f"{login.ca_file or 'ca_certificate'} is not a PEM certificate file: {error}") from None


def _send_without_delay(sock: object) -> None:
    if isinstance(sock, socket.socket):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
