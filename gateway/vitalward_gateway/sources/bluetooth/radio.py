"""Finds Bluetooth sensors, and keeps each one connected."""

import asyncio
import math
import re
import time
from contextlib import suppress
from typing import NamedTuple

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason, BleakError

from vitalward.wire.profiles import SPOT_PROFILES
from vitalward_gateway.sources.bluetooth import standard
from vitalward_gateway.sources.bluetooth.sensors import SENSORS, Sensor, SensorError
from vitalward_gateway.sources.feed import Feed

SEARCH_S, CONNECT_S, ANSWER_S = 5.0, 20.0, 15.0
GLANCE_S = 2.0  # for a device that mostly sleeps, as a search holds up every other
RETRY_S = 1.0
FORGET_AFTER = 2  # refusals
TICK_S = 0.1
BATTERY_EVERY_S = 300.0
_FAILURES = (BleakError, OSError, EOFError)  # a timeout is an OSError, and a D-Bus that goes away gives EOFError
_UNAVAILABLE = {
    BleakBluetoothNotAvailableReason.NO_BLUETOOTH: "this computer has no Bluetooth: plug in a Bluetooth adapter",
    BleakBluetoothNotAvailableReason.POWERED_OFF: "Bluetooth is switched off on this computer: switch it on",
}
_WANTS_A_BOND = re.compile(
    r"authenticat|encrypt|not ?paired|pair(ing)? (with|information|failed)|key.missing", re.IGNORECASE
)
_PAIR_BY_HAND = "it must be paired: put it into its pairing mode, and add it in this computer's Bluetooth settings"


class _GoneError(SensorError):
    pass


class Nearby(NamedTuple):
    address: str
    name: str
    profiles: list[str]


async def find_sensors(seconds: float) -> list[Nearby]:
    """Those that fit a profile, the nearest first."""
    try:
        async with asyncio.timeout(seconds + ANSWER_S):
            heard = await BleakScanner.discover(seconds, return_adv=True)
    except _FAILURES as error:
        raise SensorError(_why_unavailable(error)) from None
    found = []
    for device, advert in sorted(heard.values(), key=lambda pair: -pair[1].rssi):
        name = "".join(filter(str.isprintable, advert.local_name or device.name or "")) or "A sensor with no name"
        if profiles := [profile for profile, kind in SENSORS.items() if kind.fits(name, advert.service_uuids)]:
            found.append(Nearby(device.address, name, profiles))
    return found


async def follow_sensor(address: str, kind: type[Sensor], feed: Feed, turn: asyncio.Lock) -> None:
    """Until it is cancelled. All sensors share `turn`: BlueZ fails a search or a connect that overlaps another."""
    refusals = 0  # in a row, for want of a bond
    while True:
        try:
            await _use_one_connection(address, kind, feed, turn, refusals)
        except _GoneError as error:
            refusals = 0 if feed.connected else refusals
            if not kind.sleeps:
                feed.lost(str(error))
            feed.connected = False
        except SensorError as error:
            feed.lost(str(error))
        except _FAILURES as error:
            refusals = (0 if feed.connected else refusals) + bool(_WANTS_A_BOND.search(str(error)))
            failed = f"the connection failed ({str(error) or 'no answer'}): move the sensor closer"
            feed.lost(_PAIR_BY_HAND if refusals > FORGET_AFTER else "it is being paired" if refusals else failed)
        await asyncio.sleep(RETRY_S)


async def _use_one_connection(address: str, kind: type[Sensor], feed: Feed, turn: asyncio.Lock, refusals: int) -> None:
    """A sensor that refuses is paired. If it refuses again, the computer has a bond that the sensor has forgotten."""
    client, sensor, dropped = None, None, asyncio.Event()
    try:
        async with turn:
            device = await _find(address, GLANCE_S if kind.sleeps else SEARCH_S)
            if refusals == FORGET_AFTER:
                with suppress(*_FAILURES, NotImplementedError):  # macOS keeps its bonds to itself
                    await asyncio.wait_for(BleakClient(device).unpair(), ANSWER_S)
                device = await _find(address, SEARCH_S)
            client = BleakClient(device, lambda _: dropped.set(), timeout=CONNECT_S, pair=refusals > 0)
            await asyncio.wait_for(client.connect(), CONNECT_S + ANSWER_S)
        sensor = kind(client, feed)
        await asyncio.wait_for(sensor.start(), ANSWER_S)
        await _watch(sensor, dropped)
    finally:
        if sensor:
            sensor.release(math.inf)
        if client:
            with suppress(*_FAILURES):
                await asyncio.wait_for(client.disconnect(), SEARCH_S)


async def _find(address: str, search_s: float) -> BLEDevice:
    try:
        async with asyncio.timeout(search_s + ANSWER_S):
            # BlueZ keeps the connection of a gateway that was killed, and a connected sensor does not advertise.
            services = [standard.HEART_RATE_SERVICE, *(standard.uuid_of(own) for own, _ in SPOT_PROFILES.values())]
            for connected in await (await BleakAdapter.get()).get_connected_devices(services):
                if connected.address.lower() == address.lower():
                    return connected
            device = await BleakScanner.find_device_by_address(address, search_s)
    except _FAILURES as error:
        raise SensorError(_why_unavailable(error)) from None
    if device is None:
        raise _GoneError("it cannot be found: check that it is worn, near, and not connected to a phone")
    return device


async def _watch(sensor: Sensor, dropped: asyncio.Event) -> None:
    battery = asyncio.create_task(_follow_battery(sensor))
    try:
        while not dropped.is_set():
            sensor.release(time.monotonic())
            sensor.check(time.monotonic())
            await asyncio.sleep(TICK_S)
        raise _GoneError("the connection was lost, and is being made again")
    finally:
        battery.cancel()


async def _follow_battery(sensor: Sensor) -> None:
    while True:
        with suppress(*_FAILURES):  # a battery that cannot be read is no reason to lose the signal
            await asyncio.wait_for(sensor.read_battery(), ANSWER_S)
        await asyncio.sleep(BATTERY_EVERY_S)


def _why_unavailable(error: Exception) -> str:
    if isinstance(error, BleakBluetoothNotAvailableError):
        return _UNAVAILABLE.get(error.reason, f"Bluetooth cannot be used: {error.args[0]}")
    return f"Bluetooth does not work on this computer ({str(error) or 'no answer'}): check that it is switched on"
