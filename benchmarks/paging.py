"""`vitalward bench` with staff to reach: the delay to a mail server and a push service, and the ward's time."""

import asyncio
import json
import os
import re
import threading
import time
from base64 import urlsafe_b64encode
from dataclasses import replace
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Annotated, Any

import http_ece
import numpy as np
import typer
from aiosmtpd.controller import Controller
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from pydantic import SecretStr

from vitalward_services.bench import run
from vitalward_services.bench.scores import PROMISE_S, score_alerts, spread
from vitalward_services.embedded.mosquitto import find_mosquitto
from vitalward_services.embedded.ports import free_port
from vitalward_services.embedded.rehearsal import Rehearsal, rehearsal

WARD_P95_S = 0.3
Heard = dict[str, datetime]  # by the alert's id


class _MailServer:
    def __init__(self, *, hangs: bool) -> None:
        self.heard: Heard = {}
        self._hangs, self.controller = hangs, Controller(self, "127.0.0.1", free_port(), server_hostname="mail.test")

    async def handle_DATA(self, _server: object, _session: object, envelope: Any) -> str:
        await asyncio.sleep(3600 * self._hangs)
        for alert_id in re.findall(r"#/alerts/([\w-]+)", envelope.content.decode()):
            self.heard.setdefault(alert_id, datetime.now(UTC))
        return "250 OK"


def _push_service(heard: Heard) -> dict[str, Any]:
    """Gives the subscription."""
    key, secret = ec.generate_private_key(ec.SECP256R1()), os.urandom(16)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            sealed = self.rfile.read(int(self.headers["content-length"]))
            page = json.loads(http_ece.decrypt(sealed, private_key=key, auth_secret=secret))["page"]
            heard.setdefault(page.removeprefix("alerts/"), datetime.now(UTC))
            self.send_response(201)
            self.end_headers()

        def log_message(self, *_: Any, **__: Any) -> None:
            """The figures say what arrived."""

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    keys = {"p256dh": key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint), "auth": secret}
    encoded = {name: urlsafe_b64encode(value).decode() for name, value in keys.items()}
    return {"endpoint": f"http://127.0.0.1:{server.server_port}", "keys": encoded}


def _ward_times_s(stage: Rehearsal, count: int) -> list[float]:
    times_s = []
    for _ in range(40):
        began = time.perf_counter()
        answer = stage.api.get("/v1/ward", params={"limit": count})
        times_s.append(time.perf_counter() - began)
        time.sleep(0.5)
    if unscored := sum(bed["news2"] is None for bed in answer.json()["items"]):
        typer.echo(f"{unscored} patients had no score")
    return times_s


def main(
    patients: Annotated[int, typer.Option(min=1, max=10_000)] = 1000,
    seconds: Annotated[int, typer.Option(min=70)] = 90,
    mail_hangs: Annotated[bool, typer.Option(help="The mail server takes each connection, and never answers.")] = False,
) -> None:
    """Exits with 1 if an alert is missed or late by any way that works, or if the whole ward takes too long to read."""
    mail, pushed, ward_s = _MailServer(hangs=mail_hangs), Heard(), list[float]()
    mail.controller.start()
    run.allow_connections(patients)
    sending = {"smtp_url": SecretStr(f"smtp://127.0.0.1:{mail.controller.port}"), "mail_from": "ward@example.org"}
    with rehearsal(find_mosquitto(), settings=sending) as stage:
        stage.call("PATCH", "/v1/me", json={"email": "on-call@example.org"})
        stage.api.put("/v1/me/on-call", json={"hours": 1}).raise_for_status()
        stage.api.post("/v1/me/push-subscriptions", json=_push_service(pushed)).raise_for_status()
        reader = threading.Thread(target=lambda: ward_s.extend(_ward_times_s(stage, patients)))

        def read_the_ward(elapsed_s: float) -> None:
            if elapsed_s > seconds - 35 and reader.ident is None:
                reader.start()

        done = run.stream(
            stage, patients, seconds, mix="ecg", busy=False, seed=0, tell=typer.echo, meanwhile=read_the_ward
        )
        reader.join()
        raised = [each for each in stage.arrivals if each.event["type"] == "alert.raised"]
    failed, by_webhook = False, {each.event["data"]["id"]: each.at for each in raised}
    for way, heard in {"Webhook": by_webhook, "Push": pushed, **({} if mail_hangs else {"Mail": mail.heard})}.items():
        arrivals = [replace(each, at=at) for each in raised if (at := heard.get(each.event["data"]["id"]))]
        delays_s, missed, _ = score_alerts(done.patients, done.start_s, arrivals, done.start_s + seconds + 13)
        typer.echo(f"{way}: {len(delays_s)} alerts, {missed} missed; seconds from the signal {spread(delays_s)}")
        failed |= bool(missed) or max(delays_s, default=0) > PROMISE_S
    median_s, p95_s = np.quantile(ward_s, (0.5, 0.95))
    typer.echo(f"The whole ward with its scores, meanwhile: median {1000 * median_s:.0f} ms, p95 {1000 * p95_s:.0f} ms")
    raise typer.Exit(int(failed or p95_s > WARD_P95_S))


if __name__ == "__main__":
    typer.run(main)
