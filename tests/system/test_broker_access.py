import json
import socket
import subprocess
import time

import pytest

from tests.system.harness import Home, even_now

pytestmark = pytest.mark.on("embedded", "mosquitto")


def forged(home, start_s):
    return json.dumps(home.chunk(start_s, [666.0]) | {"sent_us": time.time_ns() // 1000})


def test_gateway_cannot_read_anothers_topics(stack, home):
    other = Home(stack).connect()
    for topic in (home.receipts_topic, home.chunks_topic, "v1/gateways/+/receipts", "#", "$SYS/#"):
        assert not other.client.subscribe(topic), topic
    assert not other.client.subscribe("$share/ingest/v1/gateways/+/chunks")

    home.stream([home.chunk(even_now() - 100, [1.0])])
    other.stream([other.chunk(even_now() - 100, [1.0])])
    assert {message.topic for message in other.client.messages} == {other.receipts_topic}


def test_gateway_cannot_write_anothers_topics(stack, home):
    other, start_s = Home(stack).connect(), even_now() - 100
    other.client.publish(home.chunks_topic, forged(home, start_s))
    other.client.publish(home.receipts_topic, json.dumps({"stored": [{"device": "x", "seq": 99}], "rejected": []}))
    other.stream([other.chunk(start_s, [1.0])])  # its receipt shows that the broker has dealt with the two before

    home.stream([own := home.chunk(start_s + 1, [1.0])])
    assert home.samples(start_s, start_s + 2) == [1.0]
    assert [item["seq"] for item in home.client.receipts("stored")] == [own["seq"]]


def test_gateway_cannot_write_anothers_topic_with_its_will(stack, home):
    other, start_s = Home(stack), even_now() - 100
    dying = stack.connect(other.gateway["mqtt"], will=(home.chunks_topic, forged(home, start_s)))
    dying.paho.socket().shutdown(socket.SHUT_RDWR)
    assert dying.dropped.wait(30)

    other.connect().stream([other.chunk(start_s, [1.0])])
    home.stream([home.chunk(start_s + 1, [1.0])])
    assert home.samples(start_s, start_s + 2) == [1.0]


def test_wrong_login_is_refused_and_does_not_unseat_the_gateway(stack, home):
    login, other = home.gateway["mqtt"], Home(stack).gateway["mqtt"]
    assert not stack.connect(login | {"password": "wrong"}).accepted
    assert not stack.connect(login | {"username": ""}, client_id=login["username"]).accepted
    assert not stack.connect(other, client_id=login["username"]).accepted
    home.stream([home.chunk(even_now() - 100, [1.0])])


def test_second_connection_with_the_same_login_takes_over(home):
    first = home.client
    home.connect().stream([home.chunk(even_now() - 100, [1.0])])
    assert first.dropped.wait(30)


def test_revoked_gateway_is_cut_off_and_stays_out(stack, home):
    assert stack.api.delete(f"/v1/gateways/{home.gateway['id']}").status_code == 204
    assert home.client.dropped.wait(30)
    assert not stack.connect(home.gateway["mqtt"]).accepted


@pytest.mark.on("mosquitto")
def test_gateway_trusts_no_unknown_certificate(stack):
    command = Home(stack).gateway_command("simulate", "--seconds", 1, "--backlog")
    with subprocess.Popen(command[: command.index("--ca-file")], stderr=subprocess.PIPE, text=True) as gateway:
        complaint = next(line for line in gateway.stderr if "Cannot reach" in line or "Done" in line)
        gateway.terminate()
    assert "CERTIFICATE_VERIFY_FAILED" in complaint and "--ca-file" in complaint
