"""Configuration of a pulse input on the gateway's own pins."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from nightflow_drivers.settings import Settings


class GpioSource(Settings):
    """A channel's `gpio` table. The defaults suit a contact between the pin and ground."""

    chip: str = Field("gpiochip0", min_length=1)
    """The GPIO chip: a name under `/dev`, or a path."""
    line: int | str
    """The line's number on its chip, such as 17, or its name, such as "GPIO17"."""
    bias: Literal["pull_up", "pull_down", "none", "as_is"] = "pull_up"
    """The pin's internal resistor."""
    active: Literal["low", "high"] = "low"
    """The level of the pin while the contact is closed."""
    debounce_ms: float = Field(10, ge=0, le=10_000)
    """A level that lasts less than this is contact bounce, and is ignored."""
    report_s: float = Field(10, ge=0.1, le=3600)
    """How often the count is reported as a reading."""

    @field_validator("line", mode="before")
    @classmethod
    def _number_or_name(cls, line: object) -> object:
        if (type(line) is int and 0 <= line <= 0xFFFF) or (isinstance(line, str) and line):
            return line
        raise ValueError('write the line\'s number on its chip, such as 17, or its name, "GPIO17"')

    @property
    def device(self) -> Path:
        return Path("/dev") / self.chip

    @property
    def link(self) -> str:
        return f"gpio.{self.device.name}"
