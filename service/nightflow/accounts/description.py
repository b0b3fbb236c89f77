"""The description of a network and a period. docs/accounts.md is the reference for its keys."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nightflow.accounts import items
from nightflow.accounts.items import Amount, Count, Head, Name, Percent, Rows, Share, Size, Table

_LONGEST_DAYS = 3660
_Day = Annotated[date, Field(ge=date(1971, 1, 1), le=date(2200, 1, 1))]


class Supplied(Table):
    volume_m3: Size | None = None
    zone: Name | None = None
    min_coverage_percent: Percent = 90

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.volume_m3 is None) == (self.zone is None):
            raise ValueError("give either volume_m3, or the zone whose stored series holds it")
        return self


class Delivered(Table):
    metered_m3: Amount | None = None
    unmetered_m3: Amount | None = None  # with a zone: the part of its bills that no meter counted
    zone: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.zone is not None and self.metered_m3 is not None:
            raise ValueError("give either metered_m3, or the zone whose stored bills hold it")
        return self


class Night(Table):
    leak_m3: Amount | None = None
    error_percent: Percent = 30
    zone: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.leak_m3 is None) == (self.zone is None):
            raise ValueError("give either leak_m3, or the zone whose stored estimates hold it")
        return self


class Errors(Table):
    """Half-widths of 95% bounds."""

    supplied_percent: Percent = 2
    metered_percent: Percent = 2
    unmetered_percent: Percent = 20
    estimates_percent: Percent = 30
    uarl_percent: Percent = 10


class Assets(Table):
    """What both a network and a treatment plant lose water from."""

    pipes: Rows[items.Pipe] | None = None
    tanks: Rows[items.Tank] | None = None
    valves: Count | None = None


class Network(Assets):
    repairs: Rows[items.Repair] | None = None
    mean_head_m: Head | None = None
    mains_km: Size | None = None
    connections: Count | None = None
    private_pipe_km: Amount | None = None
    standpipes: Count | None = None
    hydrants: Count | None = None


class Upkeep(Table):
    """What transport and production have in common."""

    flushing: Rows[items.Flushing] | None = None
    emptying: Rows[items.Emptying] | None = None
    domestic: Rows[items.Fixture] | None = None
    valve_share: Share = 0.02
    valve_flow_m3_day: Amount = 4.3
    valve_seals_m3: Amount | None = None
    natural_loss_m3: Amount | None = None


class Transport(Upkeep):
    disinfection: Rows[items.Disinfection] | None = None
    tank_cleaning: Rows[items.TankCleaning] | None = None
    fires: Rows[items.Fire] | None = None
    hydrant_tests: Rows[items.HydrantTest] | None = None
    sampling: Rows[items.Sampling] | None = None
    pump_stations_m3: Amount | None = None
    sewerage_m3: Amount | None = None
    treatment_m3: Amount | None = None
    metering_error_m3: Amount | None = None
    thawing_m3: Amount | None = None
    standpipe_share: Share | None = None
    bursts_m3: Amount | None = None
    running_standpipes_m3: Amount | None = None
    standpipe_switching_m3: Amount | None = None
    unregistered_m3: Amount | None = None


class Production(Upkeep, Assets):
    raw_m3: Size
    mixers: Rows[items.MixerWash] | None = None
    settlers: Rows[items.SettlerWash] | None = None
    filters: Rows[items.FilterWash] | None = None
    tank_washing: Rows[items.TankWash] | None = None
    disinfection: Rows[items.PlantDisinfection] | None = None
    tank_leaks: Rows[items.TankLeak] | None = None
    reagents_m3: Amount | None = None
    pumps_m3: Amount | None = None
    sampling_m3: Amount | None = None
    equipment_m3: Amount | None = None


class Belarus(Table):
    category: Literal[1, 2, 3]
    repair_count: Count | None = None
    mean_opening_cm2: Size | None = None
    difficult_ground: bool = False
    mean_age_years: Amount | None = None
    standpipe_repairs: Count | None = None
    ageing_factor: Size | None = None
    home_meters: Rows[items.Meters] | None = None
    organisation_meters: Rows[items.Meters] | None = None
    fire_count: Count | None = None
    fire_flow_l_s: Amount | None = None
    drills: Count | None = None
    drill_m3: Amount | None = None
    under_registered_m3: Amount | None = None
    accidents_m3: Amount | None = None
    fire_m3: Amount | None = None
    flushing_m3: Amount | None = None
    commissioning_m3: Amount | None = None


class Iwa(Table):
    unbilled_metered_m3: Amount | None = None
    unbilled_unmetered_m3: Amount | None = None
    unauthorised_m3: Amount | None = None
    meter_inaccuracy_m3: Amount | None = None
    data_errors_m3: Amount | None = None
    pressurised_hours: Annotated[float, Field(ge=0.1, le=24, strict=True)] = 24
    high_income: bool = False


class Description(Table):
    name: Name = ""
    first: _Day = Field(alias="from")
    last: _Day = Field(alias="to")
    supplied: Supplied
    delivered: Delivered
    network: Network = Network()
    night: Night | None = None
    errors: Errors = Errors()
    transport: Transport | None = None
    production: Production | None = None
    belarus: Belarus | None = None
    iwa: Iwa | None = None

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def night_zone(self) -> str | None:
        return self.night.zone if self.night else self.supplied.zone

    @model_validator(mode="after")
    def _makes_an_account(self) -> Self:
        if self.days < 1:
            raise ValueError(f"the period ends ({self.last}) before it starts ({self.first})")
        if self.days > _LONGEST_DAYS:
            raise ValueError("the period is longer than ten years")
        if not (self.transport or self.production or self.belarus or self.iwa):
            raise ValueError(
                "no account is asked for; add [transport], [production], [belarus] or [iwa]"
            )
        if self.belarus and self.days not in (365, 366):
            raise ValueError(
                f"the [belarus] norm is for a year, but the period has {self.days} days"
            )
        return self
