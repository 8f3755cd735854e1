"""Seeded histories of one patient's sensors, run through the live code with no waiting.

Admission, spans, the plan, the worker's context and the monitor are the product's. Lists stand in for PostgreSQL's
tables, and what a worker saves goes through JSON. The signals are simulated.
"""

import json
import random
from dataclasses import dataclass, field
from functools import cache
from uuid import UUID

import numpy as np

from tests.system.harness import ecg
from vitalward.wire import Channel, Chunk
from vitalward_services.ingest.admission import Device, Message, admit
from vitalward_services.ingest.spans import backlog_spans_of, live_spans_of
from vitalward_services.store.live_state import tracks_data
from vitalward_services.worker.live.analysis import Findings, Turn, analyse, plan_turn
from vitalward_services.worker.live.context import Contexts

T = 1_766_100_000
PATIENT = UUID(int=1)
WEEK_S = 7 * 86_400
LENGTH_S = 44
ROUND_S = 0.25
EVIDENCE_S = 5  # of unbroken silence; when it streams in, the 10 s end 5 s after its last sample has


def us(time_s):
    return round(time_s * 1e6)


@cache
def beating(heart_rate, rate_hz):
    return ecg((LENGTH_S + 30, heart_rate), rate_hz=rate_hz)


@dataclass
class Gateway:
    errors_s: list = field(default_factory=lambda: [(0, 0)])  # from each true time on, how wrong its clock is

    def clock_us(self, time_s):
        return us(T + time_s + [error_s for from_s, error_s in self.errors_s if from_s <= max(time_s, 0)][-1])


@dataclass
class Sensor:
    profile: str
    kinds: dict
    read: object  # gives the channels between two true times
    gateway: Gateway
    chunk_s: float = 1.0
    first_s: float = 0.0
    last_s: float = np.inf
    lag: tuple = (0.0, 0.0)  # from when on, and by how much
    lags_on_the_way: bool = False  # or else before it is sent
    stragglers: float = 0.0  # the share of chunks that others overtake
    repeats: float = 0.0
    lost: tuple = (0.0, 0.0)
    held_back: tuple = (0.0, 0.0)  # an outage, after which the newest go first


@dataclass
class History:
    sensors: list  # the ECG first
    arrest_s: float | None
    takeovers_s: list = field(default_factory=list)
    seed: int = 0


def ecg_sensor(gateway, arrest_s, heart_rate=80, rate_hz=250, noise=0.005, odd_channel=False, **habits):
    wave = beating(heart_rate, round(rate_hz)).copy()
    if arrest_s is not None:
        silent = wave[round(arrest_s * round(rate_hz)) :]
        silent[:] = np.random.default_rng(1).normal(0, noise, len(silent)).round(3)

    def read(from_s, to_s):
        lead = {"ecg": Channel(rate_hz, wave[round(from_s * round(rate_hz)) : round(to_s * round(rate_hz))])}
        return lead | ({"temperature": Channel(1.0, np.array([36.6]))} if odd_channel else {})

    return Sensor("ecg-patch", {"ecg": "ecg"}, read, gateway, **habits)


def oximeter(gateway, arrest_s, pulse=None, no_pulse=np.nan, **habits):
    def read(from_s, to_s):
        times_s = np.arange(from_s, to_s - 0.5)
        rates = np.where(times_s < (arrest_s or np.inf), pulse or 0, no_pulse)
        return {"spo2": Channel(1.0, np.full(len(times_s), 97.0))} | (
            {"heart_rate": Channel(1.0, rates)} if pulse else {}
        )

    return Sensor("pulse-oximeter", {"spo2": "spo2", "heart_rate": "heart_rate"}, read, gateway, **habits)


def slow_sensor(gateway, kind, rate_hz, **habits):
    names = ("x", "y", "z") if kind == "acceleration" else (kind + "2",)

    def read(from_s, to_s):
        return {name: Channel(rate_hz, np.array([0.6 + from_s % 2])) for name in names}

    return Sensor("custom", dict.fromkeys(names, kind), read, gateway, chunk_s=1 / rate_hz, **habits)


