"""Seeded properties of the page's parsers and clocks, run in Chromium."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.browser.phone import frames
from tests.browser.phone.servers import pages_alone
from vitalward.signals import SignalKind
from vitalward.wire import decode_chunk
from vitalward.wire.assembly import assemble
from vitalward_services.embedded.ports import free_port

NOW_MS = 1_800_000_000_000
UINT16 = st.integers(0, 0xFFFF)
SEEDS = st.integers(0, 2**32)
MODULES = ("sensors/heart-rate", "sensors/polar", "sensors/motion", "sensors/sensor-clock")
MODULES += ("link/flight", "link/spool", "link/uplink")


@pytest.fixture(scope="module")
def run(browser):
    """Calls a function in the page, where the modules' exports are globals. Values cross as JSON, which is quicker."""
    with pages_alone(free_port()) as url, browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{url}/gateway/manifest.json")
        for module in MODULES:
            page.evaluate(f"async () => {{ Object.assign(window, await import('./{module}.js')); }}")
        page.evaluate("() => { window.view = (bytes) => new DataView(Uint8Array.from([9, ...bytes]).buffer, 1); }")
        call = "async (text) => JSON.stringify(await ({})(...JSON.parse(text)))"
        yield lambda function, *arguments: json.loads(page.evaluate(call.format(function), json.dumps(arguments)))


def as_server_reads(chunks, **kinds):
    head = {"device": "phone", "sent_us": 0}
    decoded = [decode_chunk(json.dumps(head | chunk | {"seq": seq}).encode()) for seq, chunk in enumerate(chunks)]
    return assemble(decoded, {name: SignalKind(kind) for name, kind in kinds.items()}, NOW_MS * 1000)


def samples_of(chunks, name):
    return [value for chunk in chunks for value in chunk["channels"].get(name, {"samples": []})["samples"]]


def test_measurement_from_the_specification(run):
    parsed = run("(bytes) => parseMeasurement(view(bytes))", [0x16, 0x3C, 0x00, 0x04])
    assert parsed == {"rate": 60, "contact": True, "intervalsMs": [1000]}


@given(UINT16, st.lists(UINT16, max_size=9), st.none() | st.booleans(), st.booleans(), st.none() | UINT16)
def test_every_measurement_gives_back_what_was_put_in(run, rate, intervals, contact, wide, energy):
    rate = rate if wide else rate % 256
    frame = frames.measurement(rate, intervals, contact=contact, wide=wide, energy=energy)
    whole, cut = run("(bytes) => [bytes, bytes.slice(0, -1)].map((some) => parseMeasurement(view(some)))", frame)
    assert whole == {"rate": rate, "contact": contact, "intervalsMs": [n * 1000 / 1024 for n in intervals]}
    assert cut is None


@given(st.data(), st.sampled_from([(frames.ECG, 1, 3), *((frames.ACCELERATION, 3, width) for width in (1, 2, 3))]))
def test_every_polar_frame_gives_back_what_was_put_in(run, data, layout):
    stream, columns, width = layout
    value = st.integers(-(2 ** (8 * width - 1)), 2 ** (8 * width - 1) - 1)
    rows = data.draw(st.lists(st.tuples(*[value] * columns), min_size=1, max_size=73))
    last_ns = data.draw(st.integers(0, 2**61))
    frame = frames.polar_frame(stream, last_ns, rows, width)
    compressed = [*frame[:9], frame[9] | 0x80, *frame[10:]]
    whole, *bad = run("(...all) => all.map((bytes) => parseFrame(view(bytes)))", frame, frame[:-1], compressed)
    assert whole["type"] == stream and whole["rows"] == (np.array(rows) / 1000).tolist()
    assert whole["sensorMs"] == pytest.approx(last_ns / 1e6, abs=0.002, rel=0)
    assert bad == [None, None]


