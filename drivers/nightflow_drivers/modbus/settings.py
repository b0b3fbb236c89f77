"""Configuration of buses and of the values read from them."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from nightflow_drivers.modbus.profile import load_point
from nightflow_drivers.modbus.types import BIT_TABLES, MAX_REGISTERS, ORDERS, TYPES, type_name
from nightflow_drivers.modbus.url import parse_url
from nightflow_drivers.settings import Settings

_Address = Annotated[StrictInt, Field(ge=0, le=0xFFFF)]
_TypeName = Annotated[str, AfterValidator(type_name)]


class Bus(Settings):
    """`[buses.NAME]`."""

    url: str
    """`tcp://HOST:PORT`, `rtu+tcp://HOST:PORT` or `rtu:///dev/ttyUSB0?baud=9600`."""
    poll_s: float = Field(10, gt=0, le=86400)
    """Time from the start of one poll to the next."""
    timeout_s: float = Field(1, gt=0, le=120)
    """How long to wait for a connection or a reply."""
    max_backoff_s: float = Field(60, ge=0, le=86400)
    """The longest wait before a silent unit is tried again."""
    pause_s: float = Field(0, ge=0, le=60)
    """Quiet time between a reply and the next request."""
    connect_pause_s: float = Field(0, ge=0, le=60)
    """Quiet time after connecting."""
    keep_open: bool = True
    """`false` releases the connection or port between polls."""
    max_registers: int = Field(MAX_REGISTERS, ge=1, le=MAX_REGISTERS)
    """The most registers in one request."""
    max_gap: int = Field(8, ge=0, le=MAX_REGISTERS)
    """Unwanted registers that may be read to join two values in one request."""

    @field_validator("url")
    @classmethod
    def _known_form(cls, url: str) -> str:
        parse_url(url)
        return url


class Fraction(Settings):
    """The part after the point, where a device keeps it apart from the whole number."""

    type: _TypeName = "f32"
    """The fraction's number type."""
    address: _Address | None = None
    """Its address, if it does not follow the whole number."""
    divisor: float = Field(1, ge=1)
    """What it is divided by, such as 1000 for thousandths."""

    @model_validator(mode="after")
    def _has_divisor(self) -> Self:
        if self.divisor == 1 and not self.type.startswith("f"):
            raise ValueError(f"a {self.type} fraction needs a divisor, such as 1000")
        return self


