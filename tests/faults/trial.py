"""One patient's known ECG, sent by the real gateway, and the check of what became of it."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from tests.faults import altered_gateway
from tests.system.database import execute
from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds

ONSET_S, END_S, LENGTH_S = 22, 34, 54
ALREADY_PAST_S = 10  # at the start, which spares that much waiting
WAVE = ecg((ONSET_S, 80), (END_S - ONSET_S, 150), (LENGTH_S - END_S, 80))
TECHNICAL = {"signal_lost", "analysis_stalled", "gateway_offline", "clock_skew"}


class Link:
    """A relay on loopback between a gateway and the broker. Once cut, it swallows all, and says nothing."""

    def __init__(self, port):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._target, self.is_cut = self._listener.getsockname()[1], port, False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                self._join(near, far)

    def _join(self, near, far):
        for ends in ((near, far), (far, near)):
            threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError), source:
            while data := source.recv(65_536):
                if not self.is_cut:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.close()


class Trial:
    def __init__(self, stack, change=None):
        self.stack, self.home = stack, Home(stack)
        self.link = Link(self.home.gateway["mqtt"]["port"])
        self.home.gateway["mqtt"]["port"] = self.link.port
        self._clock_error_s = altered_gateway.CLOCK_ERROR_S if change == "wrong_clock" else 0
        self.start_s = even_now() - ALREADY_PAST_S + self._clock_error_s
        file = stack.folder.parent / "known.csv"
        if not file.exists():
            np.savetxt(file, np.c_[np.arange(len(WAVE)) / 250, WAVE], "%.3f", ",", header="time,ecg", comments="")
        self._command = self.home.gateway_command("replay", file, "--start", iso(self.start_s))
        if change:
            self._command[:1] = [sys.executable, altered_gateway.__file__, change]
        self.start_gateway()

    def start_gateway(self):
        self.gateway = subprocess.Popen(self._command)

    def close(self):
        self.gateway.kill()
        self.gateway.wait()
        self.link.close()

    def until_the_episode(self):
        """Faults strike as the heart rate rises, so that they lie across the moment of the alarm."""
        self.home.analysed_until(self.start_s + ALREADY_PAST_S)
        time.sleep(max(self.start_s - self._clock_error_s + ONSET_S - time.time(), 0))

    def check(self):
        home, start_s = self.home, self.start_s
        assert self.gateway.wait(120) == 0
        assert home.samples(start_s - 60, start_s + 2 * LENGTH_S) == WAVE.tolist(), "samples were lost"
        rows = (
            "SELECT 1 FROM chunks WHERE patient_id = $1 UNION ALL SELECT chunk_count FROM blocks WHERE patient_id = $1"
        )
        assert sum(row[0] for row in execute(self.stack, rows, home.patient_id)) == LENGTH_S

        def rates():
            return {round(seconds(vital["time"]) - start_s): vital["value"] for vital in home.vitals()}

        eventually(lambda: rates().keys() >= set(range(12, LENGTH_S + 1, 2)))
        assert [rates()[at] for at in (ONSET_S, END_S, LENGTH_S)] == pytest.approx([80, 150, 80], abs=2)

        eventually(lambda: home.events("alert.cleared", "tachycardia"))
        eventually(lambda: not execute(self.stack, "SELECT FROM backlog_spans WHERE patient_id = $1", home.patient_id))
        eventually(lambda: not execute(self.stack, "SELECT FROM conditions WHERE changed"))
        (alert,) = [alert for alert in home.alerts() if alert["kind"] not in TECHNICAL]
        assert (alert["kind"], alert["state"]) == ("tachycardia", "cleared")
        assert seconds(alert["onset"]) - start_s == pytest.approx(ONSET_S, abs=4)
        assert {event["id"] for event in home.events(kind="tachycardia")} == {alert["id"]}
        eventually(lambda: all(alert["state"] == "cleared" for alert in home.alerts(kind="analysis_stalled")))
        assert all(self.stack.api.get("/ready").json()["parts"].values())
