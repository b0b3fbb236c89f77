"""Kinds of value that several tables of the configuration hold."""

import ipaddress
from datetime import date, datetime, time
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from nightflow.config.toml import did_you_mean

_MAX_NAME = 200


def parse_timezone(value: object) -> ZoneInfo:
    if isinstance(value, ZoneInfo):
        return value
    try:
        return ZoneInfo(str(value))
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(str(value), sorted(available_timezones()))
        hint = hint or '; use a name such as "Europe/Samara"'
        raise ValueError(f'"{value}" is not a time zone{hint}') from None


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_address(value: object) -> Address:
    if isinstance(value, Address):
        return value
    host, _, port = str(value).rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'"{value}" is not HOST:PORT, such as "127.0.0.1:8000"')
    return Address(host.strip("[]"), int(port))


def _check_name(name: str) -> str:
    if not name.strip() or len(name) > _MAX_NAME or not name.replace("\xa0", " ").isprintable():
        raise ValueError(f"a name has 1 to {_MAX_NAME} printable characters")
    return name


def _from_date(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError("should be a date and time, such as 2025-03-01T09:30:00")
    return datetime.combine(value, time()) if type(value) is date else value


def seconds(moment: datetime, timezone: ZoneInfo) -> float:
    """Seconds since 1970 of a time that, without an offset, is on the local clock."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone)).timestamp()


Timezone = Annotated[ZoneInfo, PlainValidator(parse_timezone)]
Listen = Annotated[Address, PlainValidator(parse_address)]
Name = Annotated[str, AfterValidator(_check_name)]
Moment = Annotated[datetime, BeforeValidator(_from_date)]
