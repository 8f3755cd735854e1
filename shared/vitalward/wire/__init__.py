"""The messages between a gateway and ingest: chunks as JSON or CBOR, and receipts as JSON."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import cbor2
import numpy as np
from pydantic_core import to_json

from vitalward.signals import Samples

US_PER_S = 1_000_000

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_CHUNK_S = 600
MAX_CHANNELS = 32
MAX_SAMPLES = 500_000  # in all the channels of a chunk; as float64 they still fit in one message
MAX_RATE_HZ = 10_000
MAX_NAME_LENGTH = 64
MAX_MAGNITUDE = 2.0**53  # past this, float64 no longer holds every whole number
MAX_SEQ = 2**63 - 1
MAX_TIME_US = 32_503_680_000 * US_PER_S  # the year 3000, which a time in nanoseconds is far beyond
RESEND_AFTER_S, LONGEST_PATIENCE_S = 4.0, 16.0

# RFC 8746 numbers its tags by bits: float, signed, little-endian, and two for the size.
_DTYPE_OF_TAG = {
    64: "u1", 65: ">u2", 66: ">u4", 67: ">u8", 68: "u1", 69: "<u2", 70: "<u4", 71: "<u8",
    72: "i1", 73: ">i2", 74: ">i4", 75: ">i8", 77: "<i2", 78: "<i4", 79: "<i8",
    80: ">f2", 81: ">f4", 82: ">f8", 84: "<f2", 85: "<f4", 86: "<f8",
}  # fmt: skip
_NARROW_TAGS = (77, 78, 85)
_SHORT_FLOAT_TAGS = (80, 81, 84, 85)
_FLOAT64_TAG = 86
# Decimals, fractions, regular expressions and MIME: no chunk needs them, and each can cost much to build.
_COSTLY_TAGS = (4, 5, 30, 35, 36)
_PEEK_BYTES = 1024
_MAP = (dict, Mapping)  # the first is much quicker to recognise


def patience_s(waited_s: float) -> float:
    """How long a gateway awaits a receipt before it resends, if the last took this long or had not come by then."""
    return min(max(2 * waited_s, RESEND_AFTER_S), LONGEST_PATIENCE_S)


def chunks_topic(gateway_id: object) -> str:
    return f"v1/gateways/{gateway_id}/chunks"


def receipts_topic(gateway_id: object) -> str:
    return f"v1/gateways/{gateway_id}/receipts"


class ChunkError(ValueError):
    """A message that cannot be stored, with as much of its identity as could be read."""

    def __init__(self, reason: str, device: str | None = None, seq: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.device, self.seq = reason, device, seq


@dataclass(frozen=True, eq=False, slots=True)
class Channel:
    rate_hz: float
    samples: Samples
    unit: str = ""  # not known

    @property
    def duration_us(self) -> int:
        return round(len(self.samples) / self.rate_hz * US_PER_S)


@dataclass(frozen=True, eq=False, slots=True)
class Chunk:
    device: str
    seq: int
    start_us: int
    channels: Mapping[str, Channel]
    sent_us: int = 0

    @property
    def end_us(self) -> int:
        return self.start_us + max(channel.duration_us for channel in self.channels.values())

    @property
    def complete_us(self) -> int:
        """How far the recording had come. One sample of a slow channel can stand for time yet to pass."""
        return self.start_us + max(self.channels.values(), key=lambda c: (len(c.samples), c.rate_hz)).duration_us


@dataclass
class Receipt:
    stored: list[tuple[str, int]] = field(default_factory=list)
    rejected: list[tuple[str | None, int | None, str]] = field(default_factory=list)

    def encode(self) -> bytes:
        stored = [{"device": device, "seq": seq} for device, seq in self.stored]
        rejected = [{"device": device, "seq": seq, "reason": reason} for device, seq, reason in self.rejected]
        return to_json({"stored": stored, "rejected": rejected}, ensure_ascii=True)

    @classmethod
    def decode(cls, payload: bytes) -> "Receipt":
        try:
            message = json.loads(payload)
            return cls(
                [(str(item["device"]), int(item["seq"])) for item in message["stored"]],
                [(item["device"], item["seq"], str(item["reason"])) for item in message["rejected"]],
            )
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"not a receipt: {error!r}") from error


def encode_chunk(chunk: Chunk) -> bytes:
    """The chunk as CBOR, each channel in the narrowest type that holds its samples exactly."""
    return encode_packed(chunk.device, chunk.seq, chunk.start_us, chunk.sent_us, pack_channels(chunk.channels))


def encode_packed(device: str, seq: int, start_us: int, sent_us: int, packed_channels: bytes) -> bytes:
    head = {"device": device, "seq": seq, "start_us": start_us, "sent_us": sent_us, "channels": None}
    return cbor2.dumps(head)[:-1] + packed_channels  # in the place of that null, which is one byte


def pack_channels(channels: Mapping[str, Channel]) -> bytes:
    """The `channels` field alone, as spools and the database keep it."""
    return cbor2.dumps(_channel_fields(channels))


def unpack_channels(packed: bytes) -> dict[str, Channel]:
    return {
        name: Channel(fields["rate_hz"], _typed_samples(fields["samples"]), fields.get("unit", ""))
        for name, fields in cbor2.loads(packed).items()
    }


def decode_chunk(payload: bytes) -> Chunk:
    """Read and check a message, or raise ChunkError."""
    if len(payload) > MAX_MESSAGE_BYTES:
        reason = f"the message is too large: {len(payload)} bytes, and the limit is {MAX_MESSAGE_BYTES}"
        raise ChunkError(reason, *_peek_identity(payload))
    try:
        message = _parse(payload)
    except (ValueError, RecursionError, cbor2.CBORError) as error:
        reason = f"the message is neither a JSON object nor a CBOR map: {_shown(str(error), 120)}"
        raise ChunkError(reason, *_peek_identity(payload)) from None
    device, seq = None, None
    try:
        device = _name(message.get("device"), "device")
        seq = _whole(message.get("seq"), "seq", MAX_SEQ)
        start_us = _whole(message.get("start_us"), "start_us (microseconds since 1970)", MAX_TIME_US)
        sent_us = _whole(message.get("sent_us"), "sent_us (microseconds since 1970)", MAX_TIME_US)
        return Chunk(device, seq, start_us, _channels(message.get("channels")), sent_us)
    except ValueError as error:
        raise ChunkError(str(error), device, seq) from None


def _channel_fields(channels: Mapping[str, Channel]) -> dict[str, Any]:
    return {
        name: {"rate_hz": c.rate_hz, "samples": _typed_array(c.samples)} | ({"unit": c.unit} if c.unit else {})
        for name, c in channels.items()
    }


def _typed_array(samples: Samples) -> cbor2.CBORTag:
    probe = float(samples[len(samples) // 2]) if len(samples) else 0.0
    if probe % 1 == 0 or math.frexp(probe)[0] * 2**24 % 1 == 0 or math.isnan(probe):  # else no narrow type holds it
        with np.errstate(invalid="ignore", over="ignore"):
            for tag in _NARROW_TAGS:
                narrow = samples.astype(_DTYPE_OF_TAG[tag])
                if ((narrow == samples) | np.isnan(narrow)).all():
                    return cbor2.CBORTag(tag, narrow.tobytes())
    return cbor2.CBORTag(_FLOAT64_TAG, samples.astype("<f8").tobytes())


def _typed_samples(array: cbor2.CBORTag) -> Samples:
    dtype, packed = _DTYPE_OF_TAG.get(array.tag), array.value
    if dtype is None or not isinstance(packed, bytes) or len(packed) % int(dtype[-1]):
        raise ValueError(f"tag {array.tag} is not a whole RFC 8746 typed array of numbers up to 64 bits")
    if array.tag not in _SHORT_FLOAT_TAGS:
        return np.frombuffer(packed, dtype).astype(np.float64)
    with np.errstate(invalid="ignore"):  # widening a signalling NaN
        return np.frombuffer(packed, dtype).astype(np.float64)


def _refuse_tag(value: Any, immutable: bool) -> NoReturn:
    raise ValueError("only plain numbers and typed arrays are read")


def _parse(payload: bytes) -> Mapping[Any, Any]:
    if not payload:
        raise ValueError("it is empty")
    is_cbor = 0xA0 <= payload[0] <= 0xBF or payload.startswith(b"\xd9\xd9\xf7")  # a map, or CBOR's own mark
    if is_cbor:
        message = cbor2.loads(payload, semantic_decoders=dict.fromkeys(_COSTLY_TAGS, _refuse_tag))
    else:
        message = json.loads(payload)
    if not isinstance(message, _MAP):
        raise ValueError(f"it is a {type(message).__name__}")
    return message


def _peek_identity(payload: bytes) -> tuple[str | None, int | None]:
    """Find device and seq at the ends of a message that was not parsed, so that its sender can stop resending."""
    ends = payload[:_PEEK_BYTES] + payload[-_PEEK_BYTES:]
    device = re.search(rb'(?:"device"\s*:\s*"|\x66device\x78\x24)([0-9a-fA-F-]{36})', ends)
    seq = None
    if found := re.search(rb'"seq"\s*:\s*(\d{1,18})\s*[,}]', ends):
        seq = int(found[1])
    elif found := re.search(rb"\x63seq([\x00-\x17]|\x18.|\x19.{2}|\x1a.{4}|\x1b[\x00-\x7f].{7})", ends, re.DOTALL):
        seq = cbor2.loads(found[1])
    return (device[1].decode() if device else None), seq


def _shown(text: str, length: int = 40) -> str:
    """Text from a message, made safe to store and log."""
    return text[:length].encode("unicode_escape").decode()


def _described(value: Any) -> str:
    if value is None:
        return "missing"
    if isinstance(value, str):
        return f"'{_shown(value)}'"
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**30):
        return str(value)
    return f"a {type(value).__name__}"


def _name(value: Any, what: str) -> str:
    if not (isinstance(value, str) and 0 < len(value) <= MAX_NAME_LENGTH and value.isprintable()):
        raise ValueError(f"{what} must be text of 1 to {MAX_NAME_LENGTH} characters, and is {_described(value)}")
    return value


def _whole(value: Any, what: str, highest: int) -> int:
    if type(value) is float and value.is_integer():  # JavaScript's encoders write large whole numbers so
        value = int(value)
    if not (type(value) is int and 0 <= value <= highest):
        raise ValueError(f"{what} must be a whole number from 0 to {highest}, and is {_described(value)}")
    return value


def _number(value: Any, what: str) -> float:
    if not (type(value) in (int, float) and abs(value) <= MAX_MAGNITUDE):
        raise ValueError(f"{what} must be a finite number, and is {_described(value)}")
    return float(value)


def _channels(fields: Any) -> dict[str, Channel]:
    if not (isinstance(fields, _MAP) and 0 < len(fields) <= MAX_CHANNELS):
        raise ValueError(f"channels must map 1 to {MAX_CHANNELS} names to their rate_hz and samples")
    channels, count = {}, 0
    for name, channel_fields in fields.items():
        _name(name, "a channel's name")
        try:
            channel = _channel(channel_fields)
        except ValueError as error:
            raise ValueError(f"channel {name}: {error}") from None
        count += len(channel.samples)
        if count > MAX_SAMPLES:
            raise ValueError(f"the chunk is too large: the limit is {MAX_SAMPLES} samples")
        if len(channel.samples):
            channels[name] = channel
    if not channels:
        raise ValueError("the chunk holds no samples")
    return channels


def _channel(fields: Any) -> Channel:
    if not isinstance(fields, _MAP):
        raise ValueError("it must hold rate_hz and samples")
    rate_hz = _number(fields.get("rate_hz"), "rate_hz")
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise ValueError(f"rate_hz must be above 0 and at most {MAX_RATE_HZ}, and is {rate_hz:g}")
    samples = _samples(fields.get("samples"))
    if len(samples) / rate_hz > MAX_CHUNK_S:
        raise ValueError(f"it is too long: {len(samples) / rate_hz:.0f} s, and the limit is {MAX_CHUNK_S} s")
    if "scale" in fields or "offset" in fields:
        with np.errstate(over="ignore", invalid="ignore"):
            samples = samples * _number(fields.get("scale", 1), "scale") + _number(fields.get("offset", 0), "offset")
    # The sum of squares is quick, and clears all but a channel with missing or huge samples.
    if not np.vdot(samples, samples) < MAX_MAGNITUDE**2 and (np.abs(samples) >= MAX_MAGNITUDE).any():
        raise ValueError("a sample is infinite or past 2^53: send null for a missing sample")
    # Releases that knew no unit ignored the field, so an odd one must not cost its samples.
    is_unit = isinstance(unit := fields.get("unit"), str) and len(unit) <= MAX_NAME_LENGTH and unit.isprintable()
    return Channel(rate_hz, samples, str(unit).strip() if is_unit else "")


def _samples(value: Any) -> Samples:
    if isinstance(value, cbor2.CBORTag):
        return _typed_samples(value)
    if not (isinstance(value, list | tuple) and set(map(type, value)) <= {int, float, type(None)}):
        raise ValueError("samples must be a list of numbers, with null for a missing one")
    try:
        return np.array(value, dtype=np.float64)
    except OverflowError:
        return np.array([math.inf])
