"""A Polar H10 with no contact bits, on and off the body. The signals are built from reports, not recorded."""

import asyncio
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from tests.system.harness import ecg
from vitalward_gateway.sources.bluetooth.sensors import PolarH10
from vitalward_gateway.sources.feed import Feed
from vitalward_gateway.sources.serial import port

BEATS, FLAT, RAIL, SWING = ecg((10, 70), rate_hz=130), np.zeros(2600), np.full(2600, 19.0), np.linspace(-15, 15, 60)


def played(*parts):
    """The gateway's word on contact at the end, and the commands that it wrote."""
    written, feed, microvolts = [], Feed("device", "H10", lambda _: None), (np.concatenate(parts) * 1000).astype(int)

    async def write(_, command, response):
        written.append(command.hex())

    async def play():
        strap = PolarH10(SimpleNamespace(write_gatt_char=write), feed)
        for end in range(73, len(microvolts), 73):
            data = b"".join(int(value).to_bytes(3, "little", signed=True) for value in microvolts[end - 73 : end])
            strap._take_frame(struct.pack("<BQB", 0, round(end / 130 * 1e9), 0) + data, end / 130)
            strap._take_contact(struct.pack("<BBH", 0x10, 70, 877), end / 130)
            await asyncio.sleep(0)

    asyncio.run(play())
    return feed.contact, written


@pytest.mark.parametrize("after", [(SWING, FLAT), (RAIL,), (SWING, SWING[::-1] / 9, FLAT)])
def test_strap_that_is_taken_off_has_no_contact_and_its_streams_are_stopped(after):
    assert played(BEATS, *after) == (False, ["0300", "0302"])


@pytest.mark.parametrize("after", [(FLAT,), (SWING, BEATS[:650], FLAT), (SWING, FLAT[:650], BEATS, FLAT)])
def test_heart_that_stops_is_passed_on_also_after_a_jolt_or_a_strap_put_back(after):
    assert played(BEATS, *after) == (None, [])


def test_ports_of_serial_bluetooth_are_offered(monkeypatch):
    names = ("/dev/rfcomm0", "/dev/ttyS0", "COM5", "/dev/cu.FlexPock")
    monkeypatch.setattr(port, "comports", lambda: [ListPortInfo(name, True) for name in names])
    assert port.find_ports().keys() == set(names) - {"/dev/ttyS0"}
