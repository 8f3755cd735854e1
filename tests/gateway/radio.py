"""`vitalward-gateway` with a stand-in for the radio: run this file as that command.

Only bleak's backends, which talk to the operating system, are replaced. The sensors build their frames from the
specifications, and share no code with the gateway.
"""

import asyncio
import itertools
import math
import struct
import time

import bleak
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakGATTProtocolError, BleakGATTProtocolErrorCode
from bleak.uuids import normalize_uuid_str as uuid

HEART_RATE, OXIMETRY, BATTERY = uuid("2a37"), uuid("2a5f"), uuid("2a19")
PRESSURE, CLOCK = uuid("2a35"), uuid("2a2b")
CONTROL, DATA = (f"fb005c8{digit}-02e7-f387-1cad-8acd2d8df0c8" for digit in (1, 2))
BEAT_S = 0.8  # the R waves lie on whole multiples of this, in Unix time
ECG_RATE_HZ = 128.6
H10_CLOCK_NS = 599_616_000 * 10**9  # 2019, in nanoseconds since 2000


class Sensor:
    connections = 0
    battery = 100
    is_asleep = needs_bond = False
    bond = "stale"  # the computer's: the sensor has been reset since

    def __init__(self):
        self.listeners, self.tasks = {}, []

    def notify(self, characteristic, frame):
        if listener := self.listeners.get(characteristic):
            listener(bytearray(frame))

    def written(self, command):
        raise AssertionError(f"nothing may be written to {self.name}")


class Strap(Sensor):
    """Out of reach once, after its third notification."""

    name, service, characteristics, battery = "Strap 41", "180d", (HEART_RATE, BATTERY), 15

    async def live(self):
        self.notify(HEART_RATE, b"\x06\x00")  # on the skin, and no pulse found yet
        for _ in range(2) if self.connections == 1 else itertools.count():
            await asyncio.sleep(1)
            self.notify(HEART_RATE, struct.pack("<BBHH", 0x16, 120, 500, 524))


class LooseStrap(Sensor):
    """Off the body, it goes on sending its last rate."""

    name, service, characteristics = "Strap 42", "180d", (HEART_RATE,)

    async def live(self):
        while True:
            self.notify(HEART_RATE, struct.pack("<BBH", 0x14, 77, 800))
            await asyncio.sleep(1)


class Oximeter(Sensor):
    name, service, characteristics = "Oximeter", "1822", (OXIMETRY,)

    async def live(self):
        self.notify(OXIMETRY, b"\x00")
        while True:
            self.notify(OXIMETRY, struct.pack("<BHH", 0, 0xF000 | 965, 0x07FF))
            await asyncio.sleep(1)


class Cuff(Sensor):
    """It wakes for a measurement, hands over two users' readings to a computer that it is bonded with, and sleeps."""

    name, service, characteristics = "Cuff", "1810", (PRESSURE, CLOCK)
    clock = struct.pack("<H5B", 2019, 1, 1, 12, 0, 0)
    needs_bond = True

    async def live(self):
        for systolic, minute, user in ((141, 58, 1), (99, 59, 2)):
            stamp = struct.pack("<H5B", 2019, 1, 1, 11, minute, 0)
            self.notify(PRESSURE, struct.pack("<B3H", 0x0A, systolic, 80, 95) + stamp + bytes([user]))
        await asyncio.sleep(0.5)
        type(self).is_asleep = True


class H10(Sensor):
    name, service, battery = "Polar H10 C0FFEE00", "180d", 80
    characteristics = (HEART_RATE, BATTERY, CONTROL, DATA)

    async def live(self):
        self.woke_s = time.time()
        while True:
            self.notify(HEART_RATE, struct.pack("<BBH", 0x10, 75, 819))  # no contact bits
            await asyncio.sleep(1)

    def written(self, command):
        stream = {
            "020000018200" + "01010e00": (0, 0, ECG_RATE_HZ, 73, ecg_sample),
            "020200013200" + "0101100002010800": (2, 1, 51.0, 36, lambda _: struct.pack("<3h", -12, 34, 998)),
        }.get(command.hex())
        self.notify(CONTROL, bytes([0xF0, *command[:2], 0 if stream else 5, 0]))
        if stream:
            self.tasks.append(asyncio.create_task(self._stream(*stream)))

    async def _stream(self, kind, frame_type, rate_hz, size, sample):
        start_s = time.time()
        for first in itertools.count(0, size):
            times_s = [start_s + index / rate_hz for index in range(first, first + size)]
            await asyncio.sleep(times_s[-1] - time.time())
            stamp_ns = H10_CLOCK_NS + round((times_s[-1] - self.woke_s) * 1e9)
            self.notify(DATA, struct.pack("<BQB", kind, stamp_ns, frame_type) + b"".join(map(sample, times_s)))


