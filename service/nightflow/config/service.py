"""The tables that set up the service itself."""

import re
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from nightflow.config.values import Address, Listen
from nightflow_drivers.settings import LocalPath, Secret, Settings

_STRAY_AT = re.compile(r"[^@/]*[@/][^?]*@")


class Database(Settings):
    """`[database]`."""

    url: Secret | None = None
    """`postgresql://...`; in its password write `@` as `%40`, `/` as `%2F`. Unset: embedded."""
    keep_readings_days: int = Field(0, ge=0, le=36500)
    """How long raw readings are kept: at least 7, or 0 for ever. Hours and days always stay."""
    keep_readings_mb: float = Field(0, ge=0)
    """The room for raw readings, or 0 for no limit. After a week's warning, the oldest go."""

    @field_validator("url")
    @classmethod
    def _is_postgresql(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgresql://", "postgres://")):
            raise ValueError('should start with "postgresql://"')
        # Part of such a password is taken for the host or port, and errors would quote it.
        if url and _STRAY_AT.match(url.get_secret_value().partition("://")[2]):
            raise ValueError('in a name or password, write "@" as %40 and "/" as %2F')
        return url

    @field_validator("keep_readings_days")
    @classmethod
    def _leaves_room_for_late_data(cls, days: int) -> int:
        if 0 < days < 7:
            raise ValueError("should be at least 7, or 0 to keep readings for ever")
        return days


class Spool(Settings):
    """`[spool]`."""

    max_mb: float = Field(256, ge=0.1)
    """The size limit. 50 channels polled every 10 s fill the default in about two weeks."""
    flush_s: float = Field(2, gt=0, le=600)
    """How long polled readings gather in memory. More means fewer writes to the SD card."""


class Http(Settings):
    """`[http]`."""

    listen: Listen = Address("127.0.0.1", 8000)
    """Address and port. Any other than loopback needs a token."""
    tls_cert: LocalPath | None = None
    """The server's certificate, a PEM file. Set it before tokens cross a network."""
    tls_key: LocalPath | None = None
    """The key of `tls_cert`, a PEM file."""
    tokens_file: LocalPath | None = None
    """Unset: `tokens.json` in `data_dir`. The workers of a centre can share one."""
    frame_ancestors: tuple[str, ...] = ()
    """Origins that may show the page in a frame, such as "http://scada.plant:8088"."""
    max_body_mb: float = Field(16, gt=0)
    """The largest request; the default holds about 200,000 readings. Over it: 413."""
    max_upload_mb: float = Field(32, gt=0)
    """The largest file that may be tried on the page. Over it: 413."""
    max_connections: int = Field(256, ge=1)
    """Open connections. Over it: 503. One that sends no request in 10 s is closed."""
    max_requests_per_s: float | None = Field(None, gt=0)
    """For each address, with bursts of 5 s; then 429. Unset: 200, and no limit on loopback."""

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("tls_cert and tls_key go together")
        return self
