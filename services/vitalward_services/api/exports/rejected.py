"""Which device a refused message speaks of."""

from typing import Any

from sqlalchemy import ColumnElement, Text, cast, func

from vitalward_services.store.tables import rejected_messages


def names_device(device_id: ColumnElement[Any]) -> ColumnElement[bool]:
    """The id is kept as the gateway spelt it, which may be in capitals, in braces or without hyphens."""
    spelt = func.replace(func.lower(rejected_messages.c.device), "-", "")
    return func.strpos(spelt, func.replace(cast(device_id, Text), "-", "")) > 0
