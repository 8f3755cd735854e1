"""Checks of Valkey and the MQTT broker, made the way that the services use them."""

import json
import queue
import secrets
import ssl
import time
from collections.abc import Iterator

from cryptography import x509

from vitalward_services.api.equipment.mosquitto import CONTROL_TOPIC
from vitalward_services.broker import BrokerAddress, service_client
from vitalward_services.operations.doctor.findings import Finding, fault, ok, warning
from vitalward_services.operations.doctor.host import judge_expiry
from vitalward_services.settings import PREFIX, Settings
from vitalward_services.wakeups import celery_app

ANSWER_WITHIN_S = 5.0


def check_task_broker(settings: Settings) -> Iterator[Finding]:
    try:
        with celery_app(settings).connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            connection.channel().client.ping()
    except Exception as error:  # Kombu passes on whatever its transport raises
        advice = f"Start it, or correct {PREFIX}TASK_BROKER_URL. No data is analysed without it."
        yield fault(f"cannot be used: {error}", advice)
    else:
        yield ok("takes the login, and answers")


def check_broker(settings: Settings) -> Iterator[Finding]:
    address, client = BrokerAddress.of(settings), service_client(settings, "doctor")
    place, mark = f"{address.host}:{address.port}", secrets.token_hex(8)
    if settings.mqtt_broker == "mosquitto":  # the one thing that the services' login may both ask and hear
        topic, answer_topic = CONTROL_TOPIC, f"{CONTROL_TOPIC}/response"
    else:
        topic = answer_topic = f"doctor/{mark}"
    question = json.dumps({"commands": [{"command": "getDefaultACLAccess", "correlationData": mark}]})

    steps = queue.SimpleQueue[bool]()
    client.on_connect = lambda _client, _data, _flags, code, _: steps.put(not code.is_failure)
    client.on_subscribe = lambda *_: steps.put(True)
    client.on_message = lambda _client, _data, message: steps.put(True) if mark.encode() in message.payload else None
    start = f"Start the broker, or correct {PREFIX}MQTT_URL. Gateways keep their data meanwhile, but raise no alarm."
    logged_in = False
    try:
        client.reconnect()
        client.loop_start()
        if not (logged_in := steps.get(timeout=ANSWER_WITHIN_S)):
            yield fault(f"{place} refuses the services' login", f"Correct the login in {PREFIX}MQTT_URL.")
            return
        asked_at = time.monotonic()
        client.subscribe(answer_topic, qos=1)
        steps.get(timeout=ANSWER_WITHIN_S)
        client.publish(topic, question, qos=1)
        steps.get(timeout=ANSWER_WITHIN_S)
        yield ok(f"{place} takes the login; a round trip took {(time.monotonic() - asked_at) * 1000:.0f} ms")
    except OSError as error:
        yield fault(f"{place} cannot be reached: {error}", start)
    except queue.Empty:
        rights = "Restart it. Mosquitto needs its dynamic-security plugin, and the rights from `vitalward provision`."
        text = "takes the login, but passes no message" if logged_in else "does not answer"
        yield fault(f"{place} {text}", rights if logged_in else start)
    finally:
        client.disconnect()
        client.loop_stop()


def check_served_certificate(settings: Settings) -> Iterator[Finding]:
    """The one that gateways are shown, which differs from the file until the broker is restarted."""
    if settings.mqtt_url is None:
        return
    own = BrokerAddress.of(settings)
    if not (own.tls if settings.mqtt_public_tls is None else settings.mqtt_public_tls):
        return
    host, port = settings.mqtt_public_host or own.host, settings.mqtt_public_port or own.port
    try:
        shown = ssl.get_server_certificate((host, port), timeout=ANSWER_WITHIN_S)
    except OSError as error:
        yield warning(f"{host}:{port} showed none: {error}", "Check from a gateway's network that it can be reached.")
    else:
        advice = "Renew it (`vitalward provision` does), then restart the broker."
        yield judge_expiry(f"that of {host}:{port}", x509.load_pem_x509_certificate(shown.encode()), advice)
