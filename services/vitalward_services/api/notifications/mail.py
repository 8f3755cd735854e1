"""One attempt at one e-mail. The server is the operator's choice, so it needs no guard."""

import asyncio
import socket
import ssl
from email.message import EmailMessage
from email.utils import formatdate, parseaddr
from urllib.parse import unquote, urlsplit

import aiosmtplib

from vitalward_services.api.notifications.people import Message
from vitalward_services.api.notifications.sender import ATTEMPT_S, Outcome
from vitalward_services.settings import Settings

ACCEPTED = 250
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Mailer:
    def __init__(self, settings: Settings) -> None:
        self._server = urlsplit(settings.smtp_url.get_secret_value() if settings.smtp_url else "")
        self._sender, self._ward = settings.mail_from or "", settings.public_url
        self._trusted = ssl.create_default_context()  # heeds SSL_CERT_FILE

    async def send(self, address: str, message_id: str, message: Message) -> Outcome:
        mail, server = EmailMessage(), self._server
        mail["From"], mail["To"], mail["Subject"] = self._sender, address, f"Vitalward: {message.title}"
        mail["Message-ID"] = f"<{message_id}@{parseaddr(self._sender)[1].partition('@')[2]}>"  # the same on a retry
        mail["Date"], mail["Auto-Submitted"] = formatdate(), "auto-generated"
        mail["Importance"] = "high" if message.is_urgent else "normal"
        where = f"{self._ward.rstrip('/')}/#/{message.page}" if self._ward else f"Open the ward at #/{message.page}"
        mail.set_content(f"{message.title}\n\n{message.text}\n\n{where}\n", cte="7bit" if where.isascii() else None)
        is_tls = server.scheme == "smtps"
        # A password must not cross a network in the clear. Without one, TLS is used wherever it is offered.
        needs_tls = bool(server.username) and server.hostname not in _LOOPBACK
        try:
            async with asyncio.timeout(ATTEMPT_S):
                await aiosmtplib.send(
                    mail,
                    recipients=[address],
                    hostname=server.hostname,
                    port=server.port or (465 if is_tls else 587 if server.username else 25),
                    username=unquote(server.username) if server.username else None,
                    password=unquote(server.password or "") if server.username else None,
                    use_tls=is_tls,
                    start_tls=False if is_tls else needs_tls or None,
                    tls_context=self._trusted,
                    local_hostname=socket.gethostname(),  # its own choice would wait for a DNS lookup
                )
        except TimeoutError:
            return Outcome(error="the mail server did not answer in time")
        except aiosmtplib.SMTPRecipientsRefused as error:  # its words would quote the address, and go into the log
            return Outcome(error=f"the mail server refused the address, with {error.recipients[0].code}")
        except aiosmtplib.SMTPResponseException as error:
            return Outcome(error=f"the mail server answered {error.code}")
        except (aiosmtplib.SMTPException, OSError, ValueError) as error:
            return Outcome(error=(str(error) or type(error).__name__)[:300].replace("\0", ""))
        return Outcome(ACCEPTED)
