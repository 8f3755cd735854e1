"""The gateway's commands against a real stack. A pseudo-terminal is the serial sensor; only the radio is a stand-in."""

import itertools
import os
import resource
import select
import socket
import socketserver
import subprocess
import sys
import threading
import time
import tomllib
import tty
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from tests.gateway import radio
from tests.system.harness import ENVIRONMENT, Home, eventually, seconds
from vitalward_services.embedded.ports import free_port

pytestmark = pytest.mark.on("sensors")


class Computer:
    def __init__(self, folder):
        self.config = folder / ".config" / "vitalward-gateway" / "gateway.toml"
        own = {name: value for name, value in ENVIRONMENT.items() if not name.startswith("XDG_")}
        self._options = {"env": own | {"HOME": str(folder)}, "text": True}

    def do(self, *arguments, typed=""):
        command = [sys.executable, radio.__file__, *arguments]
        return subprocess.run(command, input=typed, capture_output=True, timeout=120, **self._options)

    def pair(self, home):
        link = home.stack.post(f"/v1/gateways/{home.gateway['id']}/pairing-codes")["url"]
        assert "now paired" in self.do("pair", link).stdout

    def set_after(self, text, lines):
        assert text in self.config.read_text()
        self.config.write_text(self.config.read_text().replace(text, f"{text}\n{lines}"))

    @contextmanager
    def running(self):
        """Its log is in `log` afterwards."""
        command = [sys.executable, radio.__file__, "run"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, **self._options) as process:
            try:
                yield process
            finally:
                process.terminate()
                self.log = process.communicate(timeout=60)[1]
                print(self.log)
        assert process.returncode == 0 and "Traceback" not in self.log


class Board:
    """Counts near 20 MHz at 100 Hz. Line n has the counter n, and the count 20,000,000 + 3.125 n."""

    def __init__(self, path):
        self.path, self.garbage, self.start_s = path, b"", time.time()
        self._port, self._lock, self._off = None, threading.Lock(), threading.Event()
        threading.Thread(target=self._send, daemon=True).start()

    def plug_in(self):
        port, other_end = os.openpty()
        tty.setraw(other_end)
        os.set_blocking(port, False)
        self.path.symlink_to(os.ttyname(other_end))
        self._port, self._other_end = port, other_end

    def unplug(self):
        with self._lock:
            self.path.unlink()
            os.close(self._port)
            os.close(self._other_end)
            self._port = None

    def close(self):
        self._off.set()
        self.unplug()

    def _send(self):
        for number in itertools.count():
            if self._off.wait(self.start_s + number / 100 - time.time()):
                return
            line = b"%d,%.3f\r\n" % (number, 20_000_000 + 3.125 * number) + b"# battery=55\n" * (number % 100 == 0)
            with self._lock, suppress(BlockingIOError):
                if self._port:
                    garbage, self.garbage = self.garbage, b""
                    os.write(self._port, line[:8] + garbage + line[8:])

    def stored(self, home):
        """The number of each line that the server has, and how far its time is from the true one."""
        times_s, counts = timed(home.segments(self.start_s - 5, time.time() + 5, "coil1"))
        numbers = (counts[np.isfinite(counts)] - 20_000_000) / 3.125
        return numbers, times_s[np.isfinite(counts)] - (self.start_s + numbers / 100)

    def until_stored(self, home, after_s):
        wanted = (time.time() + after_s - self.start_s) * 100
        eventually(lambda: self.stored(home)[0].max(initial=0) > wanted)


class Link(socketserver.ThreadingTCPServer):
    """The way to this stack's broker, on loopback, which a test can cut. Receipts for what got through still return."""

    daemon_threads, is_cut = True, False

    def __init__(self, broker_port):
        super().__init__(("127.0.0.1", 0), None)
        self._broker_port = broker_port
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, gateway, _):
        with socket.create_connection(("127.0.0.1", self._broker_port)) as broker, suppress(OSError):
            has_lost_data = False
            while self.is_cut or not has_lost_data:
                for source in select.select([gateway, broker], [], [], 0.05)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    if source is broker:
                        gateway.sendall(data)
                    elif not (has_lost_data := has_lost_data or self.is_cut):
                        broker.sendall(data)

    def server_close(self):
        self.shutdown()
        super().server_close()


