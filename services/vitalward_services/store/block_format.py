"""Many chunks of one device as one small block, from which each comes back exactly.

Format 1 is a CBOR map: `format`, then `start_us` and `seq` with an entry for each chunk, then `channels`, which gives
for each name the `counts` (0 where a chunk lacks the channel), `rates_hz` and `samples` of all chunks in a row.
It may give `units` too: each unit with the number of chunks in a row that have it.
Databases and backups hold these blocks, so a later format must leave this one readable.
"""

import zlib
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import cbor2
import numpy as np
from numpy.typing import NDArray

from vitalward.signals import Samples
from vitalward.wire import MAX_MAGNITUDE, Channel, Chunk

Integers = NDArray[np.int64]

FORMAT = 1
MOST_DECIMALS = 9
_PROBE = 2000  # values that are enough to choose a method by


def pack_block(chunks: Sequence[Chunk]) -> bytes:
    channels = {}
    for name in dict.fromkeys(name for chunk in chunks for name in chunk.channels):
        own = [chunk.channels.get(name) for chunk in chunks]
        channels[name] = {
            "counts": _pack_integers(np.array([len(part.samples) if part else 0 for part in own], np.int64)),
            "rates_hz": _pack_floats(np.array([part.rate_hz for part in own if part], np.float64)),
            "samples": _pack_floats(np.concatenate([part.samples for part in own if part])),
        }
        if any(units := [part.unit for part in own if part]):
            channels[name]["units"] = [(unit, len(list(same))) for unit, same in groupby(units)]
    keys = {
        name: _pack_integers(np.array([getattr(chunk, name) for chunk in chunks], np.int64))
        for name in ("start_us", "seq")
    }
    return cbor2.dumps({"format": FORMAT, **keys, "channels": channels})


def unpack_block(packed: bytes) -> list[Chunk]:
    block = cbor2.loads(packed)
    if block["format"] != FORMAT:
        raise ValueError(f"these samples were compacted in format {block['format']} by a newer Vitalward: upgrade")
    starts_us, seqs = (_unpack_integers(block[name]).tolist() for name in ("start_us", "seq"))
    parts: list[dict[str, Channel]] = [{} for _ in seqs]
    for name, fields in block["channels"].items():
        samples, rates_hz = _unpack_floats(fields["samples"]), iter(_unpack_floats(fields["rates_hz"]).tolist())
        first, units = 0, (unit for unit, count in fields.get("units", ()) for _ in range(count))
        for channels, count in zip(parts, _unpack_integers(fields["counts"]).tolist(), strict=True):
            if count:
                channels[name] = Channel(next(rates_hz), samples[first : first + count], next(units, ""))
                first += count
    return [Chunk("", *fields) for fields in zip(seqs, starts_us, parts, strict=True)]


def _pack_floats(values: Samples) -> dict[str, Any]:
    """A sensor's values are whole steps of some size. Once the steps are found, they pack as small integers."""
    missing = np.isnan(values)
    if missing.any():
        return {"missing": _pack_integers(missing.astype(np.int64)), "present": _pack_floats(values[~missing])}
    for decimals in range(MOST_DECIMALS + 1):
        if _has_decimals(values[:_PROBE], decimals) and _has_decimals(values, decimals):
            return {"decimals": decimals, "steps": _pack_integers(np.rint(values * 10**decimals).astype(np.int64))}
    # Any other gain and offset still leave few distinct values.
    levels, ranks = np.unique(values, return_inverse=True)
    if len(levels) < len(values) / 2:
        return {"levels": _pack_floats(levels), "ranks": _pack_integers(ranks.astype(np.int64))}
    return {"bits": _pack_integers(values.view(np.int64))}


def _has_decimals(values: Samples, decimals: int) -> bool:
    steps = np.rint(values * 10**decimals)
    return bool((steps / 10**decimals == values).all() and np.abs(steps).max(initial=0) < MAX_MAGNITUDE)


def _unpack_floats(fields: dict[str, Any]) -> Samples:
    if "missing" in fields:
        missing = _unpack_integers(fields["missing"]).astype(bool)
        values = np.full(len(missing), np.nan)
        values[~missing] = _unpack_floats(fields["present"])
        return values
    if "decimals" in fields:
        return np.asarray(_unpack_integers(fields["steps"]) / 10 ** fields["decimals"])
    if "levels" in fields:
        return _unpack_floats(fields["levels"])[_unpack_integers(fields["ranks"])]
    return _unpack_integers(fields["bits"]).view(np.float64)


def _pack_integers(values: Integers) -> list[Any]:
    """The first values, and the differences after them: their common factor, and each of their bytes deflated apart.

    All arithmetic wraps round at 64 bits, and so does its inverse.
    """
    firsts: list[int] = []
    while len(values) and (not firsts or (len(firsts) == 1 and _is_smooth(values[:_PROBE]))):
        firsts.append(int(values[0]))
        values = np.diff(values)
    factor = max(int(np.gcd.reduce(values[:_PROBE])), 1)
    if factor > 1:
        factor = max(int(np.gcd.reduce(values)), 1)
        values = values // factor
    folded = ((values << 1) ^ (values >> 63)).astype("<u8")  # 0, -1, 1, -2 become 0, 1, 2, 3
    width = max((int(folded.max(initial=0)).bit_length() + 7) // 8, 1)
    return [firsts, factor, [_deflate(plane.tobytes()) for plane in folded.view(np.uint8).reshape(-1, 8).T[:width]]]


def _is_smooth(differences: Integers) -> bool:
    """Whether the differences of these would take fewer bits still."""
    first, second = (np.log2(1 + np.abs(v.astype(float))).sum() for v in (differences[1:], np.diff(differences)))
    return bool(second < first)


def _deflate(plane: bytes) -> bytes:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise does not repeat, so looking for repeats only costs time
    return packer.compress(plane) + packer.flush()


def _unpack_integers(fields: list[Any]) -> Integers:
    firsts, factor, planes = fields
    folded = np.frombuffer(zlib.decompress(planes[0]), np.uint8).astype(np.uint64)
    for place, plane in enumerate(planes[1:], 1):
        folded |= np.frombuffer(zlib.decompress(plane), np.uint8).astype(np.uint64) << np.uint64(8 * place)
    values: Integers = ((folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)) * factor
    for first in reversed(firsts):
        values = np.cumsum(np.concatenate([np.array([first], np.int64), values]))
    return values
