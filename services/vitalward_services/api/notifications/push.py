"""Web Push: a message that only its browser can read (RFC 8291), from a server that proves who it is (RFC 8292)."""

import hmac
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from email.utils import parseaddr
from urllib.parse import urlsplit

import http_ece
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from py_vapid import Vapid02

from vitalward_services.api.notifications.people import Message
from vitalward_services.settings import Settings

KEPT_FOR_S = 6 * 3600  # by the push service, for a phone that is off. Without it, that message would be dropped.
SIGNED_FOR_S = 3600


def from_base64(text: str) -> bytes:
    return urlsafe_b64decode(text + "==")


class Pusher:
    def __init__(self, settings: Settings) -> None:
        # Derived, so that every replica has the same key, and subscriptions outlive a restore.
        seed = hmac.digest(settings.secret("secret_key").encode(), b"web push", "sha256")
        key = ec.derive_private_key(int.from_bytes(seed[:31]) + 1, ec.SECP256R1())
        public = key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        self.public_key = urlsafe_b64encode(public).decode().rstrip("=")
        self._vapid = Vapid02(key, {"no-strict": True})
        sender = parseaddr(settings.mail_from or "")[1]
        self._operator = f"mailto:{sender}" if sender else settings.public_url or "mailto:operator@example.org"

    def request(self, url: str, keys: str, message: Message) -> tuple[dict[str, str], bytes]:
        """The headers and the body. `keys` are the subscription's `p256dh` and `auth`, with a space between."""
        receiver, secret = map(from_base64, keys.split())
        once = ec.generate_private_key(ec.SECP256R1())
        body = http_ece.encrypt(message.as_body().encode(), private_key=once, dh=receiver, auth_secret=secret)
        parts = urlsplit(url)
        claims = {
            "aud": f"{parts.scheme}://{parts.netloc}",
            "sub": self._operator,
            "exp": int(time.time()) + SIGNED_FOR_S,
        }
        headers = {"content-encoding": "aes128gcm", "content-type": "application/octet-stream", "ttl": str(KEPT_FOR_S)}
        return headers | {"urgency": "high", "authorization": self._vapid.sign(claims)["Authorization"]}, body
