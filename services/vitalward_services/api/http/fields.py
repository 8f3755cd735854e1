"""The kinds of value that requests carry."""

import re
import unicodedata
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, StringConstraints

from vitalward.wire import MAX_NAME_LENGTH
from vitalward_services.api.http.problems import invalid
from vitalward_services.settings import MAIL_ADDRESS

_EARLIEST, _LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)


class Body(BaseModel):
    """A misspelt field is refused: ignoring it could leave a limit at its default unnoticed."""

    model_config = ConfigDict(extra="forbid")


class FromRow(BaseModel):
    model_config = ConfigDict(from_attributes=True, json_schema_serialization_defaults_required=True)


def _one_line(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("it must be text with no control characters")
    return text


def _lines(text: str) -> str:
    _one_line("".join(text.split()))
    return text


def _in_range(time: datetime) -> datetime:
    if not _EARLIEST <= time <= _LATEST:
        raise ValueError(f"the year must lie between {_EARLIEST.year} and {_LATEST.year}")
    return time


def _mailbox(text: str) -> str:
    if not re.fullmatch(MAIL_ADDRESS, text):
        raise ValueError("it must be an e-mail address, such as nora@example.org")
    return text


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("a channel's name must be printable")
    return name


ChannelName = Annotated[str, StringConstraints(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_printable)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200), AfterValidator(_one_line)]
Note = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000), AfterValidator(_lines)]
Email = Annotated[
    str, StringConstraints(strip_whitespace=True), AfterValidator(_mailbox), Field(examples=["a@example.org"])
]
Time = Annotated[AwareDatetime, AfterValidator(_in_range)]


def check_order(from_: datetime | None, to: datetime | None) -> None:
    if from_ and to and from_ > to:
        raise invalid("query.from: it is after `to`")
