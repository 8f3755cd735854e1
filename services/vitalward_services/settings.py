"""Configuration, from `VITALWARD_*` variables or from files of those names in `VITALWARD_SECRETS_DIR`."""

import os
import re
from email.utils import parseaddr
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, HttpUrl, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "VITALWARD_"
MAIL_ADDRESS = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~.-]{1,64}@[A-Za-z0-9.-]{1,189}"
# Strict, because it goes into the phone page's Content-Security-Policy.
_WEBSOCKET_URL = re.compile(r"wss?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d{1,5})?(/[\w./-]*)?", re.ASCII | re.IGNORECASE)


class SetupError(Exception):
    """Something that the operator must put right. The message says what."""


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True)

    database_url: SecretStr | None = None
    task_broker_url: SecretStr | None = None
    mqtt_url: SecretStr | None = None
    mqtt_ca_file: Path | None = None
    mqtt_broker: Literal["mosquitto", "embedded"] = "mosquitto"
    secret_key: SecretStr | None = Field(None, min_length=32)

    # The broker as gateways reach it, where that differs from `mqtt_url`.
    mqtt_public_host: str | None = None
    mqtt_public_port: int | None = Field(None, ge=1, le=65535)
    mqtt_public_tls: bool | None = None
    mqtt_public_ca_certificate: str | None = None  # in PEM, if its authority is not a public one
    mqtt_websocket_url: str | None = None  # as phones reach it; without one, no phone can be a gateway

    api_host: str = "127.0.0.1"
    api_port: int = Field(8000, ge=0, le=65535)
    embedded_mqtt_host: str = "127.0.0.1"
    embedded_mqtt_port: int = Field(1883, ge=0, le=65535)
    embedded_websocket_port: int = Field(8083, ge=0, le=65535)
    batch_niceness: int = Field(15, ge=0, le=19)  # under `vitalward up`: alarms come first

    webhook_allow_hosts: str = ""  # push services pass the same guard

    public_url: str | None = None  # the ward as its staff reach it, for links in messages and for signing in
    smtp_url: SecretStr | None = None
    mail_from: str | None = None
    emergency_number: str | None = Field(None, pattern=r"^\+?[0-9][0-9 -]{0,30}$")

    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_scopes: str = "openid profile email"
    oidc_role_claim: str = "groups"
    oidc_team_claim: str = "groups"
    oidc_admins: str = "vitalward-admin"  # the values of the role's claim, with commas between them
    oidc_clinicians: str = "vitalward-clinician"
    oidc_readers: str = "vitalward-read-only"

    gateway_messages_per_s: float = Field(1000, ge=1)  # more wait their turn

    keep_samples_days: int | None = Field(None, ge=2, le=36_500)  # None: for ever
    keep_vitals_days: int | None = Field(None, ge=2, le=36_500)
    keep_audit_days: int | None = Field(None, ge=2, le=36_500)
    keep_deliveries_days: int | None = Field(None, ge=2, le=36_500)

    signal_lost_after_s: float = Field(15, gt=0)
    gateway_offline_after_s: float = Field(60, gt=0)
    analysis_stalled_after_s: float = Field(15, gt=0)

    escalate_high_after_s: float = Field(120, gt=0)
    escalate_medium_after_s: float = Field(900, gt=0)
    recheck_cleared_after_s: float = Field(300, gt=0)

    session_hours: float = Field(12, gt=0, le=24 * 30)
    trusted_proxies: str = "127.0.0.1"  # whose X-Forwarded-For and X-Forwarded-Proto are believed

    caller_requests_per_minute: int = Field(20_000, ge=1)
    anonymous_requests_per_minute: int = Field(6_000, ge=1)

    metrics_token: SecretStr | None = Field(None, min_length=32)
    heartbeat_url: SecretStr | None = None
    heartbeat_every_s: float = Field(60, gt=0)

    @field_validator("mqtt_websocket_url")
    @classmethod
    def _is_websocket_url(cls, url: str | None) -> str | None:
        if url is not None and not _WEBSOCKET_URL.fullmatch(url):
            raise ValueError("it must look like wss://ward.example.org/mqtt, with no login and no query")
        return url

    @field_validator("heartbeat_url")
    @classmethod
    def _is_web_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            try:
                HttpUrl(url.get_secret_value())
            except ValueError:
                raise ValueError("it must look like https://watcher.example.org/ping/...") from None
        return url

    @field_validator("public_url", "oidc_issuer")
    @classmethod
    def _is_plain_url(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
            raise ValueError("it must look like https://ward.example.org")
        return url

    @field_validator("smtp_url")
    @classmethod
    def _is_smtp_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not re.fullmatch(r"smtps?://([^/@]+@)?([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?/?", url.get_secret_value()):
            raise ValueError("it must look like smtp://user:password@mail.example.org:587, or smtps://...")
        return url

    @field_validator("mail_from")
    @classmethod
    def _is_sender(cls, sender: str | None) -> str | None:
        if sender is not None and not (sender.isprintable() and re.fullmatch(MAIL_ADDRESS, parseaddr(sender)[1])):
            raise ValueError("it must look like ward@example.org, or Ward <ward@example.org>")
        return sender

    @model_validator(mode="after")
    def _has_both_of_each_pair(self) -> Self:
        for one, other in (("smtp_url", "mail_from"), ("oidc_issuer", "oidc_client_id")):
            if getattr(self, one) and not getattr(self, other):
                raise SetupError(f"{PREFIX}{one.upper()} is set, so {PREFIX}{other.upper()} must be too")
        return self

    def secret(self, name: Literal["database_url", "task_broker_url", "mqtt_url", "secret_key"]) -> str:
        value: SecretStr | None = getattr(self, name)
        if value is None:
            raise SetupError(f"{PREFIX}{name.upper()} is not set: set it, or run everything with `vitalward up`")
        return value.get_secret_value()

    def as_text(self) -> dict[str, str]:
        """What was set, secrets included, for handing to a child process."""
        values = self.model_dump(exclude_unset=True, exclude_none=True)
        return {name: v.get_secret_value() if isinstance(v, SecretStr) else str(v) for name, v in values.items()}


def load_settings() -> Settings:
    try:
        return Settings(_secrets_dir=os.environ.get(f"{PREFIX}SECRETS_DIR"))  # type: ignore[call-arg]
    except ValidationError as error:
        faults = (f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        raise SetupError("; ".join(faults)) from None