def timed(segments):
    times_s = [seconds(part["start"]) + np.arange(len(part["samples"])) / part["rate_hz"] for part in segments]
    return np.concatenate([[], *times_s]), np.array([value for part in segments for value in part["samples"]], float)


def status_of(stack, kind, id_):
    return stack.api.get(f"/v1/{kind}/{id_}").json()["status"] or {}


@pytest.fixture
def computer(tmp_path):
    return Computer(tmp_path)


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path / "ttyUSB0")
    board.plug_in()
    yield board
    board.close()


def connect_board(computer, home, board):
    computer.pair(home)
    computer.set_after('channels = ["coil1"]', f'serial = "{board.path}"\ncolumns = ["counter", "coil1"]')


def test_bluetooth_sensors_go_from_a_code_to_vitals_side_by_side(stack, computer):
    chest, start_s = Home(stack, "polar-h10"), time.time()
    strap, loose, finger, unplugged = (Home(stack) for _ in range(4))
    for home, profile in zip((strap, loose, finger), ("heart-rate-strap",) * 2 + ("pulse-oximeter",), strict=True):
        home.gateway = chest.gateway
        home.device_id = home.add_device(profile)
    code = stack.post(f"/v1/gateways/{chest.gateway['id']}/pairing-codes")["code"]
    mistyped = code.lower().replace("0", "o").replace("1", "l").split("-")
    assert computer.do("pair", *mistyped, "--server", stack.connection["api_url"]).returncode == 0
    assert computer.config.stat().st_mode & 0o777 == 0o600
    unplugged.gateway = chest.gateway
    unplugged.device_id = unplugged.add_device("chair-fm")  # after the pairing

    scanned = computer.do("scan", "--seconds", "0.1", typed="1\n7\n1\n1\n1\n0\n")
    assert "1. Polar H10 C0FFEE00" in scanned.stdout and "Not set up: chair-fm" in scanned.stdout
    assert [device.get("bluetooth") for device in tomllib.loads(computer.config.read_text())["devices"]] == [
        *list(radio.NEAR)[:4],
        None,
    ]
    computer.set_after('channels = ["coil1"]', f'serial = "{computer.config.parent}/absent"')

    with computer.running():
        rates = eventually(chest.vitals)
        assert eventually(strap.vitals)[-1]["value"] == pytest.approx(120, abs=2)
        assert eventually(lambda: finger.vitals("spo2"))[-1]["value"] == 96.5
        told = computer.do("status")
        sensors = [status_of(stack, "devices", home.device_id) for home in (chest, strap, loose, unplugged)]
    assert [(s["connected"], s["contact"], s["battery_percent"]) for s in sensors] == [
        (True, None, 80),
        (True, True, 15),
        (True, False, None),
        (False, None, None),
    ]
    assert told.returncode == 1
    for words in ("connected to the clinic", "15 %: change or charge", "NOT touching the skin", "is not plugged in"):
        assert words in told.stdout

    def stored(home, channel):
        return timed(home.segments(start_s, time.time(), channel))

    assert rates[-1]["value"] == pytest.approx(75, abs=1)
    times_s, ecg_mv = stored(chest, "ecg")
    assert (len(times_s) - 1) / (times_s[-1] - times_s[0]) == pytest.approx(radio.ECG_RATE_HZ, abs=0.6)
    assert np.abs((times_s[ecg_mv > 0.9] + 0.4) % radio.BEAT_S - 0.4).max() < 0.1
    assert set(stored(chest, "acc_z")[1]) == {0.998}
    assert set(stored(strap, "rr_interval")[1]) == {500 / 1024, 524 / 1024}
    assert set(stored(strap, "heart_rate")[1]) == {120} and "the connection was lost" in computer.log
    assert [len(stored(home, "heart_rate")[1]) for home in (loose, finger)] == [0, 0]
    assert stack.items(f"/v1/gateways/{chest.gateway['id']}/rejected") == []
    assert "NOT running" in computer.do("status").stdout
    eventually(lambda: not status_of(stack, "devices", chest.device_id)["connected"])


