"""A running gateway: its sensors, each followed by itself, the outbox and the uplink."""

import asyncio
import logging
import queue
import threading
import time
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from uuid import UUID

from vitalward.wire.gateway_status import MAX_DEVICES, DeviceStatus, GatewayStatus
from vitalward.wire.profiles import SPOT_PROFILES, TYPED_PROFILE
from vitalward_gateway import server
from vitalward_gateway.config import MIB, Config, Device, read_config
from vitalward_gateway.outbox import Outbox
from vitalward_gateway.readings import Readings
from vitalward_gateway.sources.bluetooth.radio import follow_sensor
from vitalward_gateway.sources.bluetooth.sensors import SENSORS
from vitalward_gateway.sources.feed import Feed
from vitalward_gateway.sources.serial.port import follow_port
from vitalward_gateway.spool import Recorded
from vitalward_gateway.status import NOT_SET_UP, SensorView, Snapshot, answering
from vitalward_gateway.uplink import Uplink

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0
ASK_SERVER_EVERY_S = 60.0
RESTART_SENSOR_AFTER_S = 5.0
RESEND_READINGS_AFTER_S = 5.0
LAST_RECEIPTS_S = 3.0
POWER_SUPPLIES = Path("/sys/class/power_supply")


async def run_station(path: Path, stopping: asyncio.Event) -> None:
    """It follows the file, so `pair` and `scan` take effect without a restart."""
    config: Config | None = read_config(path)
    while config:
        sizes = (round(config.gateway.spool_mib * MIB), round(config.gateway.memory_mib * MIB))
        with closing(Outbox(config.spool_folder, *sizes)) as outbox:
            config = await _Station(path, config, outbox).run(stopping)


