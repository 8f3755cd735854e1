"""The product as outsiders meet it: commands, HTTP, and a plain MQTT client. Nothing of Vitalward is imported."""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import paho.mqtt.client as mqtt
from standardwebhooks import Webhook

from tests.needs import PROJECT, need
from vitalward_services.embedded.ports import free_port

BIN = Path(sys.executable).parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("VITALWARD_")}


def eventually(probe, within_s=60):
    """The probe's first true answer. The bound only ends a hung test; it measures nothing."""
    deadline = time.monotonic() + within_s
    while not (answer := probe()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.2)
    return answer


@contextmanager
def frozen(*pids):
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def even_now():
    return int(time.time()) // 2 * 2


def ecg(*stretches, rate_hz=250):
    """Stretches of (seconds, beats a minute), drawn from Gaussians and rounded to microvolts."""
    beats_s, end_s, last_s = [], 0, -0.3
    for length_s, rate in stretches:
        start_s, end_s = end_s, end_s + length_s
        while rate and (following_s := max(last_s + 60 / rate, start_s)) < end_s:
            beats_s.append(last_s := following_s)
    times_s = np.arange(end_s * rate_hz) / rate_hz
    wave = np.random.default_rng(0).normal(0, 0.005, len(times_s))
    for beat_s in beats_s:
        near = slice(max(int((beat_s - 0.2) * rate_hz), 0), int((beat_s + 0.5) * rate_hz))
        for delay_s, width_s, height in ((0, 0.012, 1.0), (0.03, 0.012, -0.2), (0.2, 0.035, 0.2)):
            wave[near] += height * np.exp(-0.5 * ((times_s[near] - beat_s - delay_s) / width_s) ** 2)
    return wave.round(3)