def draw(seed):
    """Each complication comes with its own chance, so most histories have several."""
    pick = random.Random(seed)

    def now_and_then(chance, value, otherwise):
        return value if pick.random() < chance else otherwise

    def period(longest_s):
        return (from_s := pick.uniform(10, LENGTH_S - 10)), from_s + pick.uniform(1, longest_s)

    def clock_error_s():
        size_s = pick.choice([pick.uniform(0, 2), pick.uniform(2, 40), pick.uniform(2, 40), 130, 1800, WEEK_S])
        return pick.choice([0, size_s, -size_s])

    def gateway():
        steps_s = sorted(pick.uniform(5, LENGTH_S) for _ in range(pick.choice([0, 1, 1, 1, 2, 3])))
        return Gateway([(at_s, clock_error_s()) for at_s in (0, *steps_s)])

    def habits():
        return {
            "first_s": pick.random(),
            "lag": now_and_then(0.35, (pick.choice([0, pick.uniform(5, LENGTH_S)]), pick.uniform(1, 10)), (0, 0)),
            "lags_on_the_way": pick.random() < 0.3,
            "stragglers": now_and_then(0.3, 0.1, 0),
            "repeats": now_and_then(0.3, 0.1, 0),
            "lost": now_and_then(0.2, period(12), (0, 0)),
            "held_back": now_and_then(0.2, period(15), (0, 0)),
        }

    home, arrest_s = gateway(), now_and_then(0.75, pick.uniform(14, 30), None)
    heart = {"heart_rate": pick.choice([48, 60, 80, 110]), "rate_hz": pick.choice([250, 125, 49.998])}
    heart |= {"noise": pick.choice([0, 0.005]), "odd_channel": pick.random() < 0.1}
    sensors = [ecg_sensor(home, arrest_s, **heart, chunk_s=pick.choice([1, 1, 1, 0.4, 2]), **habits())]
    if pick.random() < 0.6:
        shows = {"pulse": pick.choice([None, heart["heart_rate"]]), "no_pulse": pick.choice([0, np.nan])}
        wear = {"chunk_s": pick.choice([1, 1, 1, 5, 10]), "last_s": now_and_then(0.2, pick.uniform(5, 40), np.inf)}
        sensors.append(oximeter(now_and_then(0.4, gateway(), home), arrest_s, **shows, **wear, **habits()))
        # A steady delay on the way looks just like a slow clock, so nothing can tell how old such a pulse is.
        sensors[-1].lags_on_the_way &= not shows["pulse"]
    if pick.random() < 0.3:
        odd = pick.choice([("acceleration", 0.2), ("acceleration", 0.05), ("effort", 0.2), ("ppg", 1.0)])
        sensors.append(slow_sensor(now_and_then(0.4, gateway(), home), *odd, **habits()))
    takeovers_s = [from_s + pick.uniform(0, 8) for from_s in range(0, LENGTH_S, 18) if pick.random() < 0.4]
    return History(sensors, arrest_s, takeovers_s, seed)


def _deliveries(sensor, number, pick, until_s):
    """For each copy of a chunk: when it arrives, the true times that it holds, and the chunk."""
    for count, from_s in enumerate(np.arange(sensor.first_s, min(sensor.last_s, until_s), sensor.chunk_s).tolist()):
        to_s = from_s + sensor.chunk_s
        if sensor.lost[0] <= from_s < sensor.lost[1]:
            continue
        lag_s = sensor.lag[1] * (to_s >= sensor.lag[0])
        sent_s = (from_s if sensor.profile == "custom" else to_s) + 0.01 + lag_s * (not sensor.lags_on_the_way)
        if sensor.held_back[0] <= sent_s < sensor.held_back[1]:
            sent_s = sensor.held_back[1] + 0.05 * (sensor.held_back[1] - sent_s)
        sendings_s = [sent_s + pick.uniform(1, 3) * (pick.random() < sensor.stragglers)]
        sendings_s += [sent_s + pick.uniform(0, 8)] * (pick.random() < sensor.repeats)
        start_us, channels = sensor.gateway.clock_us(from_s), sensor.read(from_s, to_s)
        for sent_s in sendings_s:
            chunk = Chunk(
                str(UUID(int=number)), 3 * count + number, start_us, channels, sensor.gateway.clock_us(sent_s)
            )
            yield sent_s + pick.uniform(0.01, 0.1) + lag_s * sensor.lags_on_the_way, (from_s, to_s), chunk


@dataclass
class Outcome:
    raised: list = field(default_factory=list)  # when, and the condition's row
    ended: list = field(default_factory=list)  # when, and the kind
    silence_s: list = field(default_factory=list)  # when the ECG's silent chunks came, and their true times
    latest: dict = field(default_factory=dict)

    def of(self, kind):
        return [(at_s, row) for at_s, row in self.raised if row["kind"] == kind]

    def due_s(self):
        """Five seconds after the newest ECG that has come first ends in EVIDENCE_S of silence, or None."""
        there = []
        for at_s, times_s in self.silence_s:
            there = sorted([*there, times_s], reverse=True)
            since_s = there[0][1]
            for from_s, to_s in there:
                since_s = from_s if abs(to_s - since_s) < 1e-3 else since_s
            if there[0][1] - since_s >= EVIDENCE_S:
                return at_s + 10 - EVIDENCE_S
        return None