@given(st.lists(st.binary(max_size=40), min_size=20, max_size=20), st.sampled_from([frames.ECG, frames.ACCELERATION]))
def test_garbage_is_refused_or_gives_only_numbers(run, garbage, stream):
    plausible = [bytes([stream]) + junk[:8] + b"\0" + junk[8:] for junk in garbage]
    parse = "(all) => all.map((bytes) => [parseMeasurement(view(bytes)), parseFrame(view(bytes))])"
    for measurement, frame in run(parse, [list(junk) for junk in garbage + plausible]):
        assert measurement is None or None not in [measurement["rate"], *measurement["intervalsMs"]]
        assert frame is None or np.isfinite(np.array(frame["rows"], float)).all()


_JSON = st.recursive(
    st.none() | st.integers(-(2**60), 2**60) | st.text(max_size=3),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["stored", "rejected", "seq"]), inner),
    max_leaves=10,
)


@given(st.lists(st.integers(0, 2**53 - 1)), st.lists(_JSON.filter(lambda item: not isinstance(item, dict))), _JSON)
def test_receipt_frees_only_what_it_names(run, seqs, junk, other):
    named = [{"device": "a", "seq": seq} for seq in seqs]
    text = json.dumps({"stored": named + junk, "rejected": [{"device": None, "seq": None, "reason": "damaged"}]})
    whole, cut, odd = run("(...texts) => texts.map(parseReceipt)", text, text[:-1], json.dumps(other))
    assert whole == {"stored": named, "rejected": []} and cut is None
    assert odd is None or all(type(item["seq"]) is int for item in odd["stored"] + odd["rejected"])


_CHUNK_FRAMES = """(frames) => {
    const chunks = [];
    const chunker = new FrameChunker((chunk) => chunks.push(chunk));
    for (const [frame, arrivalMs] of frames) chunker.add(frame, arrivalMs);
    chunker.flush();
    return chunks;
}"""


