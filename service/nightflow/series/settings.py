"""Configuration that turns readings into hours."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from nightflow.series.calendar import DAY_S
from nightflow.series.units import parse_unit, unit_factor
from nightflow_drivers.settings import Settings

Kind = Literal["counter", "volume", "flow", "pressure", "level"]

DEFAULT_HOLD_S = 3600

_ONLY_FOR = {
    "modulus": ("counter",),
    "max_flow_m3h": ("counter", "volume", "flow"),
    "interval_s": ("volume",),
}


class ChannelSeries(Settings):
    """The keys of `[channels.NAME]` that say what its numbers mean."""

    kind: Kind
    """What a reading is: a running total, the volume of its row, a flow, a pressure or a level."""
    unit: str
    """The unit of raw value × `scale` + `offset`."""
    scale: float = Field(1, ge=-1e12, le=1e12)
    """Multiplies the raw value. Not 0, and positive for a counter."""
    offset: float = Field(0, ge=-1e12, le=1e12)
    """Added after `scale`, in `unit`. It has no effect on a counter."""
    modulus: float | None = Field(None, gt=1, le=2.0**64)
    """Counter: the raw count at which it wraps. Inferred if not set."""
    max_flow_m3h: float | None = Field(None, gt=0, le=1e9)
    """What the meter can pass. Flow above 1.25 times this is left out."""
    on_change: bool | None = None
    """The source sends only changes, so silence is no gap. Unset: as its protocol says."""
    hold_s: float = Field(DEFAULT_HOLD_S, gt=0, le=DAY_S)
    """Flow, pressure, or any kind with `on_change`: the longest that a value holds."""
    max_gap_s: float = Field(5400, gt=0, le=DAY_S)
    """Counter, level or volume: the longest interval that counts as measured."""
    interval_s: float | None = Field(None, gt=0, le=31 * DAY_S)
    """Volume: the time that a row covers. Inferred if not set."""
    stamps: Literal["start", "end"] = "start"
    """Volume, flow or pressure: whether a row's time is the start or the end of its interval."""

    @field_validator("unit")
    @classmethod
    def _unit_suits_kind(cls, unit: str, info: ValidationInfo) -> str:
        if "kind" in info.data:
            unit_factor(info.data["kind"], unit)
        else:
            parse_unit(unit)
        return unit

    @field_validator("scale")
    @classmethod
    def _scale_keeps_the_value(cls, scale: float, info: ValidationInfo) -> float:
        if abs(scale) < 1e-12:
            raise ValueError("a scale of 0 would turn every reading into 0")
        if scale < 0 and info.data.get("kind") == "counter":
            raise ValueError("a counter's scale must be positive; list it under outflow instead")
        return scale

    @field_validator(*_ONLY_FOR)
    @classmethod
    def _key_suits_kind(cls, value: float | None, info: ValidationInfo) -> float | None:
        kinds = _ONLY_FOR[str(info.field_name)]
        if value is not None and (kind := info.data.get("kind", kinds[0])) not in kinds:
            raise ValueError(f"only a {' or '.join(kinds)} can have this, and this is a {kind}")
        return value

    @field_validator("stamps")
    @classmethod
    def _states_have_no_span(cls, stamps: str, info: ValidationInfo) -> str:
        if stamps == "end" and (kind := info.data.get("kind")) in ("counter", "level"):
            raise ValueError(f"a {kind} is the state at its stamp, so it has no end")
        return stamps

    @model_validator(mode="after")
    def _changes_hold_forwards(self) -> Self:
        if self.on_change and self.stamps == "end" and self.kind != "volume":
            raise ValueError('a value sent on change holds from its stamp: remove stamps = "end"')
        return self


class Tank(Settings):
    """A tank inside a zone."""

    level: str
    """The channel of the tank's level."""
    area_m2: float = Field(gt=0, le=1e8)
    """The area of the water's surface."""


class ZoneSeries(Settings):
    """The keys of `[zones.NAME]` that say which channels make it up."""

    inflow: tuple[str, ...]
    """The channels of the meters that feed the zone."""
    outflow: tuple[str, ...] = ()
    """The channels of the meters that take water out of it."""
    tanks: tuple[Tank, ...] = ()
    """The tanks inside the zone."""
    pressure: str | None = None
    """The pressure channel. Without one, the pressure is taken as constant."""

    @property
    def channels(self) -> tuple[str, ...]:
        levels = (tank.level for tank in self.tanks)
        return (*self.inflow, *self.outflow, *levels, *([self.pressure] if self.pressure else []))

    @field_validator("inflow")
    @classmethod
    def _has_an_inflow(cls, inflow: tuple[str, ...]) -> tuple[str, ...]:
        if not inflow:
            raise ValueError("a zone needs at least one inflow channel")
        return inflow

    @model_validator(mode="after")
    def _no_channel_twice(self) -> Self:
        channels = self.channels
        for name in channels:
            if channels.count(name) > 1:
                raise ValueError(f'the channel "{name}" is listed twice in this zone')
        return self
