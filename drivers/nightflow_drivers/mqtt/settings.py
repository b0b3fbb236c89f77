"""Configuration of brokers and of the values read from them."""

import re
from typing import Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, field_validator, model_validator

from nightflow_drivers.errors import InputError
from nightflow_drivers.mqtt.paths import compile_path
from nightflow_drivers.settings import LocalPath, Secret, Settings

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_SPARKPLUG_TOPIC = re.compile(r"spBv1\.0/[^/#]+/(\+|[ND](DATA|BIRTH))/[^/#]+(/[^/#]+)?")

Preset = Literal[
    "chirpstack", "things-stack", "tasmota", "wmbusmeters", "wirenboard", "waterius", "sparkplug"
]


class Address(NamedTuple):
    """Where a broker is. Holds no secret."""

    host: str
    port: int
    tls: bool
    websocket_path: str | None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _address(url: str) -> Address:
    try:
        parts = urlsplit(url)
        port, host = parts.port, parts.hostname or ""
        host.encode("idna")
    except ValueError:  # its text may quote a password
        raise ValueError(
            "the host or port cannot be read; a password with signs in it goes in `password`"
        ) from None
    if parts.scheme not in _PORTS or not host or port == 0:
        raise ValueError("write mqtt://HOST:PORT, or mqtts:// for TLS, or ws:// or wss://")
    path = None
    if parts.scheme.startswith("ws"):
        path = (parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else "")
    elif parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("nothing may follow the port; a topic goes in the channel's `mqtt` table")
    return Address(host, port or _PORTS[parts.scheme], parts.scheme in ("mqtts", "wss"), path)


class Broker(Settings):
    """`[brokers.NAME]`."""

    url: Secret
    """`mqtt://HOST:1883`, `mqtts://` for TLS, `ws://` or `wss://`. May hold `USER:PASSWORD@`."""
    username: str | None = None
    """The user's name, if it is not in `url`."""
    password: Secret | None = None
    """The password, if it is not in `url`."""
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    """The MQTT version. `auto` tries 5 at each connection, then 3.1.1."""
    client_id: str | None = Field(None, min_length=1, max_length=256)
    """Names the session; unique on the broker. By default the service makes a stable one."""
    keepalive_s: int = Field(30, ge=1, le=65535)
    """A silent connection is dropped after twice this time."""
    session_expiry_s: int = Field(30 * 86400, ge=0, le=2**32 - 1)
    """How long an MQTT 5 broker keeps the session. 0 keeps none, under either version."""
    ca_file: LocalPath | None = None
    """PEM certificates to trust, in place of the system's."""
    cert_file: LocalPath | None = None
    """A PEM client certificate, read again at each connection."""
    key_file: LocalPath | None = None
    """The client certificate's private key, if it is not in `cert_file`."""
    key_password: Secret | None = None
    """The password of the private key."""
    verify_hostname: bool = True
    """`false` accepts a trusted certificate issued to another host name."""
    sparkplug_rebirth: bool = True
    """Whether to send rebirth requests to Sparkplug edge nodes."""

    @property
    def address(self) -> Address:
        return _address(self.url.get_secret_value())

    @property
    def credentials(self) -> tuple[str | None, str | None]:
        """The user's name and password, from their own keys or else from the URL."""
        parts = urlsplit(self.url.get_secret_value())
        username = self.username or (unquote(parts.username) if parts.username else None)
        if self.password is not None:
            return username, self.password.get_secret_value()
        return username, unquote(parts.password) if parts.password else None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        _address(url.get_secret_value())
        return url

    @field_validator("protocol", mode="before")
    @classmethod
    def _number_as_text(cls, value: object) -> object:
        return "5" if value in (5, "5.0") else value

    @field_validator("ca_file", "cert_file", "key_file")
    @classmethod
    def _check_file(cls, path: LocalPath | None) -> LocalPath | None:
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        return path

    @model_validator(mode="after")
    def _check(self) -> Self:
        username, password = self.credentials
        if password is not None and username is None:
            raise ValueError("a password needs a username")
        if (self.ca_file or self.cert_file) and not self.address.tls:
            raise ValueError("certificates are given, but the url is not mqtts:// or wss://")
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("key_file and key_password need cert_file")
        return self


