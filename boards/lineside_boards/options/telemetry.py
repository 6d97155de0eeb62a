"""The `[telemetry]` table of a board file. The console reaches its broker by the same keys."""

import ipaddress
import re
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from lineside_boards.reading.endpoint import endpoint
from lineside_boards.reading.errors import quoted
from lineside_firmware.runtime import Params

MAX_NAME = 100

_URL = re.compile(
    r"(?:(mqtts?)://)?(?:\[([0-9a-f:.]+)\]|((?:[\w-]{1,63}\.){0,20}[\w-]{1,63}))(?::([0-9]{1,5}))?/?",
    re.ASCII | re.IGNORECASE,
)


class Address(NamedTuple):
    host: str
    port: int
    is_tls: bool

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'s' * self.is_tls}://{host}:{self.port}"


def parse_broker(url: str) -> Address:
    if "@" in url:
        raise ValueError("a broker's URL holds no login, since anyone may read it; give a password file")
    found = _URL.fullmatch(url.strip())
    if not found or not 0 < int(found[4] or 1) < 65_536:
        raise ValueError(f"found {quoted(url)}; allowed: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    is_tls = (found[1] or "").lower() == "mqtts"
    return Address(found[2] or found[3], int(found[4] or (8883 if is_tls else 1883)), is_tls)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_label(text: str) -> str:
    if not (0 < len(text) <= MAX_NAME and text.isprintable() and text == text.strip()):
        allowed = f"up to {MAX_NAME} characters on one line, with no space at either end"
        raise ValueError(f"found {quoted(text)}; allowed: {allowed}")
    return text


Label = Annotated[str, AfterValidator(check_label)]


class BrokerOptions(Params):
    """Secrets are in files, since the maintenance service shows the board file to anyone."""

    broker: str | None = None
    """The MQTT broker, as `mqtt://HOST:1883`, or as `mqtts://HOST:8883` for TLS."""
    prefix: str = "lineside"
    """The start of each topic."""
    ca_file: str | None = None
    """The authority that must have signed the broker's certificate. Without it, the system's authorities are
    trusted. The broker's name or address is checked too.
    """
    cert_file: str | None = None
    """A certificate, in PEM, to show to the broker."""
    key_file: str | None = None
    """The private key of that certificate, in PEM."""
    username: Label | None = None
    """The name with which to log in to the broker."""
    password_file: str | None = None
    """A file that holds the password. Spaces around the password are dropped. A password needs TLS, except on
    loopback.
    """

    @property
    def address(self) -> Address:
        return parse_broker(self.broker or "")

    @field_validator("broker")
    @classmethod
    def _is_a_url(cls, url: str) -> str:
        parse_broker(url)
        return url

    @field_validator("prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        if len(prefix) > MAX_NAME or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", prefix, re.ASCII):
            allowed = "letters, digits, dots and hyphens, with a slash between levels"
            raise ValueError(f"found {quoted(prefix)}; allowed: {allowed}")
        return prefix

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("a password file needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("a key file needs its certificate's file")
        if self.broker is not None and not self.address.is_tls:
            if self.ca_file or self.cert_file:
                raise ValueError("certificates need TLS; begin the broker's URL with mqtts://")
            if self.password_file and not is_loopback(self.address.host):
                raise ValueError("the password would cross the network in clear; use mqtts://")
        return self


class TelemetryOptions(BrokerOptions):
    name: Label | None = None
    """The board's name: any one line of up to 100 characters. Without it, the name is the board's type and
    serial number. Two boards with the same name keep disconnecting each other.
    """
    place: Label | None = None
    """Where the console draws the board. Each view has its own form of place."""
    every_s: float = Field(default=1, ge=0.2, le=60)
    """The time between two messages of the board's state."""
    queue_events: int = Field(default=1000, ge=10, le=20_000)
    """How many events the board keeps for the broker."""
    metrics: str | None = None
    """The address and port on which the board serves Prometheus, such as `127.0.0.1:9464`."""

    @field_validator("metrics")
    @classmethod
    def _is_an_endpoint(cls, text: str) -> str:
        endpoint(text)
        return text

    def packages(self) -> set[str]:
        """Those that these settings need."""
        needs = {"paho-mqtt": self.broker, "prometheus-client": self.metrics}
        return {package for package, setting in needs.items() if setting is not None}


PACKAGES = {"paho-mqtt", "prometheus-client"}