class Receiver:
    """A webhook endpoint on loopback. `answer` gives the status for each request, and may take its time."""

    def __init__(self, answer=lambda request: 204):
        self.requests = []
        self.secret, self.answer = None, answer
        receiver, requests = self, self.requests

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                requests.append(request := SimpleNamespace(headers=self.headers, body=body, event=json.loads(body)))
                self.send_response(receiver.answer(request))
                self.send_header("location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128  # a burst of deliveries would overflow the default of 5

        self._server = Server(("127.0.0.1", 0), Handler)
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/hook"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def events(self, patient_id, event_type="alert.raised", kind=None):
        """The data of those events, each verified by the reference library."""
        own = [request for request in list(self.requests) if request.event["data"].get("patient_id") == patient_id]
        events = [Webhook(self.secret).verify(request.body, dict(request.headers)) for request in own]
        data = [event["data"] for event in events if event["type"] == event_type]
        return [item for item in data if kind in (None, item.get("kind"))]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class Client:
    """paho, connected with a gateway's login: over WebSocket, if given that listener's port."""

    def __init__(self, login, ca_file=None, *, client_id=None, will=None, websocket_port=None):
        self.messages = []
        self.dropped = threading.Event()
        self._answers = queue.SimpleQueue()
        name = client_id or login["username"]
        transport = "websockets" if websocket_port else "tcp"
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name, transport=transport, reconnect_on_failure=False)
        if login["username"]:
            self.paho.username_pw_set(login["username"], login["password"])
        if ca_file and not websocket_port:
            self.paho.tls_set(str(ca_file))
        if will:
            self.paho.will_set(*will)
        self.paho.on_connect = lambda client, data, flags, code, _: self._answers.put(not code.is_failure)
        self.paho.on_subscribe = lambda client, data, mid, codes, _: self._answers.put(not codes[0].is_failure)
        self.paho.on_message = lambda client, data, message: self.messages.append(message)
        self.paho.on_disconnect = lambda *_: self.dropped.set()
        self.paho.connect(login["host"], websocket_port or login["port"])
        self.paho.loop_start()
        self.accepted = self._answers.get(timeout=30)

    def subscribe(self, topic):
        self.paho.subscribe(topic, qos=1)
        return self._answers.get(timeout=30)

    def publish(self, topic, payload, **options):
        self.paho.publish(topic, payload, qos=1, **options).wait_for_publish(30)

    def receipts(self, which):
        return [item for message in list(self.messages) for item in json.loads(message.payload)[which]]

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Home:
    """A patient, their gateway and one device."""

    def __init__(self, stack, profile="ecg-patch", channels=None, team_id=None, **patient):
        self.stack, self.profile = stack, profile
        team = {"team_id": team_id} if team_id else {}
        self.patient_id = stack.post("/v1/patients", **{"name": "Test"} | team | patient)["id"]
        self.gateway = stack.post("/v1/gateways", name="Test", **team)
        self.device_id = self.add_device(profile, channels)
        self.chunks_topic = f"v1/gateways/{self.gateway['id']}/chunks"
        self.receipts_topic = f"v1/gateways/{self.gateway['id']}/receipts"
        self.client = None
        self.clock_error_s = 0
        self._seq = 0

    def add_device(self, profile, channels=None):
        fields = {"gateway_id": self.gateway["id"], "patient_id": self.patient_id, "profile": profile}
        return self.stack.post("/v1/devices", **fields, **({"channels": channels} if channels else {}))["id"]

    def flatline(self):
        """Send an ECG that stopped ten seconds ago, which raises an asystole at once."""
        self.stream(self.chunks(even_now() - 24, ecg((14, 80), (10, 0)), length_s=12))
        return self

    def connect(self, **options):
        self.client = self.stack.connect(self.gateway["mqtt"], **options)
        assert self.client.accepted and self.client.subscribe(self.receipts_topic)
        return self

    def chunk(self, start_s, samples, *, rate_hz=250, channel="ecg", device_id=None, **more):
        self._seq += 1
        return {
            "device": device_id or self.device_id,
            "seq": self._seq,
            "start_us": round((start_s + self.clock_error_s) * 1e6),
            "channels": {channel: {"rate_hz": rate_hz, "samples": np.asarray(samples).tolist(), **more}},
        }

    def chunks(self, start_s, samples, *, length_s=1, rate_hz=250, **options):
        step = length_s * rate_hz
        return [
            self.chunk(start_s + first / rate_hz, samples[first : first + step], rate_hz=rate_hz, **options)
            for first in range(0, len(samples), step)
        ]

    def send(self, chunk):
        sent_us = round((time.time() + self.clock_error_s) * 1e6)
        self.client.publish(self.chunks_topic, json.dumps({"sent_us": sent_us} | chunk))

    def stream(self, chunks, copies=1):
        """Send each chunk once its last sample is in the past, and wait until all are stored."""
        for chunk in chunks:
            length_s = max(len(channel["samples"]) / channel["rate_hz"] for channel in chunk["channels"].values())
            time.sleep(max(chunk["start_us"] / 1e6 - self.clock_error_s + length_s - time.time(), 0))
            for _ in range(copies):
                self.send(chunk)
        sent = {chunk["seq"] for chunk in chunks}
        eventually(lambda: sent <= {item["seq"] for item in self.client.receipts("stored")})

    def gateway_command(self, *arguments):
        folder = self.stack.folder.parent / self.gateway["id"]
        folder.mkdir(exist_ok=True)
        (folder / "login.json").write_text(json.dumps(self.gateway))
        options = ["--login", folder / "login.json", "--spool", folder, "--device", self.device_id]
        options += ["--profile", self.profile, *(["--ca-file", self.stack.ca_file] if self.stack.ca_file else [])]
        return [BIN / "vitalward-gateway", *map(str, [*arguments, *options])]

    def run_gateway(self, *arguments):
        result = subprocess.run(self.gateway_command(*arguments), capture_output=True, text=True, timeout=200)
        assert result.returncode == 0, result.stderr

    def vitals(self, metric="heart_rate", **query):
        return self.stack.items(f"/v1/patients/{self.patient_id}/vitals", metric=metric, **query)

    def analysed_until(self, time_s, metric="heart_rate"):
        return eventually(lambda: self.vitals(metric, include_missing=True, **{"from": iso(time_s)}))

    def segments(self, from_s, to_s, channel="ecg", **query):
        period = {"from": iso(from_s), "to": iso(to_s)}
        return self.stack.items(f"/v1/patients/{self.patient_id}/waveforms", channel=channel, **period, **query)

    def samples(self, from_s, to_s, channel="ecg", **query):
        return [value for segment in self.segments(from_s, to_s, channel, **query) for value in segment["samples"]]

    def alerts(self, **query):
        return self.stack.items("/v1/alerts", patient_id=self.patient_id, **query)

    def events(self, event_type="alert.raised", kind=None):
        return self.stack.receiver.events(self.patient_id, event_type, kind)

    def episodes(self, **query):
        return self.stack.items(f"/v1/patients/{self.patient_id}/rhythm-episodes", **query)

    def nights(self):
        return self.stack.items(f"/v1/patients/{self.patient_id}/nights")


