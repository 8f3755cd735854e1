"""One attempt at one delivery, by whichever way its endpoint takes."""

from datetime import UTC, datetime

from vitalward_services.api.access.calls import Record
from vitalward_services.api.notifications.guard import Guard
from vitalward_services.api.notifications.mail import Mailer
from vitalward_services.api.notifications.people import Message, Way
from vitalward_services.api.notifications.push import Pusher
from vitalward_services.api.notifications.sender import Outcome, Sender
from vitalward_services.settings import Settings


class Ways:
    def __init__(self, settings: Settings, guard: Guard) -> None:
        self._web, self._mailer, self._pusher = Sender(guard), Mailer(settings), Pusher(settings)

    async def close(self) -> None:
        await self._web.close()

    async def attempt(self, endpoint: Record, delivery: Record) -> Outcome:
        message_id = f"msg_{delivery.id.hex}"
        if endpoint.way == Way.WEBHOOK:
            rotating = endpoint.earlier_secret and endpoint.earlier_secret_until > datetime.now(UTC)
            secrets = [endpoint.secret, *([endpoint.earlier_secret] if rotating else [])]
            return await self._web.send(endpoint.url, secrets, message_id, delivery.body)
        message = Message.model_validate_json(delivery.body)
        if endpoint.way == Way.MAIL:
            return await self._mailer.send(endpoint.url, message_id, message)
        return await self._web.post(endpoint.url, *self._pusher.request(endpoint.url, endpoint.secret, message))
