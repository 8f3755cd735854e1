"""Messages on their way to be stored, taken so that no gateway can keep another's waiting."""

import time
from collections import deque
from dataclasses import dataclass, field
from uuid import UUID

from vitalward_services.ingest.admission import Message

INBOX_BYTES = 256 * 2**20
MESSAGE_OVERHEAD_BYTES = 512
BATCH_BYTES = 8 * 2**20
LIVE_SHARE = 4  # of each gateway's messages go into every batch
BACKLOG_MESSAGES = 200  # and this many more from all together, so that uploads leave live chunks the time they need


@dataclass
class _Queue:
    allowance: float
    messages: deque[Message] = field(default_factory=deque)
    size_bytes: int = 0


class Inbox:
    """A gateway past its rate waits. Past the bound, the longest queue loses its newest, which has no receipt yet."""

    def __init__(self, messages_per_s: float) -> None:
        self._messages_per_s = messages_per_s
        self._queues: dict[UUID, _Queue] = {}
        self._bytes = 0
        self._taken_at = time.monotonic()

    def put(self, message: Message) -> int:
        """Gives the number of messages that had to go."""
        queue = self._queues.get(message.gateway_id)
        if queue is None:
            queue = self._queues[message.gateway_id] = _Queue(allowance=self._messages_per_s)
        queue.messages.append(message)
        self._resize(queue, _size(message))
        dropped = 0
        if self._bytes > INBOX_BYTES:
            longest = max(self._queues.values(), key=lambda each: each.size_bytes)
            while longest.messages and self._bytes > INBOX_BYTES - BATCH_BYTES:  # room for many, as the search costs
                self._resize(longest, -_size(longest.messages.pop()))
                dropped += 1
        return dropped

    def take(self) -> list[Message]:
        """One from each gateway in turn. Each gateway's messages stay in their order."""
        batch: list[Message] = []
        waiting = self._refill()
        floor_bytes, spare, turn = self._bytes - BATCH_BYTES, BACKLOG_MESSAGES, 0
        while waiting := [queue for queue in waiting if queue.messages and queue.allowance >= 1]:
            turn += 1
            for queue in waiting:
                spare -= turn > LIVE_SHARE
                if spare < 0 or (self._bytes < floor_bytes and (turn > 1 or self._bytes < floor_bytes - BATCH_BYTES)):
                    return batch
                batch.append(queue.messages.popleft())
                queue.allowance -= 1
                self._resize(queue, -_size(batch[-1]))
        return batch

    def drop_older(self, than_us: int) -> int:
        """Gives the number of messages that had to go."""
        dropped = 0
        for queue in self._queues.values():
            while queue.messages and queue.messages[0].received_us < than_us:
                self._resize(queue, -_size(queue.messages.popleft()))
                dropped += 1
        return dropped

    def _refill(self) -> list[_Queue]:
        """The queues, shortest first. One that is empty and has its whole allowance is forgotten."""
        now = time.monotonic()
        earned, self._taken_at = (now - self._taken_at) * self._messages_per_s, now
        for queue in self._queues.values():
            queue.allowance = min(queue.allowance + earned, self._messages_per_s)
        self._queues = {id_: q for id_, q in self._queues.items() if q.messages or q.allowance < self._messages_per_s}
        return sorted(self._queues.values(), key=lambda queue: queue.size_bytes)

    def _resize(self, queue: _Queue, change_bytes: int) -> None:
        queue.size_bytes += change_bytes
        self._bytes += change_bytes


def _size(message: Message) -> int:
    return len(message.payload) + MESSAGE_OVERHEAD_BYTES