def test_cuff_with_a_stale_bond_is_paired_and_its_reading_outlasts_an_outage_and_a_restart(stack, computer):
    home = Home(stack, "blood-pressure-cuff")
    computer.pair(home)
    assert computer.do("scan", "--seconds", "0.1", typed="1\n").returncode == 0
    paired = computer.config.read_text()
    computer.config.write_text(paired.replace(stack.connection["api_url"], f"http://127.0.0.1:{free_port()}"))
    with computer.running():
        eventually(lambda: "until they have been sent: 2" in computer.do("status").stdout)
    heard_s = time.time()
    computer.config.write_text(paired.replace("AA:00:00:00:00:05", "AA:00:00:00:00:99"))
    with computer.running():
        (reading,) = eventually(lambda: stack.items(f"/v1/patients/{home.patient_id}/readings"))
        told = computer.do("status").stdout
    assert (reading["systolic_mmhg"], seconds(reading["time"])) == (141, pytest.approx(heard_s - 120, abs=40))
    assert "user 2" in told and "waiting for a measurement" in told


def test_serial_counts_arrive_exactly_and_in_their_place_through_garbage_unplugging_and_a_new_pairing(
    stack, computer, board
):
    home = Home(stack, "chair-fm")
    connect_board(computer, home, board)
    with computer.running():
        board.until_stored(home, 0)
        board.garbage = b"\xff\x00rst:0x1 (POWERON)\r\n12,\xfe\r\n"
        computer.pair(home)
        board.until_stored(home, 1)
        eventually(lambda: status_of(stack, "devices", home.device_id)["battery_percent"] == 55)

        board.unplug()
        eventually(lambda: not status_of(stack, "devices", home.device_id)["connected"])
        board.plug_in()
        board.until_stored(home, 1)
        assert computer.do("status").returncode == 0

    numbers, errors_s = board.stored(home)
    assert np.array_equal(numbers, numbers.round()) and np.abs(errors_s).max() < 0.3
    steps = np.diff(numbers)
    assert steps.min() == 1 and steps[steps > 1][0] == 2 and np.count_nonzero(steps > 1) <= 3


def test_gateway_on_a_full_disk_stays_live_reports_its_gap_and_recovers(stack, computer, board):
    home = Home(stack, "chair-fm")
    connect_board(computer, home, board)
    computer.set_after("[gateway]", "memory_mib = 0.009")  # six seconds
    port = f"port = {home.gateway['mqtt']['port']}"

    def status():
        return status_of(stack, "gateways", home.gateway["id"])

    with Link(home.gateway["mqtt"]["port"]) as link:
        computer.config.write_text(computer.config.read_text().replace(port, f"port = {link.server_address[1]}"))
        with computer.running() as gateway:
            board.until_stored(home, 0)
            before = resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
            eventually(lambda: status()["spool_full"])
            board.until_stored(home, 0)
            assert not status()["dropped_chunks"]

            link.is_cut = True
            eventually(lambda: "Lost for lack of room" in computer.do("status").stdout)
            resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, before)
            # First, so that no chunk is dropped while it is on its way.
            eventually(lambda: "Little data can be kept" not in computer.do("status").stdout)
            link.is_cut = False
            eventually(lambda: status()["dropped_chunks"] and not status()["spool_full"])

    numbers, gap = board.stored(home)[0], status()
    (last,) = np.flatnonzero(np.diff(numbers) > 1)
    missing_s = board.start_s + numbers[last : last + 2] / 100
    assert missing_s == pytest.approx([seconds(gap["dropped_from"]), seconds(gap["dropped_to"])], abs=0.3)
    assert "Lost for lack of room" in computer.log and "has room again" in computer.log
