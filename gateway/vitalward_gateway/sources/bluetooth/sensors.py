"""What each kind of sensor is asked for, and what becomes of its notifications, over one connection."""

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import ClassVar

from bleak import BleakClient
from bleak.exc import BleakError

from vitalward.wire.profiles import SPOT_PROFILES
from vitalward_gateway.sources.bluetooth import polar, standard
from vitalward_gateway.sources.bluetooth.polar import Measurement
from vitalward_gateway.sources.bluetooth.wearing import Wearing
from vitalward_gateway.sources.feed import Feed
from vitalward_gateway.timing.reports import Reports
from vitalward_gateway.timing.stamped import StampedFrames

log = logging.getLogger(__name__)

SILENT_S = 15.0
NO_READING_S = 10.0
FIRST_FRAME_S = 45.0  # an H10 has been seen to take 30 s
STOP_WHEN_OFF_S = 15.0
ASLEEP_WITHIN_S = 60.0  # an H10 that is off the body and streams nothing hangs up after 45 s


class SensorError(Exception):
    """Why a connection is given up, in words for whoever looks after the sensor."""


class Sensor(ABC):
    title: ClassVar[str]
    advice: ClassVar[str] = "Put it on, and close any phone app that uses it."
    sleeps: ClassVar[bool] = False  # it is there only just after a measurement

    def __init__(self, client: BleakClient, feed: Feed) -> None:
        self._client, self._feed = client, feed
        self._due_s: dict[str, float] = {}  # for each stream, when its silence ends the connection
        self._fault = ""

    @staticmethod
    @abstractmethod
    def fits(name: str, services: Collection[str]) -> bool:
        """Whether a sensor that advertises this is of this kind."""

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    def release(self, now_s: float) -> None:
        """Pass on what has waited long enough."""

    def check(self, now_s: float) -> None:
        for what, due_s in self._due_s.items():
            if now_s > due_s:
                raise SensorError(self._fault or f"it sends no {what}: check that it is on properly")

    async def read_battery(self) -> None:
        if self._has(standard.BATTERY_LEVEL):
            level = await self._client.read_gatt_char(standard.BATTERY_LEVEL)
            self._feed.battery_percent = standard.parse_battery(bytes(level))

    def _has(self, characteristic: str) -> bool:
        return self._client.services.get_characteristic(characteristic) is not None

    def _heard(self, what: str) -> None:
        self._due_s[what] = time.monotonic() + SILENT_S
        self._feed.working()

    async def _listen(self, characteristic: str, what: str, take: Callable[[bytes, float], None]) -> None:
        def notified(_: object, frame: bytearray) -> None:
            try:
                take(bytes(frame), time.monotonic())
            except standard.FrameError as error:
                if not self._fault:
                    log.warning("%s: %s, and is left out.", self._feed.name, error)
                self._fault = str(error)

        if not self._has(characteristic):
            raise SensorError(f"this sensor offers no {what}: run `vitalward-gateway scan --again`")
        await self._client.start_notify(characteristic, notified)


class _Reporter(Sensor):
    """One that sends numbers, and no waves."""

    characteristic: ClassVar[str]
    what: ClassVar[str]

    def __init__(self, client: BleakClient, feed: Feed) -> None:
        super().__init__(client, feed)
        self._reports = Reports()
        self._read_s = time.monotonic()

    async def start(self) -> None:
        self._due_s[self.what] = time.monotonic() + FIRST_FRAME_S
        await self._listen(self.characteristic, self.what, self._take)

    def release(self, now_s: float) -> None:
        self._feed.keep(self._reports.cut(self._feed.wall_s(min(now_s, time.monotonic() + 1))))

    def _note_contact(self, contact: bool | None, *, has_reading: bool) -> None:
        """Many sensors never tell. One that has long had no reading is taken to be off the body."""
        self._read_s = time.monotonic() if has_reading else self._read_s
        is_off = contact is None and time.monotonic() - self._read_s > NO_READING_S
        self._feed.note_contact(False if is_off else contact)

    @abstractmethod
    def _take(self, frame: bytes, arrival_s: float) -> None: ...


class HeartRateStrap(_Reporter):
    title, characteristic, what = "heart rate strap", standard.HEART_RATE_MEASUREMENT, "heart rate"
    _had_pulse = False

    @staticmethod
    def fits(name: str, services: Collection[str]) -> bool:
        return standard.HEART_RATE_SERVICE in services

    def _take(self, frame: bytes, arrival_s: float) -> None:
        rate, intervals_s, contact = standard.parse_heart_rate(frame)
        self._heard(self.what)
        self._note_contact(contact, has_reading=rate > 0)
        # A 0 says nothing new if the strap sends it off the body, or before it has found the pulse.
        self._had_pulse = bool(contact) and (self._had_pulse or rate > 0)
        worn = contact is not False
        numbers = {"heart_rate": rate if worn and (rate or self._had_pulse) else None}
        self._feed.keep(self._reports.add(numbers, intervals_s if worn else [], self._feed.wall_s(arrival_s)))