class MqttSource(Settings):
    """A channel's `mqtt` table."""

    broker: str
    """A name from `[brokers]`."""
    topic: str
    """May hold `+` and `#`. Every matching message feeds this channel."""
    preset: Preset | None = None
    """A known device or server; fills in the keys that are left out."""
    value: str | None = None
    """Path to the value in a JSON payload. Without it, the payload is a bare number."""
    time: str | None = None
    """Path to the device's time. Without it, a reading gets its arrival time."""
    time_format: str | None = None
    """A `strptime` pattern, for times that are neither ISO 8601 nor an epoch count."""
    timezone: ZoneInfo | None = None
    """The time zone of times that have no offset, a name or "UTC+1". By default the channel's."""
    step_s: float | None = Field(None, ge=-31 * 86400, le=31 * 86400)
    """For a list of values under one time: from each to the next. Negative if newest first."""
    time_of: Literal["first", "last"] = "first"
    """With `step_s`: which item of the list `time` belongs to."""
    frame: str | None = None
    """Path to a message counter; a repeated frame counts once."""
    each: str | None = None
    """Path to a list of readings; the other paths then start at each item."""
    match: dict[str, str | int | bool] = Field(default_factory=dict)
    """Paths and the values they must have. Other messages or items are ignored."""
    status_topic: str | None = None
    """The topic of the device's last will. `offline`, `0` or `false` there ends its value."""

    @property
    def is_sparkplug(self) -> bool:
        return self.preset == "sparkplug" or self.topic.startswith("spBv1.0/")

    @field_validator("timezone", mode="before")
    @classmethod
    def _name_or_offset(cls, timezone: object) -> object:
        from nightflow_drivers.files.options import parse_timezone

        try:
            return parse_timezone(timezone) if isinstance(timezone, str) else timezone
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("topic", "status_topic")
    @classmethod
    def _check_topic(cls, topic: str | None) -> str | None:
        if topic is None:
            return None
        if topic.startswith("$share/"):
            raise ValueError("a shared subscription would give this channel only some readings")
        levels = topic.split("/")
        if not topic or not topic.isprintable() or len(topic.encode()) > 65_000:
            raise ValueError("a topic is printable text, and not empty")
        if any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
            raise ValueError("+ and # each stand for a whole level, as in plant/+/flow")
        if "#" in levels[:-1]:
            raise ValueError("# may only be the last level")
        return topic

    @field_validator("time_format")
    @classmethod
    def _check_format(cls, text: str | None) -> str | None:
        if text is not None and not ("%d" in text and re.search("%[yY]", text)):
            raise ValueError('write the whole date and time, as in "%d.%m.%Y %H:%M:%S"')
        return text

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_sparkplug:
            if not _SPARKPLUG_TOPIC.fullmatch(self.topic):
                raise ValueError("a Sparkplug topic is spBv1.0/GROUP/+/NODE, or that and /DEVICE")
            if not self.value:
                raise ValueError("give the metric's name as `value`")
            of_json = self.time, self.time_format, self.frame, self.each, self.match, self.step_s
            if any(of_json):
                raise ValueError("a Sparkplug metric takes only `topic` and `value`")
            return self
        for path in (self.value, self.time, self.frame, self.each, *self.match):
            if path is not None:
                compile_path(path)
        has_value = self.value or self.preset in ("tasmota", "wmbusmeters", "waterius")
        has_time = self.time or self.preset not in (None, "wirenboard", "waterius")
        if not has_value and (has_time or self.frame or self.each or self.match):
            raise ValueError("give `value`, the path to the number in the JSON payload")
        if not has_time and (self.each or self.time_format):
            raise ValueError("`each` and `time_format` need `time`, the path to a reading's time")
        if self.step_s is not None and not (has_time and abs(self.step_s) >= 1):
            raise ValueError("`step_s` is 1 or more, or -1 or less, and needs `time`")
        return self
