"""A multipart form, taken apart as it arrives, so that no file is ever held whole."""

import asyncio
from collections.abc import AsyncGenerator
from dataclasses import dataclass, field

from fastapi import HTTPException, Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import ClientDisconnect

from vitalward.readers.size_limits import MAX_BYTES, MAX_FILES
from vitalward_services.api.http.problems import invalid

PART_BYTES = 2**20
STALLED_AFTER_S = 60.0  # a client that sends nothing for this long gives up its place
MOST_FIELDS = 200
FIELD_BYTES = 1024
NAME_BYTES = 200
FILE_FIELD = "file"


@dataclass
class SentFile:
    name: str
    size_bytes: int = 0


@dataclass
class Form:
    """`files` and `fields` are complete once `parts` has ended."""

    files: list[SentFile] = field(default_factory=list)
    fields: list[tuple[str, str]] = field(default_factory=list)
    _ready: list[tuple[int, bytes]] = field(default_factory=list)
    _header: bytearray = field(default_factory=bytearray)
    _disposition: dict[bytes, bytes] = field(default_factory=dict)
    _content: bytearray = field(default_factory=bytearray)
    _in_file: bool = False
    _is_whole: bool = False

    async def parts(self, request: Request) -> AsyncGenerator[tuple[int, bytes]]:
        """The files' content in order, each part with the index of its file."""
        pieces, received_bytes = request.stream(), 0
        try:
            parser = self._parser(boundary_of(request))
            while piece := await asyncio.wait_for(anext(pieces, b""), STALLED_AFTER_S):
                check_size(received_bytes := received_bytes + len(piece))
                parser.write(piece)
                while self._ready:
                    yield self._ready.pop(0)
        except FormParserError as error:
            raise HTTPException(400, f"the form is damaged: {error}") from None
        except (TimeoutError, ClientDisconnect):
            pass
        if not self._is_whole:
            raise HTTPException(400, "the upload broke off before its end, and nothing of it is kept: send it again")
        if not self.files:
            raise invalid(f"body.{FILE_FIELD}: send one file or more, as curl does with -F {FILE_FIELD}=@night.edf")

    def _parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": self._add_to_header,
                "on_header_value": self._add_to_header,
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_part,
                "on_part_data": self._add_content,
                "on_part_end": self._end_part,
                "on_end": self._end,
            },
        )

    def _add_to_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]  # the parser bounds their size and their number

    def _end_header(self) -> None:
        if self._header.lower().startswith(b"content-disposition"):
            self._disposition = parse_options_header(bytes(self._header))[1]
        self._header.clear()

    def _begin_part(self) -> None:
        if len(self.files) > MAX_FILES or len(self.fields) > MOST_FIELDS:
            raise invalid(f"body: the limit is {MAX_FILES} files and {MOST_FIELDS} other fields")
        self._in_file = bool(self._disposition.get(b"filename"))
        if self._in_file != (self._field_name() == FILE_FIELD):
            raise invalid(f"body.{FILE_FIELD}: this field takes files, and no other does: -F {FILE_FIELD}=@night.edf")
        if self._in_file:
            name = _file_name(self._disposition[b"filename"])
            if any(sent.name == name for sent in self.files):
                raise invalid(f"body.{FILE_FIELD}: two files are named {name}")
            self.files.append(SentFile(name))

    def _add_content(self, data: bytes, start: int, end: int) -> None:
        self._content += data[start:end]
        if not self._in_file and len(self._content) > FIELD_BYTES:
            raise invalid(f"body.{self._field_name()}: the limit is {FIELD_BYTES} bytes")
        if len(self._content) >= PART_BYTES:
            self._hand_on()

    def _end_part(self) -> None:
        if self._in_file:
            self._hand_on()
        else:
            self.fields.append((self._field_name(), self._content.decode(errors="replace").strip()))
            self._content.clear()
        self._disposition = {}

    def _hand_on(self) -> None:
        self.files[-1].size_bytes += len(self._content)
        self._ready.append((len(self.files) - 1, bytes(self._content)))
        self._content.clear()

    def _end(self) -> None:
        self._is_whole = True

    def _field_name(self) -> str:
        return self._disposition.get(b"name", b"")[:NAME_BYTES].decode(errors="replace")


def boundary_of(request: Request) -> bytes:
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    if media_type != b"multipart/form-data" or not parameters.get(b"boundary"):
        raise invalid(f"body: send multipart/form-data, as curl does with -F {FILE_FIELD}=@night.edf")
    return parameters[b"boundary"]


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise HTTPException(413, f"the upload is too large: the limit is {MAX_BYTES // 2**20:,} MiB, so split it")


def _file_name(sent: bytes) -> str:
    """Fit to be one in a worker's folder. Its end is kept, which tells the format."""
    name = sent.replace(b"\\", b"/").rpartition(b"/")[2][-NAME_BYTES:].decode(errors="ignore")
    return "".join(filter(str.isprintable, name)).lstrip(". ") or "recording"