class PulseOximeter(_Reporter):
    title, characteristic, what = "pulse oximeter", standard.OXIMETER_CONTINUOUS, "continuous oxygen reading"

    @staticmethod
    def fits(name: str, services: Collection[str]) -> bool:
        return standard.OXIMETER_SERVICE in services

    def _take(self, frame: bytes, arrival_s: float) -> None:
        spo2, pulse, contact = standard.parse_oximetry(frame)
        self._heard(self.what)
        self._note_contact(contact, has_reading=bool(spo2 or pulse))
        self._feed.keep(self._reports.add({"spo2": spo2, "heart_rate": pulse}, [], self._feed.wall_s(arrival_s)))


class PolarH10(Sensor):
    title = "Polar H10"
    _WORDS: ClassVar = {Measurement.ECG: "ECG", Measurement.ACCELERATION: "acceleration"}

    def __init__(self, client: BleakClient, feed: Feed) -> None:
        super().__init__(client, feed)
        self._streams = {measurement: StampedFrames(rate_hz) for measurement, rate_hz in polar.RATES_HZ.items()}
        feed.units = {"ecg": "mV"}
        self._answers: asyncio.Queue[polar.Answer] = asyncio.Queue()
        self._wearing = Wearing()
        self._told_contact: bool | None = None  # some firmware does tell
        self._stopping: asyncio.Task[None] | None = None

    @staticmethod
    def fits(name: str, services: Collection[str]) -> bool:
        return name.startswith("Polar H10")

    async def start(self) -> None:
        await self._listen(polar.CONTROL, "ECG", self._take_control)
        await self._listen(polar.DATA, "ECG", self._take_frame)
        await self._listen(standard.HEART_RATE_MEASUREMENT, "heart rate", self._take_contact)
        if refusal := await self._ask_for(Measurement.ECG):
            raise SensorError(f"it will not start its ECG: {refusal}")
        if refusal := await self._ask_for(Measurement.ACCELERATION):
            log.warning("%s: only the ECG is sent. It will not measure movement: %s.", self._feed.name, refusal)

    def release(self, now_s: float) -> None:
        for measurement, stream in self._streams.items():
            self._feed.add(polar.CHANNELS[measurement], stream.release(now_s))

    async def _ask_for(self, measurement: Measurement) -> str | None:
        await self._client.write_gatt_char(polar.CONTROL, polar.start_command(measurement), response=True)
        while (answer := await self._answers.get()).measurement != measurement:
            pass
        if not answer.refusal:
            self._due_s[self._WORDS[measurement]] = time.monotonic() + FIRST_FRAME_S
        return answer.refusal

    def _take_control(self, message: bytes, _: float) -> None:
        if answer := polar.parse_start_answer(message):
            self._answers.put_nowait(answer)
        elif polar.says_stopped(message) and not self._stopping:
            self._due_s["more data"] = -math.inf

    def _take_contact(self, frame: bytes, _: float) -> None:
        self._told_contact = standard.parse_heart_rate(frame).contact
        self._note_contact()

    def _note_contact(self) -> None:
        self._feed.note_contact(self._told_contact if self._wearing.off_since_s is None else False)

    async def _stop_streams(self) -> None:
        """One that stays connected after this is worn. The next connection then sends its flat line as it is."""
        self._due_s = {"heartbeat": time.monotonic() + ASLEEP_WITHIN_S}
        for measurement in Measurement:
            with suppress(BleakError, OSError):  # it has gone meanwhile
                await self._client.write_gatt_char(polar.CONTROL, polar.stop_command(measurement), response=True)

    def _take_frame(self, data: bytes, arrival_s: float) -> None:
        measurement, stamp_ns, samples = polar.parse_frame(data)
        if self._stopping:
            return
        self._heard(self._WORDS[measurement])
        if measurement is Measurement.ECG:
            self._wearing.add(samples, arrival_s)
            self._note_contact()
            if self._feed.contact is False:
                samples[:] = math.nan  # off the body it goes on sending, and a flat line would be taken for asystole
            if arrival_s - (self._wearing.off_since_s or arrival_s) > STOP_WHEN_OFF_S:
                self._stopping = asyncio.create_task(self._stop_streams())
        self._feed.add(polar.CHANNELS[measurement], self._streams[measurement].add(stamp_ns, samples, arrival_s))


def _of_single_readings(profile: str) -> type[Sensor]:
    service, measurement = map(standard.uuid_of, SPOT_PROFILES[profile])

    class Spot(Sensor):
        title, advice, sleeps = profile.replace("-", " "), "Take a measurement, or put it into its pairing mode.", True

        @staticmethod
        def fits(name: str, services: Collection[str]) -> bool:
            return service in services

        async def start(self) -> None:
            clock, keep = None, self._feed.keep_frame
            if self._has(standard.CURRENT_TIME):
                clock = bytes(await self._client.read_gatt_char(standard.CURRENT_TIME)), time.time_ns() // 1000
            await self._listen(measurement, "single readings", lambda frame, _: keep(frame, clock) if keep else None)
            self._feed.working()

        def release(self, now_s: float) -> None:
            """Each frame is passed on as it comes."""

    return Spot


SENSORS: dict[str, type[Sensor]] = {
    "heart-rate-strap": HeartRateStrap,
    "pulse-oximeter": PulseOximeter,
    "polar-h10": PolarH10,
    **{profile: _of_single_readings(profile) for profile in SPOT_PROFILES},
}