class _Station:
    def __init__(self, path: Path, config: Config, outbox: Outbox) -> None:
        self._path, self._config, self._outbox = path, config, outbox
        self._uplink = Uplink(config.login, outbox, self._describe)
        self._recorded: queue.SimpleQueue[Recorded | None] = queue.SimpleQueue()
        self._followed: dict[Device, tuple[Feed, asyncio.Task[None]]] = {}
        self._listed: dict[UUID, server.ListedDevice] | None = None  # None until the server has answered
        self._login_problem = ""
        self._readings = Readings(config.spool_folder / "readings")
        self._radio_turn = asyncio.Lock()
        self._changed_ns = 0

    async def run(self, stopping: asyncio.Event) -> Config | None:
        """Gives the new configuration if that needs a new station."""
        log.info("Running as %s.", self._config.gateway.name)
        with answering(self._config.spool_folder, self._snapshot):
            writer = threading.Thread(target=self._write, name="outbox", daemon=True)
            writer.start()
            self._uplink.start()
            ended = threading.Event()
            threading.Thread(target=self._ask_server, args=(ended,), name="devices", daemon=True).start()
            threading.Thread(target=self._send_readings, args=(ended,), name="readings", daemon=True).start()
            try:
                return await self._supervise(stopping, writer)
            finally:
                ended.set()
                await self._stop_following(list(self._followed))
                self._recorded.put(None)
                writer.join()
                await self._await_last_receipts()
                self._uplink.stop()

    async def _supervise(self, stopping: asyncio.Event, writer: threading.Thread) -> Config | None:
        while not stopping.is_set():
            if self._uplink.failure or not writer.is_alive():
                raise self._uplink.failure or OSError("data can no longer be kept, for the reason above")
            config = self._reread()
            if (config.gateway, config.broker) != (self._config.gateway, self._config.broker):
                return config
            if config.devices != self._config.devices:
                self._listed = None  # it may be older than the file
            self._config, listed = config, self._listed
            wanted = [device for device in config.devices if listed is None or device.id in listed]
            await self._stop_following([device for device in self._followed if device not in wanted])
            for device in wanted:
                if device not in self._followed:
                    keep_frame = (
                        partial(self._readings.add, str(device.id)) if device.profile in SPOT_PROFILES else None
                    )
                    feed = Feed(str(device.id), device.label, self._recorded.put, keep_frame)
                    self._followed = self._followed | {device: (feed, asyncio.create_task(self._follow(device, feed)))}
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), LOOK_EVERY_S)
        return None

    def _reread(self) -> Config:
        try:
            changed_ns, self._changed_ns = self._changed_ns, self._path.stat().st_mtime_ns
            return self._config if changed_ns == self._changed_ns else read_config(self._path)
        except OSError:  # an editor is replacing it
            return self._config
        except ValueError as error:
            log.error("The earlier configuration stays in use: %s.", error)
            return self._config

    async def _follow(self, device: Device, feed: Feed) -> None:
        while True:
            try:
                if device.serial:
                    await follow_port(device, feed)
                elif device.bluetooth and device.profile in SENSORS:
                    await follow_sensor(device.bluetooth, SENSORS[device.profile], feed, self._radio_turn)
                else:
                    only = f"over Bluetooth, only these profiles can be read: {', '.join(SENSORS)}"
                    feed.lost(only if device.bluetooth else NOT_SET_UP)
                    return
            except Exception as error:  # a driver's surprise must not end the other sensors
                feed.lost(f"reading it failed ({error!r})")
                await asyncio.sleep(RESTART_SENSOR_AFTER_S)

    async def _stop_following(self, devices: list[Device]) -> None:
        ending = [self._followed[device] for device in devices]
        for _, task in ending:
            task.cancel()
        await asyncio.gather(*(task for _, task in ending), return_exceptions=True)
        for feed, _ in ending:
            feed.end()
        # Replaced and not changed, as other threads read it.
        self._followed = {device: pair for device, pair in self._followed.items() if device not in devices}

    def _write(self) -> None:
        """In a thread of its own, so that no sensor waits for the disk."""
        batch: list[Recorded | None] = []
        while None not in batch:
            batch = []
            with suppress(queue.Empty):
                batch.append(self._recorded.get(timeout=LOOK_EVERY_S))
                while True:
                    batch.append(self._recorded.get_nowait())
            self._outbox.add([item for item in batch if item])
            self._uplink.wake()

    def _ask_server(self, ended: threading.Event) -> None:
        while not ended.is_set():
            try:
                asked_with = self._config
                listed = {
                    each.id: each for each in server.list_devices(asked_with).devices if each.profile != TYPED_PROFILE
                }
                self._note_listing(listed, asked_with)
            except server.LoginEndedError as error:
                if not self._login_problem:
                    log.error("The server says: %s.", error)
                self._login_problem = str(error)
            except ValueError as error:  # the sensors go on, and the uplink tells of a server that is away
                log.debug("The list of devices was not renewed: %s", error)
            ended.wait(ASK_SERVER_EVERY_S)

    def _send_readings(self, ended: threading.Event) -> None:
        while not ended.wait(LOOK_EVERY_S):
            try:
                self._readings.send(partial(server.send_frames, self._config))
            except ValueError as error:
                log.debug("Readings are kept for later: %s", error)
                ended.wait(RESEND_READINGS_AFTER_S)

    def _note_listing(self, listed: dict[UUID, server.ListedDevice], asked_with: Config) -> None:
        known = {device.id: device for device in asked_with.devices}
        before = known if self._listed is None else self._listed
        for device_id in listed.keys() - before.keys() - known.keys():
            log.warning("The clinic has added a %s: run `vitalward-gateway scan`.", listed[device_id].profile)
        for device_id in known.keys() & before.keys() - listed.keys():
            log.warning("%s: the clinic has taken it out of use.", known[device_id].label)
        if asked_with.devices == self._config.devices:
            self._listed = listed
        self._login_problem = ""

    async def _await_last_receipts(self) -> None:
        deadline_s = time.monotonic() + LAST_RECEIPTS_S
        while self._uplink.connected and self._outbox.newest(1) and time.monotonic() < deadline_s:
            await asyncio.sleep(0.05)

    def _describe(self) -> GatewayStatus:
        unheard = [*(device.id for device in self._config.devices), *(self._listed or ())]
        devices: dict[UUID, DeviceStatus | None] = dict.fromkeys(unheard, DeviceStatus(connected=False))
        devices |= {device.id: feed.status for device, (feed, _) in self._followed.items()}
        gap = self._outbox.gap
        return GatewayStatus(
            spool_full=bool(self._outbox.problem),
            dropped_chunks=gap and gap.chunks,
            dropped_from_us=gap and gap.from_us,
            dropped_to_us=gap and gap.to_us,
            battery_percent=own_battery_percent(POWER_SUPPLIES),
            devices=dict(islice(devices.items(), MAX_DEVICES)),
        )

    def _snapshot(self) -> Snapshot:
        known = {device.id for device in self._config.devices}
        sensors = [
            SensorView(name=feed.name, status=feed.status, problem=feed.problem) for feed, _ in self._followed.values()
        ]
        added = (device for device in (self._listed or {}).values() if device.id not in known)
        sensors += [SensorView(name=device.profile, status=DeviceStatus(), problem=NOT_SET_UP) for device in added]
        return Snapshot(
            connected=self._uplink.connected,
            link_problem=self._login_problem or self._uplink.problem,
            refusal=self._uplink.recent_refusal or self._readings.refusal,
            readings_waiting=self._readings.waiting,
            spool_problem=self._outbox.problem,
            depth=self._outbox.depth(),
            gap=self._outbox.gap,
            sensors=sensors,
        )


def own_battery_percent(supplies: Path) -> int | None:
    """A laptop's. A wireless mouse has a battery there too, with the scope "Device"."""
    for supply in sorted(supplies.glob("*")):
        with suppress(OSError, KeyError, ValueError):
            facts = dict(line.split("=", 1) for line in (supply / "uevent").read_text().splitlines())
            if (supply / "type").read_text().strip() == "Battery" and facts.get("POWER_SUPPLY_SCOPE") != "Device":
                return min(max(int(facts["POWER_SUPPLY_CAPACITY"]), 0), 100)
    return None