def ecg_sample(time_s):
    since_s = (time_s + 0.2) % BEAT_S - 0.2
    waves = ((0, 0.012, 1000), (0.03, 0.012, -200), (0.2, 0.035, 200))
    microvolts = sum(height * math.exp(-0.5 * ((since_s - at_s) / width_s) ** 2) for at_s, width_s, height in waves)
    return round(microvolts + 5 * math.sin(time_s * 200)).to_bytes(3, "little", signed=True)


NEAR = {f"AA:00:00:00:00:0{number}": kind for number, kind in enumerate((H10, Strap, LooseStrap, Oximeter, Cuff), 1)}


class Scanner(BaseBleakScanner):
    def __init__(self, detection_callback, service_uuids, *_, **__):
        super().__init__(detection_callback, service_uuids)

    async def start(self):
        self._soon = asyncio.get_running_loop().call_later(0.02, self._advertise)

    async def stop(self):
        self._soon.cancel()

    def _advertise(self):
        for distance, (address, kind) in enumerate(each for each in NEAR.items() if not each[1].is_asleep):
            advert = AdvertisementData(kind.name, {}, {}, [uuid(kind.service)], None, -40 - distance, ())
            self.call_detection_callbacks(self.create_or_update_device(address, address, kind.name, {}, advert), advert)


class Adapter:
    """The oximeter is still connected to the computer, as after a gateway that was killed."""

    @classmethod
    async def get(cls, **_):
        return cls()

    async def get_connected_devices(self, _):
        return [BLEDevice("AA:00:00:00:00:04", "Oximeter", {})]


class Client:
    is_connected = False

    def __init__(self, device, disconnected_callback, **_):
        self._sensor, self._dropped = NEAR[device.address](), disconnected_callback
        self.services = BleakGATTServiceCollection()
        self.services.add_service(service := BleakGATTService(None, 0, uuid(self._sensor.service)))
        for handle, name in enumerate(self._sensor.characteristics, 1):
            self.services.add_characteristic(BleakGATTCharacteristic(None, handle, name, [], lambda: 20, service))

    async def connect(self, pair, **_):
        kind = type(self._sensor)
        self.is_connected, kind.connections, kind.bond = True, kind.connections + 1, kind.bond or (pair and "good")

    async def unpair(self):
        type(self._sensor).bond = None

    async def disconnect(self):
        self.is_connected = False
        for task in self._sensor.tasks:
            task.cancel()

    async def start_notify(self, characteristic, callback, **_):
        if self._sensor.needs_bond and self._sensor.bond != "good":
            raise BleakGATTProtocolError(BleakGATTProtocolErrorCode.INSUFFICIENT_AUTHENTICATION)
        self._sensor.listeners[characteristic.uuid] = callback
        if characteristic.uuid in (HEART_RATE, OXIMETRY, PRESSURE):
            self._sensor.tasks.append(asyncio.create_task(self._until_out_of_reach()))
            await asyncio.sleep(0)

    async def _until_out_of_reach(self):
        await self._sensor.live()
        self.is_connected = False
        self._dropped()

    async def read_gatt_char(self, characteristic, **_):
        return bytearray(self._sensor.clock if characteristic.uuid == CLOCK else [self._sensor.battery])

    async def write_gatt_char(self, characteristic, data, response):
        self._sensor.written(bytes(data))


if __name__ == "__main__":
    from vitalward_gateway.cli import app

    bleak.get_platform_scanner_backend_type = lambda: (Scanner, "stand-in")
    bleak.get_platform_adapter_backend_type = lambda: (Adapter, "stand-in")
    bleak.get_platform_client_backend_type = lambda: (Client, "stand-in")
    asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler  # as on Windows
    app(prog_name="vitalward-gateway")
