"""Names resolve through a mock, and the only server is our own on loopback."""

import asyncio

import pytest
from standardwebhooks import Webhook

from tests.system.harness import Receiver
from vitalward_services.api.notifications.guard import ForbiddenHostError, Guard
from vitalward_services.api.notifications.sender import Sender

SECRET = "whsec_" + "A" * 32


def guard(allowed, *answers):
    """Each look-up takes the next answer."""
    remaining = list(answers)

    async def resolve(host):
        return remaining.pop(0)

    return Guard(allowed, resolve)


def send(through, url):
    async def run():
        sender = Sender(through)
        try:
            return await sender.send(url, [SECRET], "msg_1", '{"name": "Zoë"}')
        finally:
            await sender.close()

    return asyncio.run(run())


@pytest.fixture
def receiver():
    receiver = Receiver()
    yield receiver
    receiver.close()


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "224.0.0.1"),
        *("::1", "::", "fd00::1", "fe80::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::", "::10.0.0.1"),
    ],
)
def test_name_with_any_private_address_is_refused(address):
    with pytest.raises(ForbiddenHostError, match="VITALWARD_WEBHOOK_ALLOW_HOSTS"):
        asyncio.run(guard("other.test", ["93.184.216.34", address]).addresses("hook.test"))


@pytest.mark.parametrize(
    ("allowed", "address"),
    [("", "93.184.216.34"), ("", "2606:2800::1"), (" a.test, HOOK.test ", "10.1.2.3"), ("10.1.0.0/16", "10.1.2.3")],
)
def test_public_or_allowed_address_passes(allowed, address):
    assert asyncio.run(guard(allowed, [address]).addresses("hook.test")) == [address]


def test_refused_host_gets_no_request(receiver):
    for url in (receiver.url, f"http://hook.test:{receiver.port}/"):
        assert "private or loopback" in send(guard("", ["127.0.0.1"]), url).error
    assert receiver.requests == []


def test_request_goes_to_the_address_that_was_checked_under_its_own_name(receiver):
    assert send(guard("hook.test", ["127.0.0.1"]), f"http://ward:pw@hook.test:{receiver.port}/").delivered
    (request,) = receiver.requests
    assert request.headers["host"] == f"hook.test:{receiver.port}"
    assert request.headers["authorization"] == "Basic d2FyZDpwdw=="
    assert Webhook(SECRET).verify(request.body, dict(request.headers)) == {"name": "Zoë"}
