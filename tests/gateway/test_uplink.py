import socket
import threading
from collections import defaultdict
from contextlib import closing
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import pytest

from vitalward.wire import Channel, Receipt
from vitalward_gateway import uplink
from vitalward_gateway.login import Login
from vitalward_gateway.spool import Bookmark, Recorded, Spool
from vitalward_services.broker import service_client
from vitalward_services.settings import Settings


def test_a_long_backlog_goes_to_paho_a_bounded_window_at_a_time(tmp_path):
    with closing(Spool(tmp_path, 2**30)) as spool:
        spool.add(
            [Recorded("d", second * 10**6, {"x": Channel(1, np.ones(1))}) for second in range(3000)],
            Bookmark("s", 0, 0),
        )
        flight = uplink._Flight()
        assert len([chunk for _ in range(100) for chunk in flight.next_chunks(spool)]) == uplink.SMALLEST_WINDOW
        flight, sizes = uplink._Flight(), []
        for _ in range(12):
            sizes.append(len(chunks := flight.next_chunks(spool)))
            flight.land([chunk.seq for chunk in chunks])
    assert max(sizes) == sizes[-1] == uplink.LARGEST_WINDOW


def play(tmp_path, monkeypatch, *, backlog, live, receipt_at_s):
    """Two minutes of one connection: when each chunk was sent, and how many are left without a receipt."""
    now_s, sent_at_s, receipts = 0, defaultdict(list), defaultdict(list)
    monkeypatch.setattr(uplink, "time", SimpleNamespace(monotonic=lambda: now_s))
    flight, recorded = uplink._Flight(), Recorded("d", 0, {"x": Channel(1, np.ones(1))})
    with closing(Spool(tmp_path, 2**30)) as spool:
        for now_s in range(120):
            spool.add([recorded] * (live * (now_s < 100) + backlog * (now_s == 0)), Bookmark("s", 0, 0))
            if seqs := receipts.pop(now_s, []):
                spool.settle(Receipt([("d", seq) for seq in seqs]))
                flight.land(seqs)
            for chunk in flight.next_chunks(spool):
                sent_at_s[chunk.seq].append(now_s)
                receipts[receipt_at_s(now_s)].append(chunk.seq)
        return dict(sorted(sent_at_s.items())), spool.depth().chunks


def test_resends_slow_down_while_no_receipt_comes_and_the_backlog_then_catches_up(tmp_path, monkeypatch):
    sent_at_s, left = play(tmp_path, monkeypatch, backlog=100, live=0, receipt_at_s=lambda s: s + 1 if s > 40 else None)
    assert (sent_at_s[max(sent_at_s)], left) == ([0, 5, 14, 31, 48], 0)


@pytest.mark.parametrize("receipt_at_s", [lambda s: s + 1 if s > 25 else None, lambda s: s + 7], ids=["none", "slow"])
def test_live_chunks_go_at_once_however_long_receipts_take(tmp_path, monkeypatch, receipt_at_s):
    sent_at_s, left = play(tmp_path, monkeypatch, backlog=0, live=2, receipt_at_s=receipt_at_s)
    assert [times[0] for times in sent_at_s.values()] == [second for second in range(100) for _ in range(2)]
    assert left == 0 and not [at_s for times in sent_at_s.values() for at_s in times[1:] if 10 < at_s <= 25]


def test_gateways_and_services_send_without_nagles_delay():
    with socket.create_server(("127.0.0.1", 0)) as broker:
        host, port = broker.getsockname()
        login = Login(uuid4(), host, port, "name", "password")
        gateway = uplink.Uplink(login, None)._new_client(threading.Event(), threading.Event())
        for client in (gateway, service_client(Settings(mqtt_url=f"mqtt://name:password@{host}:{port}"), "api")):
            client.connect(host, port)
            with client.socket() as connection:
                assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