class Stack:
    """`vitalward up`, with a webhook receiver registered."""

    def __init__(self, folder, *, ca_file=None, **settings):
        self.folder, self.ca_file = folder / "data", ca_file
        # Other stacks and tests fill the cores. At its usual niceness, a batch worker would get a second in a minute.
        settings = {"webhook_allow_hosts": "127.0.0.1", "batch_niceness": 0, **settings}
        self._environment = ENVIRONMENT | {f"VITALWARD_{name.upper()}": str(value) for name, value in settings.items()}
        self._clients = []
        self.receiver = Receiver()
        self.start()
        self.receiver.secret = self.post("/v1/webhooks", url=self.receiver.url)["secret"]

    def start(self):
        self.process = subprocess.Popen([BIN / "vitalward", "up", "--data-dir", self.folder], env=self._environment)
        path = self.folder / "connection.json"
        eventually(lambda: path.exists() or self.process.poll() is not None, within_s=240)
        self.connection = json.loads(path.read_text())
        self.api = self.caller(self.connection["admin_token"])

    def stop(self, how=signal.SIGTERM):
        for client in self._clients:
            client.close()
        self._clients.clear()
        self.process.send_signal(how)
        return self.process.wait(60)

    def caller(self, token):
        headers = {"authorization": f"Bearer {token}"} if token else {}
        # No keep-alive: tests kill the API under it.
        limits = httpx.Limits(max_keepalive_connections=0)
        return httpx.Client(
            base_url=self.connection["api_url"], headers=headers, timeout=60, limits=limits, verify=False
        )

    def user(self, role, team_id=None):
        user = self.post("/v1/users", name=role, role=role, team_id=team_id)
        return self.caller(self.post(f"/v1/users/{user['id']}/tokens")["token"])

    def post(self, path, **body):
        answer = self.api.post(path, json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def items(self, path, **query):
        items = []
        while True:
            answer = self.api.get(path, params=query)
            assert answer.is_success, answer.text
            items += answer.json()["items"]
            if answer.json()["next"] is None:
                return items
            query["cursor"] = answer.json()["next"]

    def connect(self, login, **options):
        self._clients.append(Client(login, self.ca_file, **options))
        return self._clients[-1]

    @property
    def websocket_port(self):
        return json.loads((self.folder / "secrets.json").read_text())["embedded_websocket_port"]

    def pid(self, part):
        return int((self.folder / "run" / f"{part}.pid").read_text())

    def has_loaded(self, part, package):
        """Whether that process has the package's compiled modules in its memory."""
        return f"/{package}/" in Path(f"/proc/{self.pid(part)}/maps").read_text()

    def kill(self, part):
        """Kill one of this stack's own processes. `vitalward up` starts it again."""
        pid = self.pid(part)
        os.kill(pid, signal.SIGKILL)
        eventually(lambda: self.pid(part) != pid)

    def kill_broker(self):
        self.kill("mqtt")


class MosquittoStack(Stack):
    """The same on Mosquitto with TLS, from the files in deploy/. Only their paths and ports are replaced."""

    websocket_port = None

    def __init__(self, folder, **settings):
        search = f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
        plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), *Path("/usr/lib").glob("mosquitto_dyn*")]
        need(
            shutil.which("mosquitto", path=search) and plugins, "Mosquitto is not installed: apt-get install mosquitto"
        )
        secrets = folder / "secrets"
        subprocess.run([BIN / "vitalward", "provision", secrets], env=ENVIRONMENT, check=True)
        tls_port, plain_port, self.websocket_port = free_port(), free_port(), free_port()
        self.logins_file = secrets / "mosquitto" / "logins.json"
        here = {
            "/mosquitto/secrets": str(secrets / "mosquitto"),
            "/mosquitto/config": str(folder),
            "/usr/lib/mosquitto_dynamic_security.so": str(plugins[0]),
            "listener 8883": f"user root\nlistener {tls_port} 127.0.0.1",  # `user` only matters to root
            "listener 1883": f"listener {plain_port} 127.0.0.1",
            "listener 8083": f"listener {self.websocket_port} 127.0.0.1",
        }
        for name in ("mosquitto.conf", "start.sh"):
            text = (PROJECT / "deploy" / "mosquitto" / name).read_text()
            for theirs, ours in here.items():
                text = text.replace(theirs, ours)
            (folder / name).write_text(text)
        self._broker_command = ["env", f"PATH={search}", "sh", folder / "start.sh"]
        self.start_broker()
        url = (secrets / "services" / "vitalward_mqtt_url").read_text()
        try:
            super().__init__(
                folder,
                ca_file=secrets / "mosquitto" / "ca.crt",
                mqtt_url=url.replace("mosquitto:1883", f"127.0.0.1:{plain_port}"),
                mqtt_public_host="localhost",
                mqtt_public_port=tls_port,
                mqtt_public_tls=True,
                **settings,
            )
        except BaseException:
            self.stop_broker()
            raise

    def start_broker(self):
        with (self.logins_file.parent / "mosquitto.log").open("ab") as log:
            self._broker = subprocess.Popen(self._broker_command, stderr=log)

    def stop_broker(self):
        self._broker.kill()
        self._broker.wait()

    def kill_broker(self):
        """For two seconds, and with its logins lost too."""
        self.stop_broker()
        self.logins_file.unlink()
        time.sleep(2)
        self.start_broker()