class _Server:
    def __init__(self, history):
        self.devices = {
            UUID(int=number): Device(UUID(int=number), PATIENT, sensor.profile, sensor.kinds, [PATIENT], [0], [])
            for number, sensor in enumerate(history.sensors)
        }
        self.chunks, self.waiting, self.contexts = {}, [], Contexts()
        self.saved = json.dumps({"cursor_s": None, "state": {}, "tracks": {}, "latest": {}, "alarming": {}})

    def ingest(self, arrivals):
        """The chunks that are new and live."""
        admitted = [admit(Message(PATIENT, b"", us(T + at_s)), chunk, self.devices) for at_s, _, chunk in arrivals]
        keyed = {(item.device_id, item.chunk.start_us, item.chunk.seq): item for item in reversed(admitted)}
        new = [item for key, item in sorted(keyed.items()) if self.chunks.setdefault(key, item) is item]
        self.waiting += [span for _, span in live_spans_of(item for item in new if item.live)]
        for span in backlog_spans_of(item for item in new if not item.live):
            self.contexts.note_late(*span)
        return [item.chunk for item in new if item.live]

    def take_turn(self, now_s):
        row, spans, self.waiting = json.loads(self.saved), self.waiting, []
        worn = {str(device.id): device.channels for device in self.devices.values()}
        plan = plan_turn(row["cursor_s"], row["state"], row.pop("tracks"), spans, worn)
        context = self.contexts.take(PATIENT, plan, spans, row["cursor_s"], still_ours=True)
        for wanted in context.missing(PATIENT, worn, plan):
            for (device_id, start_us, _), item in self.chunks.items():
                if str(device_id) == wanted.device and start_us < wanted.to_us and item.chunk.end_us > wanted.from_us:
                    context.add(str(device_id), item.chunk)
        waited_s = T + now_s - spans[0].received_us / 1e6
        turn = Turn(
            PATIENT,
            **row,
            limits={},
            time_zone="UTC",
            worn=worn,
            span_ids=[],
            waited_s=waited_s,
            plan=plan,
            context=context,
        )
        analyse(turn, findings := Findings())
        self.contexts.give_back(context, plan.to_s)
        for span in plan.backlog:
            self.contexts.note_late(PATIENT, *span)
        kept = {"state": turn.state, "latest": turn.latest, "alarming": turn.alarming}
        self.saved = json.dumps(kept | {"cursor_s": plan.to_s, "tracks": tracks_data(plan.tracks)})
        return findings


def play(history, length_s=LENGTH_S + 20):
    pick, server, outcome = random.Random(history.seed), _Server(history), Outcome()
    deliveries = [each for n, sensor in enumerate(history.sensors) for each in _deliveries(sensor, n, pick, length_s)]
    deliveries.sort(key=lambda each: each[0], reverse=True)
    takeovers_s, away_until_s = sorted(history.takeovers_s, reverse=True), 0
    for now_s in np.arange(ROUND_S, length_s, ROUND_S).tolist():
        arrivals = []
        while deliveries and deliveries[-1][0] <= now_s:
            arrivals.append(deliveries.pop())
        live = {(chunk.device, chunk.seq) for chunk in server.ingest(arrivals)} if arrivals else ()
        for at_s, (from_s, to_s), chunk in arrivals:
            if "ecg" in chunk.channels and (chunk.device, chunk.seq) in live and to_s > (history.arrest_s or np.inf):
                outcome.silence_s.append((at_s, (max(from_s, history.arrest_s), to_s)))
        if takeovers_s and takeovers_s[-1] <= now_s:
            server.contexts, away_until_s = Contexts(), takeovers_s.pop() + pick.uniform(1, 3)
        if server.waiting and now_s >= away_until_s:
            findings = server.take_turn(now_s)
            outcome.raised += [(now_s, row) for row in findings.raised]
            outcome.ended += [(now_s, kind) for _, kind, *_ in findings.ended]
    outcome.latest = json.loads(server.saved)["latest"]
    return outcome


def fault_of(history, outcome):
    """What is wrong with the asystole alarms of a history, or None."""
    alarms, due_s = outcome.of("asystole"), outcome.due_s()
    if alarms and alarms[0][0] < (history.arrest_s or np.inf) + 2.5:  # its pause began with the beat before
        return "false"
    if len(alarms) > 1:
        return "doubled"
    if history.arrest_s is None:
        return None
    if not alarms:
        return "missed"
    if alarms[0][1]["late"] or (due_s and alarms[0][0] > due_s):
        return "late"
    return "cleared" if alarms[0][1]["ended_at"] or any(kind == "asystole" for _, kind in outcome.ended) else None