def polar_frames(random, rates_hz, lost_share=0.0, seconds=12):
    """Each sample's value is its own true time in seconds, and frames are up to 80 ms late."""
    sensor_zero_ms, made = random.uniform(0, 2e12), []
    for stream, rate_hz, size in zip((frames.ECG, frames.ACCELERATION), rates_hz, (73, 36), strict=True):
        times_s = random.uniform(0, 2) + np.arange(int(seconds * rate_hz) // size * size) / rate_hz
        for part in times_s.reshape(-1, size):
            rows = np.repeat(part[:, None], 1 if stream == frames.ECG else 3, axis=1).tolist()
            frame = {"type": stream, "sensorMs": sensor_zero_ms + part[-1] * 1000, "rows": rows}
            if random.random() >= lost_share:
                made.append((frame, NOW_MS + part[-1] * 1000 + random.uniform(0, 80)))
    return sorted(made, key=lambda item: item[1])


@given(SEEDS, st.floats(128, 131), st.floats(49, 52), st.sampled_from([0, 0.2]))
def test_polar_samples_are_kept_once_at_their_true_times_and_gaps_stay(run, seed, ecg_hz, acc_hz, lost_share):
    sent = polar_frames(np.random.default_rng(seed), (ecg_hz, acc_hz), lost_share)
    chunks = run(_CHUNK_FRAMES, [*sent[:5], *sent[4:]])  # one frame comes twice
    for stream, signal in zip((0, 2), as_server_reads(chunks, ecg="ecg", acc_z="acceleration"), strict=True):
        values = [row[-1] for frame, _ in sent if frame["type"] == stream for row in frame["rows"]]
        assert samples_of(chunks, signal.name) == values
        known = np.isfinite(signal.samples)
        errors_s = (signal.start_s + np.arange(len(known)) / signal.rate_hz - signal.samples)[known]
        assert np.abs(errors_s).max() < 0.12  # the 80 ms, and two samples
        assert known.sum() == pytest.approx(len(values), rel=0.04)
    if not lost_share:
        rates_hz = [chunk["channels"]["ecg"]["rate_hz"] for chunk in chunks if "ecg" in chunk["channels"]]
        assert np.median(rates_hz) == pytest.approx(ecg_hz, rel=0.0011)
        assert all(len(chunk["channels"]) == 4 for chunk in chunks[5:-4])


_ANCHOR = "(pairs) => { const clock = new SensorClock(); return pairs.map((pair) => clock.toPhoneMs(...pair)); }"


@pytest.mark.parametrize("drift", [-200e-6, 200e-6])
def test_sensor_clock_does_not_drift_over_a_night_nor_jump_when_the_page_is_held_up(run, drift):
    true_ms = NOW_MS + np.arange(0, 8 * 3600e3, 560.0)
    arrival_ms = true_ms + np.random.default_rng(1).exponential(40, len(true_ms))
    arrival_ms[20_000:20_500] = arrival_ms[20_500]
    pairs = np.column_stack([(true_ms - NOW_MS) * (1 + drift), np.maximum.accumulate(arrival_ms)])
    assert np.abs(np.array(run(_ANCHOR, pairs.tolist())) - true_ms)[200:].max() < 80


@pytest.mark.parametrize("clock", [0, 1], ids=["sensor", "phone"])
@pytest.mark.parametrize("step_ms", [-3600e3, 3600e3])
def test_samples_follow_the_phones_clock_after_either_clock_is_set(run, clock, step_ms):
    pairs = np.arange(0, 60e3, 500.0)[:, None] + [1e10, NOW_MS]
    pairs[40:, clock] += step_ms
    assert run(_ANCHOR, pairs.tolist())[70:] == pairs[70:, 1].tolist()


@given(SEEDS, st.sampled_from([0.97, 1.0, 1.03]), st.sampled_from([0, 6]))
def test_strap_keeps_every_interval_and_makes_up_no_rate(run, seed, every_s, held_up_s):
    random = np.random.default_rng(seed)
    intervals_ms = random.integers(400, 1400, 60).astype(float)
    ends_s, sent_s = np.cumsum(intervals_ms) / 1000, np.arange(1, 90) * every_s
    sent_s = sent_s[: np.searchsorted(sent_s, ends_s[-1]) + 1]
    parts = np.split(intervals_ms, np.searchsorted(ends_s, sent_s[:-1], side="right"))
    arrivals_s = sent_s + random.uniform(0, 0.2, len(sent_s))
    arrivals_s[10 : 10 + held_up_s] = arrivals_s[10 + held_up_s]
    arrivals_ms = NOW_MS + random.uniform(0, 1000) + arrivals_s * 1000
    sent = [
        ({"rate": (50, 150)[number % 2], "intervalsMs": part.tolist()}, arrival_ms)
        for number, (part, arrival_ms) in enumerate(zip(parts, arrivals_ms, strict=True))
    ]
    chunks = run(
        """(sent) => {
            const chunks = [];
            const chunker = new MeasurementChunker((chunk) => chunks.push(chunk));
            for (const [index, [measurement, arrivalMs]] of sent.entries()) {
                chunker.add(measurement, arrivalMs);
                if (sent[index + 1]?.[1] !== arrivalMs) chunker.cut();
            }
            chunker.flush();
            return chunks;
        }""",
        sent,
    )
    rates, intervals = as_server_reads(chunks, heart_rate="heart_rate", rr_interval="rr_interval")
    assert set(rates.samples[np.isfinite(rates.samples)]) == {50, 150}
    assert np.isnan(rates.samples).sum() <= 3
    assert intervals.samples[np.isfinite(intervals.samples)].tolist() == intervals_ms.tolist()


@given(st.lists(st.floats(1, 60) | st.floats(101, 3000), min_size=2, max_size=100))
def test_uneven_motion_is_put_on_an_even_grid_with_its_gaps(run, steps_ms):
    times_ms = np.cumsum(steps_ms)
    place = "(times) => { const grid = new EvenGrid(); return times.flatMap((ms) => grid.add(ms, [ms / 1000, -1])); }"
    grid_ms = np.arange(0, times_ms[-1] + 1e-9, 20)
    after = np.searchsorted(times_ms, grid_ms)
    covered_ms = grid_ms[(after > 0) & (np.array([*steps_ms, np.inf])[after] <= 100)]
    expected = [{"timeMs": ms, "periodMs": 20, "values": [ms / 1000, -1]} for ms in covered_ms]
    assert run(place, times_ms.tolist()) == expected


def test_backlog_goes_newest_first_in_a_bounded_window_that_live_chunks_pass(run):
    first, blocked, live, again, widest = run(
        """async () => {
            const spool = await Spool.open();
            const record = (start_us) => spool.add("backlog", "device", { start_us, channels: {} });
            for (let number = 1; number <= 800; number++) record(number);
            await spool.saved();
            const flight = new Flight(0);
            const next = (nowMs) => flight.nextChunks((...wish) => spool.newest("backlog", ...wish), nowMs);
            const rounds = [await next(0), await next(1)];
            record(801);
            rounds.push(await next(2), await next(5000));
            let widest = 0;
            for (let sent = rounds.at(-1); sent.length; sent = await next(5001)) {
                widest = Math.max(widest, sent.length);
                await spool.settle("backlog", { stored: sent, rejected: [] });
                flight.land(sent.map(({ seq }) => seq), 5001);
            }
            return [...rounds.map((sent) => sent.map(({ start_us }) => start_us)), widest];
        }"""
    )
    assert (first, blocked, live, again, widest) == ([800, 799, 798, 797], [], [801], [801, 800, 799, 798], 256)


def test_resends_slow_down_while_no_receipt_comes_and_live_chunks_do_not(run):
    resent_at_s, live_at_s = run(
        """async () => {
            const spool = await Spool.open();
            const sentAtS = async (gateway, recordsAt) => {
                const flight = new Flight(0), times = [];
                for (let second = 0; second < 50; second++) {
                    if (recordsAt(second)) spool.add(gateway, "device", { start_us: second, channels: {} });
                    await spool.saved();
                    const sent = await flight.nextChunks((...wish) => spool.newest(gateway, ...wish), second * 1000);
                    times.push(...sent.map(() => second));
                }
                return times;
            };
            return [await sentAtS("once", (second) => second === 0), await sentAtS("live", () => true)];
        }"""
    )
    assert (resent_at_s, live_at_s) == ([0, 5, 14, 31, 48], list(range(50)))


def test_spool_with_no_storage_drops_its_oldest_and_says_which_and_no_seq_comes_twice_after_a_wipe(run):
    dropped, newest, seqs = run(
        """async () => {
            const record = (spool, start_us) => spool.add("wiped", "device", { start_us, channels: {} });
            const spool = await Spool.open();
            const { put } = IDBObjectStore.prototype;
            IDBObjectStore.prototype.put = function () { this.transaction.abort(); };
            for (let number = 1; number <= 905; number++) record(spool, number);
            await spool.saved();
            IDBObjectStore.prototype.put = put;
            const [newest] = await spool.newest("wiped", 1);

            await new Promise((resolve) => setTimeout(resolve, 50));
            const database = await new Promise((resolve) => {
                indexedDB.open("vitalward-gateway").onsuccess = ({ target }) => resolve(target.result);
            });
            database.transaction("counters", "readwrite").objectStore("counters").clear();
            const fresh = await Spool.open();
            record(fresh, 0);
            return [spool.dropped, newest.start_us, [newest.seq, (await fresh.newest("wiped", 1))[0].seq]];
        }"""
    )
    assert dropped == {"dropped_chunks": 5, "dropped_from_us": 1, "dropped_to_us": 6} and newest == 905
    assert seqs[0] < seqs[1]
