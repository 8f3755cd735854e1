from collections import Counter
from uuid import UUID

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward_services.ingest import inbox
from vitalward_services.ingest.admission import Message
from vitalward_services.ingest.inbox import Inbox

FLOODER, QUIET = UUID(int=1), UUID(int=2)


@pytest.fixture
def clock(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(inbox.time, "monotonic", lambda: now_s[0])
    return now_s


def test_a_flood_keeps_nobody_waiting_and_is_held_to_its_rate(clock):
    box, taken = Inbox(50), Counter()
    for number in range(5000):
        box.put(Message(FLOODER, b"x", number))
    for _ in range(100):
        box.put(Message(QUIET, b"x", 0))
        clock[0] += 0.1
        batch = box.take()
        assert QUIET in {message.gateway_id for message in batch}
        taken.update(message.gateway_id for message in batch)
    assert taken[FLOODER] == pytest.approx(50 + 10 * 50, abs=6)


def test_a_full_inbox_drops_only_what_the_flooder_sent():
    box, large = Inbox(1000), bytes(4 * 2**20)
    assert sum(box.put(Message(FLOODER, large, number)) for number in range(100)) >= 100 - 64
    box.put(Message(QUIET, large, 0))
    assert QUIET in {message.gateway_id for message in box.take()}


@given(st.lists(st.tuples(st.integers(0, 5), st.sampled_from([1, 2000, 3 * 2**20])), max_size=60))
def test_every_message_comes_out_once_and_in_its_gateways_order(sent):
    box = Inbox(1000)
    messages = [Message(UUID(int=gateway), bytes(size), number) for number, (gateway, size) in enumerate(sent)]
    assert not any(map(box.put, messages))
    taken = [message.received_us for _ in messages for message in box.take()]
    assert sorted(taken, key=lambda number: sent[number][0]) == sorted(
        range(len(sent)), key=lambda number: sent[number][0]
    )


def test_messages_from_before_an_outage_make_way_for_the_newer_ones(clock):
    box = Inbox(50)
    for received_us in range(10):
        box.put(Message(QUIET, b"x", received_us))
    assert box.drop_older(7) == 7
    assert [message.received_us for message in box.take()] == [7, 8, 9]