class Linear(Settings):
    """A straight line through two points: `raw[0]` means `range[0]`, `raw[1]` means `range[1]`."""

    raw: tuple[float, float]
    """Two values of the register."""
    range: tuple[float, float]
    """What those two values mean."""

    @field_validator("raw", "range")
    @classmethod
    def _two_points(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if ends[0] == ends[1]:
            raise ValueError("the two ends must differ")
        return ends


class Loop(Linear):
    """A current loop: `raw` is what the register holds at 4 and at 20 mA."""

    raw: tuple[float, float] = (4, 20)
    """What the register holds at 4 and at 20 mA."""


class StatusBit(Settings):
    """A flag that marks a channel's readings as bad. `register` may stand for its place."""

    table: Literal["coil", "discrete", "input", "holding"] = "holding"
    """Coils, discrete inputs, or a table of registers."""
    address: _Address
    """Counted from 0."""
    bit: StrictInt | None = Field(None, ge=0, le=15)
    """Which bit of a register; 0 is the least significant."""
    bad_when: Literal[0, 1] = 1
    """The state that means bad."""
    unit_id: StrictInt | None = Field(None, ge=0, le=255)
    """Another device on the bus. Unset: the channel's."""
    label: str = Field("", max_length=80)
    """What it means, such as "empty pipe"."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, keys: Any) -> Any:
        return _without_register(keys) if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _names_one_bit(self) -> Self:
        if self.table in BIT_TABLES and self.bit is not None:
            raise ValueError("a coil or a discrete input is one bit; leave bit out")
        if self.table not in BIT_TABLES and self.bit is None:
            raise ValueError('say which bit of the register, or set table to "coil" or "discrete"')
        return self


class ModbusSource(Settings):
    """A channel's `modbus` table. `register = 40001` may stand for `table` and `address`."""

    bus: str
    """The name of a `[buses.NAME]` table."""
    unit_id: StrictInt = Field(1, ge=0, le=255)
    """The device's address on the bus."""
    table: Literal["input", "holding"] = "holding"
    """The register table."""
    address: _Address
    """The first register's address, counted from 0."""
    type: _TypeName = "u16"
    """The number type, such as `u16`, `s32`, `f32` or `bcd32`."""
    order: str = "ABCD"
    """Byte order: `ABCD`, `CDAB` (low word first), `BADC` or `DCBA`."""
    fraction: Fraction | None = None
    """A fractional part in other registers, which is added."""
    markers: tuple[int | float, ...] | None = None
    """The values that mean "no value"; by default those of the type."""
    linear: Linear | None = None
    """Scaling by a straight line through two points."""
    loop: Loop | None = None
    """Scaling of a 4–20 mA loop, with detection of sensor faults."""
    status: tuple[StatusBit, ...] = ()
    """Flags, any of which marks the value as bad."""
    profile: str | None = None
    """A built-in device profile, or a profile file's path, that gives the other keys."""
    point: str | None = None
    """Which of the profile's values to read."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, keys: Any, info: ValidationInfo) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = _without_register(keys)
        if isinstance(profile := keys.get("profile"), str):
            folder = (info.context or {}).get("folder", Path())
            return _without_register(load_point(profile, keys.get("point"), folder)) | keys
        if keys.get("point") is not None:
            raise ValueError("point names a value of a profile; set profile too")
        return keys

    @field_validator("status", mode="before")
    @classmethod
    def _one_or_several(cls, flags: object) -> object:
        return [flags] if isinstance(flags, dict) else flags

    @field_validator("order")
    @classmethod
    def _known_order(cls, text: str) -> str:
        if (order := text.strip().upper()) not in ORDERS:
            raise ValueError(f'"{text}" is not a byte order; use one of {", ".join(ORDERS)}')
        return order

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.linear and self.loop:
            raise ValueError("set linear or loop, not both")
        if self.span.stop > 0x10000:
            raise ValueError("the value runs past the last address, 65535")
        if len(self.span) > MAX_REGISTERS:
            raise ValueError(
                f"the number and its fraction must lie within {MAX_REGISTERS} registers, "
                "so that one request reads both"
            )
        words = TYPES[self.type].words
        if self.fraction and len(self.span) < words + TYPES[self.fraction.type].words:
            raise ValueError("the fraction overlaps the whole number")
        if not self.type.startswith("f"):
            lowest = -(2 ** (16 * words - 1)) if self.type.startswith("s") else 0
            for marker in self.markers or ():
                if marker % 1 or not lowest <= marker < 2 ** (16 * words):
                    raise ValueError(f"a {self.type} cannot hold the marker {marker}")
        return self

    @property
    def fraction_address(self) -> int:
        if self.fraction and self.fraction.address is not None:
            return self.fraction.address
        return self.address + TYPES[self.type].words

    @property
    def span(self) -> range:
        """The addresses that must be read in one request."""
        end = self.address + TYPES[self.type].words
        if not self.fraction:
            return range(self.address, end)
        fraction_end = self.fraction_address + TYPES[self.fraction.type].words
        return range(min(self.address, self.fraction_address), max(end, fraction_end))

    @property
    def modulus(self) -> int | None:
        """Where a counter of this type wraps, if the type says."""
        return None if self.linear or self.loop else TYPES[self.type].modulus

    def for_kind(self, kind: str) -> Self:
        """This source with the default markers of a channel's `kind`.

        A 16-bit counter passes through every value; a pressure of 0xFFFF is no pressure.
        """
        if self.markers is not None or self.type not in ("u16", "s16"):
            return self
        markers = () if kind == "counter" else TYPES[self.type].markers or (0xFFFF,)
        return self.model_copy(update={"markers": markers})


def _without_register(keys: dict[str, Any]) -> dict[str, Any]:
    """Turn a manual's five- or six-digit register number into a table and an address."""
    if "register" not in keys:
        return keys
    keys = dict(keys)
    digits = str(keys.pop("register"))
    if "address" in keys:
        raise ValueError("set register or address, not both")
    table = {"3": "input", "4": "holding"}.get(digits[:1])
    if not (
        table and digits.isdecimal() and len(digits) in (5, 6) and 0 < int(digits[1:]) <= 2**16
    ):
        raise ValueError(
            f"register {digits} is not a number like 30001 (input) or 40001 (holding); "
            "for a plain register number n, write address = n - 1"
        )
    if keys.setdefault("table", table) != table:
        raise ValueError(f"register {digits} is in the {table} table; leave table out")
    return keys | {"address": int(digits[1:]) - 1}
