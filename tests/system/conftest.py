"""Four real stacks, each started once. A test's group keeps it in the process that runs its stack."""

import pytest

from tests.system.harness import Home, MosquittoStack, Receiver, Stack


def _running(stack):
    yield stack
    with_numba = [part for part in ("api", "live") if stack.has_loaded(part, "numba")]
    stack.stop()
    stack.receiver.close()
    logs = "".join(path.read_text() for path in (stack.folder / "logs").glob("*.log"))
    assert not [line for line in logs.splitlines() if '"exception"' in line]
    assert with_numba == ["live"], "whichever routes it has served, the API loads no Numba"


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    yield from _running(Stack(tmp_path_factory.mktemp("embedded")))


@pytest.fixture(scope="session")
def sensors(tmp_path_factory):
    """Like `embedded`, for the tests of further sensors and of files, so that they can wait beside the others."""
    yield from _running(Stack(tmp_path_factory.mktemp("sensors")))


@pytest.fixture(scope="session")
def mosquitto(tmp_path_factory):
    stack = MosquittoStack(tmp_path_factory.mktemp("mosquitto"))
    try:
        yield from _running(stack)
    finally:
        stack.stop_broker()


@pytest.fixture(scope="session")
def fragile(tmp_path_factory):
    """For tests that break things. Its watchdog and timers are quicker than the default."""
    quick = {"signal_lost_after_s": 3, "gateway_offline_after_s": 6, "analysis_stalled_after_s": 3}
    quick |= {"escalate_high_after_s": 5, "recheck_cleared_after_s": 2}
    yield from _running(Stack(tmp_path_factory.mktemp("fragile"), **quick))


@pytest.fixture
def stack(request):
    """The stack that the test's `on` mark names."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def home(stack):
    return Home(stack).connect()


@pytest.fixture
def register(stack):
    """Adds a webhook receiver for the length of the test."""
    added = []

    def register(answer=lambda request: 204, **wanted):
        receiver = Receiver(answer)
        webhook = stack.post("/v1/webhooks", url=receiver.url, **wanted)
        receiver.secret, receiver.path = webhook["secret"], f"/v1/webhooks/{webhook['id']}"
        added.append(receiver)
        return receiver

    yield register
    for receiver in added:
        stack.api.delete(receiver.path).raise_for_status()
        receiver.close()


def pytest_generate_tests(metafunc):
    if mark := metafunc.definition.get_closest_marker("on"):
        stacks = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in mark.args]
        metafunc.parametrize("stack", stacks, indirect=True)
