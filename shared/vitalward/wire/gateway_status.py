"""What a gateway says about itself and its sensors, as JSON on its chunks topic."""

import json
from typing import Annotated
from uuid import UUID

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vitalward.wire import MAX_SEQ, MAX_TIME_US, ChunkError

MAX_STATUS_BYTES = 16 * 1024
MAX_DEVICES = 100

Percent = Annotated[float, Field(ge=0, le=100)]
Count = Annotated[int, Field(ge=0, le=MAX_SEQ)]
TimeUs = Annotated[int, Field(ge=0, le=MAX_TIME_US)]


class _Fields(BaseModel):
    """None is "not known". Unknown fields are ignored, so that a newer gateway is still heard."""

    model_config = ConfigDict(frozen=True)


class DeviceStatus(_Fields):
    connected: bool | None = None
    battery_percent: Percent | None = None
    contact: bool | None = None


class GatewayStatus(_Fields):
    spool_chunks: Count | None = None
    spool_oldest_us: TimeUs | None = None
    spool_full: bool | None = None
    # The latest stretch in which a full spool could not hold everything
    dropped_chunks: Count | None = None
    dropped_from_us: TimeUs | None = None
    dropped_to_us: TimeUs | None = None
    battery_percent: Percent | None = None
    help_button: bool | None = None  # the patient can call for help on it
    devices: Annotated[dict[UUID, DeviceStatus | None], Field(max_length=MAX_DEVICES)] | None = None


class StatusMessage(_Fields):
    sent_us: TimeUs | None = None
    status: GatewayStatus

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


def decode_status(payload: bytes) -> StatusMessage | None:
    """None for a message that is no status. One that is, and is wrong, raises ChunkError."""
    if len(payload) > MAX_STATUS_BYTES:
        return None
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    if not isinstance(fields, dict) or "status" not in fields or "device" in fields or "channels" in fields:
        return None
    try:
        return StatusMessage.model_validate(fields | {"status": {}} if fields["status"] is None else fields)
    except ValidationError as error:
        fault = error.errors()[0]
        reason = f"{'.'.join(map(str, fault['loc']))[:100]}: {fault['msg'][:100]}"
        raise ChunkError(f"the status cannot be read: {reason.encode('unicode_escape').decode()}") from None
