"""A real SMTP server on loopback, and a stand-in for a browser's push service, which cannot exist here."""

import asyncio
import json
import os
import threading
from base64 import urlsafe_b64encode
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from vitalward_services.embedded.ports import free_port


class MailServer:
    """While it `hangs`, it takes no message and gives no answer."""

    def __init__(self):
        self.mails, self.hangs, self.hung = [], False, 0
        self._controller = Controller(self, hostname="127.0.0.1", port=free_port(), server_hostname="mail.test")
        self._controller.start()
        self.settings = {
            "smtp_url": f"smtp://127.0.0.1:{self._controller.port}",
            "mail_from": "Ward <ward@example.org>",
        }

    async def handle_DATA(self, server, session, envelope):
        if self.hangs:
            self.hung += 1
            await asyncio.sleep(60)
        self.mails.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"

    def to(self, address):
        return [mail for recipients, mail in list(self.mails) if recipients == [address]]

    def close(self):
        self._controller.stop()


class PushService:
    """It holds the browser's keys too, and decrypts by RFC 8291 with none of the sender's code."""

    def __init__(self):
        self.messages, self.status = [], 201
        self._key, self._secret = ec.generate_private_key(ec.SECP256R1()), os.urandom(16)
        form = (serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint)
        self._public, service = self._key.public_key().public_bytes(*form), self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                service.messages.append(service._decrypt(body) | {"headers": self.headers})
                self.send_response(service.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        keys = {"p256dh": self._public, "auth": self._secret}
        self.subscription = {
            "endpoint": f"http://127.0.0.1:{self._server.server_port}/push",
            "expirationTime": None,
            "keys": {name: urlsafe_b64encode(key).decode().rstrip("=") for name, key in keys.items()},
        }

    def _decrypt(self, body):
        salt, sender, sealed = body[:16], body[21:86], body[86:]
        shared = self._key.exchange(ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), sender))
        material = HKDF(hashes.SHA256(), 32, self._secret, b"WebPush: info\0" + self._public + sender).derive(shared)
        key, nonce = (
            HKDF(hashes.SHA256(), length, salt, b"Content-Encoding: %s\0" % name).derive(material)
            for length, name in ((16, b"aes128gcm"), (12, b"nonce"))
        )
        return json.loads(AESGCM(key).decrypt(nonce, sealed, None).rstrip(b"\0")[:-1])

    def close(self):
        self._server.shutdown()
        self._server.server_close()
