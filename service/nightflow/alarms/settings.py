"""Configuration of alarms."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from nightflow.alarms.types import Kind, Severity
from nightflow_drivers.settings import Settings

LEAK_FIGURES = ("leak_percent", "leak_m3", "best_leak_m3", "k_night", "night_flow_m3h")
_SWITCHED_BY_ZONE = {
    "leak_threshold",
    "leak_rise",
    "burst",
    "pressure_high",
    "pressure_low",
    "channel_silent",
    "channel_fault",
    "no_estimate",
    "meter_fault",
    "pressure_fault",
    "clock_shift",
}
_Level = Annotated[float, Field(ge=0, strict=True)]


class UpperLimit(Settings):
    """A number, which is the warning level, or a table of both levels."""

    _sign: ClassVar[int] = 1

    warning: _Level | None = None
    """The level that raises a warning."""
    critical: _Level | None = None
    """The level that raises a critical alarm."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: object) -> object:
        if isinstance(value, dict | cls):
            return value
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError("should be a number, or { warning = NUMBER, critical = NUMBER }")
        if not value >= 0:
            raise ValueError("should be at least 0")
        return {"warning": value}

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        warning, critical = self.warning, self.critical
        if warning is not None and critical is not None and self._sign * (critical - warning) <= 0:
            raise ValueError(f"critical should be {'above' if self._sign > 0 else 'below'} warning")
        return self

    @property
    def levels(self) -> list[tuple[Severity, float]]:
        """Those that are set, the graver first."""
        both: list[tuple[Severity, float | None]] = [
            ("critical", self.critical),
            ("warning", self.warning),
        ]
        return [(severity, level) for severity, level in both if level is not None]

    def passed(
        self, value: float, held: Severity | None = None, band: float = 0.0, share: float = 0.0
    ) -> tuple[Severity, float] | None:
        """The gravest level that `value` is beyond.

        A level that is `held` lets go only past its deadband: `band`, or `share` of the level.
        """
        for severity, level in self.levels:
            slack = band + share * level if held in (severity, "critical") else 0.0
            if self._sign * (value - level) > -slack:
                return severity, level
        return None


class LowerLimit(UpperLimit):
    _sign: ClassVar[int] = -1


class _Limits(Settings):
    """The keys that `[alarms]` sets for every zone, and a zone for itself."""

    leak_percent: UpperLimit = UpperLimit()
    """Upper limit on the plain formula's leak, in percent of the supply."""
    leak_m3: UpperLimit = UpperLimit()
    """Upper limit on the plain formula's leak, in m³ a day."""
    best_leak_m3: UpperLimit = UpperLimit()
    """Upper limit on the best estimate, in m³ a day. Prefer it in a calibrated zone."""
    k_night: UpperLimit = UpperLimit()
    """Upper limit on the night coefficient."""
    night_flow_m3h: UpperLimit = UpperLimit()
    """Upper limit on the mean flow of the night hours, in m³/h."""
    provisional: bool = False
    """Judge last night as soon as it ends, by every leak limit but `best_leak_m3`."""
    nights: int = Field(1, ge=1, le=60)
    """Days in a row that must pass a leak limit."""
    deadband_percent: float = Field(5, ge=0, le=50)
    """Of a leak limit: at 5, an alarm raised over 30 clears at 28.5."""
    head_high_m: UpperLimit = UpperLimit()
    """Upper limit on the zone's pressure channel, in metres of head."""
    head_low_m: LowerLimit = LowerLimit()
    """Lower limit on the zone's pressure channel, in metres of head."""
    head_deadband_m: float = Field(1, ge=0)
    """How far the head must come back inside its limit to clear the alarm."""
    head_delay_s: float = Field(60, ge=0, le=86400)
    """How long the head must stay past its limit; rides out pump starts."""
    no_estimate_days: int = Field(3, ge=1, le=60)
    """Days in a row without an estimate that raise `no_estimate`."""
    event_days: int = Field(30, ge=1, le=365)
    """Days after which an acknowledged leak rise or burst ends, if it never goes away."""
    critical: tuple[Kind, ...] = ("burst", "readings_dropped")
    """Which kinds without levels are critical. A failed database, spool or part always is."""
    off: tuple[Kind, ...] = ()
    """Kinds that are not raised. A channel's are off once they are off in all its zones."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if any(level >= 100 for _, level in self.leak_percent.levels):
            raise ValueError("leak_percent should be under 100")
        highs, lows = self.head_high_m.levels, self.head_low_m.levels
        if highs and lows and lows[-1][1] >= highs[-1][1]:
            raise ValueError("head_low_m should be below head_high_m")
        return self

    def severity(self, kind: Kind) -> Severity:
        """Of a kind that has no levels."""
        return "critical" if kind in self.critical else "warning"


class ZoneAlarms(_Limits):
    """A zone's `alarms` table."""

    @model_validator(mode="after")
    def _is_about_the_zone(self) -> Self:
        if others := sorted(set(self.off) - _SWITCHED_BY_ZONE):
            raise ValueError(f'"{others[0]}" is not a zone\'s alarm: switch it off in [alarms]')
        return self


class Alarms(_Limits):
    """`[alarms]`."""

    link_delay_s: float = Field(15, ge=0, le=86400)
    """How long a link must fail: at least 2.5 polls for a bus, 5 minutes for a notice target."""
    spool_percent: UpperLimit = UpperLimit(warning=50, critical=90)
    """Upper limit on the spool's size, in percent of `spool.max_mb`."""
    disk_free_mb: LowerLimit = LowerLimit(warning=500, critical=100)
    """Lower limit on the free space under `data_dir`."""
    repeat_s: float = Field(3600, ge=0)
    """Time between reminders of a critical alarm; 0 for none."""
    keep_days: int = Field(1830, ge=7, le=36500)
    """How long past alarms and the journal (at most 200,000 lines) are kept."""

    def for_zone(self, own: ZoneAlarms) -> "Alarms":
        """These settings, with a zone's own keys in place of theirs."""
        keys = {key: getattr(own, key) for key in own.model_fields_set}
        return self.model_copy(update=keys) if keys else self
