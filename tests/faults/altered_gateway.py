"""`vitalward-gateway` with one thing changed: `altered_gateway.py CHANGE ARGUMENTS...`."""

import json
import sys
import time
from types import SimpleNamespace

import cbor2
import paho.mqtt.client as mqtt

CLOCK_ERROR_S = -3 * 365 * 86_400


def wrong_clock():
    """The machine's own clock cannot be set by a test."""
    true_ns = time.time_ns
    time.time_ns = lambda: true_ns() + CLOCK_ERROR_S * 10**9
    time.time = lambda: time.time_ns() / 1e9


def clock_put_back():
    """By 12 s, once it has run for 18 s."""
    true_ns, at_s = time.time_ns, time.monotonic() + 18
    time.time_ns = lambda: true_ns() - 12 * 10**9 * (time.monotonic() > at_s)
    time.time = lambda: time.time_ns() / 1e9


def trusts_puback():
    """The mistake that receipts exist to prevent: the broker's acknowledgement frees the spool."""
    publish = mqtt.Client.publish

    def publish_and_believe(client, topic, payload, **options):
        sent = publish(client, topic, payload, **options)
        sent.wait_for_publish(5)
        if sent.is_published() and payload[:1] != b"{" and "seq" in (chunk := cbor2.loads(payload)):
            receipt = {"stored": [{"device": chunk["device"], "seq": chunk["seq"]}], "rejected": []}
            client.on_message(client, None, SimpleNamespace(payload=json.dumps(receipt).encode()))
        return sent

    mqtt.Client.publish = publish_and_believe


if __name__ == "__main__":
    {"wrong_clock": wrong_clock, "clock_put_back": clock_put_back, "trusts_puback": trusts_puback}[sys.argv.pop(1)]()
    from vitalward_gateway.cli import app

    app()
