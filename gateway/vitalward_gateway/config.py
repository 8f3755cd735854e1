"""The configuration file. `pair` and `scan` write it, and keep what a person has written there."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Self
from uuid import UUID

import tomlkit
from platformdirs import user_config_path, user_state_path
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator
from tomlkit.exceptions import TOMLKitError

from vitalward.wire import MAX_NAME_LENGTH, MAX_RATE_HZ
from vitalward.wire.gateway_status import MAX_DEVICES
from vitalward.wire.profiles import PROFILES, WITHOUT_CHANNELS
from vitalward_gateway.login import Login
from vitalward_gateway.sources.serial.lines import COUNTER, SKIPPED
from vitalward_gateway.spool import DEFAULT_MAX_BYTES

MIB = 2**20
_PREAMBLE = "# The Vitalward gateway's configuration. It holds the gateway's password: keep it private.\n"


def default_config_path() -> Path:
    return user_config_path("vitalward-gateway") / "gateway.toml"


def default_spool_folder(gateway_id: object) -> Path:
    return user_state_path("vitalward-gateway") / str(gateway_id)


class _Table(BaseModel):
    """A misspelt key is refused: ignoring it could leave a sensor unread."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Gateway(_Table):
    id: UUID
    name: str
    server: str
    ca_file: Path | None = None
    spool: Path | None = None
    spool_mib: float = Field(DEFAULT_MAX_BYTES / MIB, gt=0, allow_inf_nan=False)
    memory_mib: float = Field(32, gt=0, allow_inf_nan=False)

    @field_validator("ca_file", "spool")
    @classmethod
    def _from_the_files_folder(cls, path: Path, info: ValidationInfo) -> Path:
        return Path(info.context or "") / path.expanduser()


class Broker(_Table):
    host: str
    port: int = Field(ge=1, le=65535)
    tls: bool
    username: str
    password: str = Field(repr=False)
    ca_certificate: str | None = None


class Device(_Table):
    id: UUID
    profile: str
    channels: tuple[str, ...] = ()
    bluetooth: str | None = None
    serial: str | None = None
    baud: int = Field(115_200, gt=0, le=20_000_000)
    rate_hz: Annotated[float, Field(ge=0.01, le=MAX_RATE_HZ)] | None = None
    columns: tuple[str, ...] | None = None
    units: dict[str, Annotated[str, Field(max_length=MAX_NAME_LENGTH)]] = {}

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def label(self) -> str:
        return f"{self.profile} {str(self.id)[:4]}"

    @property
    def line_columns(self) -> tuple[str, ...]:
        return self.columns or self.channels

    @property
    def line_rate_hz(self) -> float:
        return self.rate_hz or max(spec.usual_rate_hz for spec in PROFILES[self.profile].values())

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.profile in WITHOUT_CHANNELS and not self.serial:
            return self
        if self.bluetooth and self.serial:
            raise ValueError("it has both bluetooth and serial: remove one")
        if not self.channels:
            raise ValueError("it needs its channels")
        if self.serial and not self.rate_hz and self.profile not in PROFILES:
            raise ValueError("it needs rate_hz, the number of lines a second")
        named = [name for name in self.line_columns if name not in (COUNTER, SKIPPED)]
        if not named or len(set(named)) < len(named) or not set(named) <= set(self.channels):
            raise ValueError(f"columns must name some of {', '.join(self.channels)}, each once")
        if not self.units.keys() <= set(self.channels):
            raise ValueError(f"units must name some of {', '.join(self.channels)}")
        if COUNTER in self.line_columns[1:]:
            raise ValueError(f"{COUNTER} must be the first of the columns")
        return self


class Config(_Table):
    gateway: Gateway
    broker: Broker
    devices: tuple[Device, ...] = Field((), max_length=MAX_DEVICES)

    @property
    def login(self) -> Login:
        return Login(str(self.gateway.id), **self.broker.model_dump(), ca_file=self.gateway.ca_file)

    @property
    def spool_folder(self) -> Path:
        return self.gateway.spool or default_spool_folder(self.gateway.id)

    @model_validator(mode="after")
    def _nothing_twice(self) -> Self:
        links = (link for device in self.devices for link in (device.id, device.bluetooth, device.serial) if link)
        names = [str(link).lower() for link in links]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two devices have {twice[0]}")
        return self


def read_config(path: Path) -> Config:
    if not path.exists():
        raise ValueError(f"this computer is not paired yet, as there is no {path}: run `vitalward-gateway pair`")
    return check_config(_document(path), path)


def check_config(document: tomlkit.TOMLDocument, path: Path) -> Config:
    try:
        return Config.model_validate(document.unwrap(), context=path.absolute().parent)
    except ValidationError as error:
        fault = error.errors()[0]
        what = "there is no such setting" if fault["type"] == "extra_forbidden" else fault["msg"]
        raise ValueError(": ".join([str(path), *_place(fault["loc"]), what.removeprefix("Value error, ")])) from None


@contextmanager
def editing(path: Path) -> Iterator[tomlkit.TOMLDocument]:
    """The file is replaced whole or not at all. That it can be written is known before the edit starts."""
    document = _document(path) if path.exists() else tomlkit.parse(_PREAMBLE)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")  # mode 0600
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            yield document
            file.write(tomlkit.dumps(document))
            file.flush()
            os.fsync(file.fileno())
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _document(path: Path) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(path.read_text("utf-8-sig"))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (TOMLKitError, UnicodeError) as error:
        raise ValueError(f"{path} has a mistake: {error}") from None


def _place(location: Sequence[int | str]) -> list[str]:
    words = " ".join(f"number {step + 1}" if isinstance(step, int) else step for step in location)
    return [words.replace("devices number", "device number")] if words else []
