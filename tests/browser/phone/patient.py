"""A patient with a phone and a chest strap."""

import json
import re
import time
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.phone import frames
from tests.browser.visit import Tab
from tests.system.harness import ecg, eventually

RADIO = Path(__file__).with_name("radio.js")
GETTING_THROUGH, NOT_GETTING_THROUGH = "Your data is getting through", "Your data is not getting through"

_STORED = """name => new Promise(done => {
    indexedDB.open("vitalward-gateway").onsuccess = ({target: {result: database}}) => {
        database.transaction(name).objectStore(name).getAll().onsuccess = ({target}) => done(target.result);
        database.close();
    };
})"""


class Phone(Tab):
    def __init__(self, context, url):
        super().__init__(context, url)
        self.headline = self.page.get_by_role("heading", level=1)
        self._wire = b""
        self.page.on("websocket", lambda line: line.on("framesent", self._note_sent))

    def _note_sent(self, payload):
        self._wire += payload

    def sent_chunks(self):
        """As they went over the WebSocket."""
        return [json.loads(found) for found in re.findall(rb'\{"device":.*?"sent_us":\d+\}', self._wire)]

    def kept(self, store="chunks"):
        return self.page.evaluate(_STORED, store)

    def pair(self, home):
        """As after scanning the QR code."""
        link = home.stack.post(f"/v1/gateways/{home.gateway['id']}/pairing-codes")["url"]
        self.page.goto(self.url + link.removeprefix(home.stack.connection["api_url"]))
        self.press("Pair this phone")
        expect(self.page.get_by_text("Paired as")).to_be_visible()
        self.until("navigator.serviceWorker.controller !== null")
        return self

    def until(self, condition):
        eventually(lambda: self.page.evaluate(condition))

    def says(self, headline):
        return self.headline.text_content() == headline

    def notify(self, characteristic, frame):
        self.page.evaluate("([name, bytes]) => radio.notify(name, bytes)", [characteristic, frame])


class Strap:
    """A standard strap. Each interval is longer than the last, so that a lost one shows."""

    def __init__(self):
        self.intervals_ms = []

    def wear(self, phone, *, seconds=0, until=lambda: True):
        phone.until(f"radio.listensTo('{frames.HEART_RATE}')")
        for second in range(60):
            if second >= seconds and until():
                return
            interval = 1000 + len(self.intervals_ms)
            phone.notify(frames.HEART_RATE, frames.measurement(60, [interval], contact=True))
            self.intervals_ms.append(interval * 1000 / 1024)
            phone.page.wait_for_timeout(1000)
        raise AssertionError(f"it did not happen; the phone says: {phone.headline.text_content()}")


class H10:
    """Its clock is at 2019, and neither of its rates is the nominal one."""

    ECG_HZ, ACCELERATION_HZ = 129.2, 50.7

    def __init__(self, taken_off_s=200):
        self._microvolts = (ecg((200, 72), rate_hz=130) * 1000).round()
        off = self._microvolts[taken_off_s * 130 :]
        off[:], off[:20] = 0, 15_000
        self.ecg_mv, self.acceleration_g = [], []

    def wear(self, phone, *, seconds=0, until=lambda: True):
        """Frames as they fall due. Call it once for each connection."""
        phone.until("radio.started.length === 2")
        due_s = {frames.ECG: 73 / self.ECG_HZ, frames.ACCELERATION: 36 / self.ACCELERATION_HZ}
        began = time.monotonic()  # the first frame takes its time too, or it would overlap the last connection's
        is_first = True
        while True:
            stream, at_s = min(due_s.items(), key=lambda item: item[1])
            assert at_s < 60, f"it did not happen; the phone says: {phone.headline.text_content()}"
            if at_s > seconds and until():
                return
            time.sleep(max(began + at_s - time.monotonic(), 0))
            rows, width, rate_hz = self._next_ecg() if stream == frames.ECG else self._next_acceleration()
            last_ns = frames.POLAR_RESET_NS + round(at_s * 1e9)
            phone.notify(frames.POLAR_DATA, frames.polar_frame(stream, last_ns, rows, width))
            if is_first:  # the phone's clock is set by it: had it come late, the next must not seem early
                began, is_first = time.monotonic() - at_s, False
            due_s[stream] += len(rows) / rate_hz

    def _next_ecg(self):
        microvolts = self._microvolts[len(self.ecg_mv) :][:73]
        self.ecg_mv += (microvolts / 1000).tolist()
        return microvolts[:, None], 3, self.ECG_HZ

    def _next_acceleration(self):
        rows = [(number % 50, -1000, number % 7) for number in range(len(self.acceleration_g), 10**6)[:36]]
        self.acceleration_g += [x / 1000 for x, _, _ in rows]
        return rows, 2, self.ACCELERATION_HZ
