"""Configuration of the method."""

from datetime import date
from itertools import pairwise
from typing import Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from nightflow.method.daytypes import NO_COUNTRY
from nightflow.method.formulas import K_HOUSE, K_MIN
from nightflow_drivers.settings import Settings

MAX_SURVEY_DAYS = 366


class Survey(Settings):
    """A period, both dates included, whose mean leakage is known from other work."""

    model_config = ConfigDict(populate_by_name=True)

    first: date = Field(alias="from")
    """The first day of the survey."""
    last: date = Field(alias="to")
    """Its last day."""
    leak_m3h: float = Field(ge=0)
    """The mean leak over those days."""
    doubt_m3h: float | None = Field(None, ge=0)
    """The uncertainty of that leak, ± at 90%. By default 5% of it."""

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"the survey ends on {self.last}, before it starts on {self.first}")
        if (self.last - self.first).days >= MAX_SURVEY_DAYS:
            raise ValueError(f"a survey lasts at most {MAX_SURVEY_DAYS} days")
        return self


class Reference(Settings):
    """A reference, in force from a date until the next one."""

    model_config = ConfigDict(populate_by_name=True)

    first: date = Field(alias="from")
    """The first day on which it holds."""
    k_reference: float = Field(ge=0, lt=1)
    """The night coefficient of use alone."""
    doubt: float = Field(0.03, ge=0, lt=1)
    """The uncertainty of `k_reference`, ± at 90%."""
    upper_bound: bool = False
    """The value is only an upper bound, so the zone stays uncalibrated."""
    from_sample: bool = False
    """It is the K of some buildings. Others may use water all night, so the leak may be less."""


class Meters(Settings):
    """Customer meters of one size, for the water that passes under their threshold."""

    count: int = Field(gt=0)
    """How many meters there are of this size."""
    threshold_m3h: float = Field(gt=0)
    """The flow below which they register nothing."""
    hours_under: float = Field(gt=0, le=24)
    """The hours a day that each runs under its threshold."""


class ZoneMethod(Settings):
    """The keys of `[zones.NAME]` that the method reads."""

    type: Literal["station", "building"] = "station"
    """What the zone's meters feed: a station's network, or one building."""
    k_reference: float | None = Field(None, ge=0, lt=1)
    """The reference before the first dated one. By default 0.31, or 0.24 for a building."""
    references: tuple[Reference, ...] = ()
    """Dated references, as `nightflow calibrate` prints them."""
    survey: tuple[Survey, ...] = ()
    """Periods with a known leak, which calibrate the best estimate."""
    under_registration_percent: float = Field(1.8, ge=0, le=50)
    """The share of the billed customers' use that their meters miss."""
    under_registration_doubt_percent: float = Field(1.5, ge=0, le=50)
    """Its uncertainty, ± at 90%."""
    unbilled_use_percent: float = Field(0.5, ge=0, le=1000)
    """Use that is never billed, such as flushing, fire fighting and theft, per billed volume."""
    unbilled_use_doubt_percent: float = Field(0.5, ge=0, le=1000)
    """Its uncertainty, ± at 90%."""
    building_height_m: float | None = Field(None, gt=0, le=1000)
    """For formula 11. On a station: that of its typical building, for the comparison only."""
    elevation_offset_m: float = Field(0, ge=-1000, le=1000)
    """How far the zone's mean ground lies above the pressure transducer."""
    leak_exponent: float = Field(0.5, gt=0, le=2.5)
    """N1, the exponent of head: about 1 in mixed networks, up to 1.5 in plastic."""
    night_start_h: int = Field(1, ge=0, le=23)
    """The local hour at which the night starts."""
    night_end_h: int = Field(5, ge=1, le=24)
    """The local hour at which it ends: 1 to 12 hours later, on the same date."""
    country: str | None = None
    """Whose public holidays apply: "IT", "DE-BY" or "none". By default the time zone's."""
    population: int | None = Field(None, gt=0)
    """The number of residents."""
    flats: int | None = Field(None, gt=0)
    """For formulas 6 to 8. By default a third of `population`."""
    connections: int | None = Field(None, gt=0)
    """The number of service connections."""
    mains_km: float | None = Field(None, gt=0)
    """The length of the mains."""
    tariff_per_m3: float | None = Field(None, ge=0)
    """The price of lost water."""
    search_cost: float | None = Field(None, gt=0)
    """The cost of searching the zone for leaks, in the currency of `tariff_per_m3`."""
    target_night_flow_m3h: float | None = Field(None, ge=0)
    """The night flow to aim for. By default the lowest level that the zone has held."""
    parent: str | None = None
    """The station zone that feeds this building."""
    night_use_m3h: float | None = Field(None, ge=0)
    """The homes' legitimate night use, for formulas 4, 5, 7, 8 and IWA. By default from norms."""
    other_night_use_m3h: float = Field(0, ge=0)
    """The night use of other customers, for formula 4 and the IWA method."""
    customer_meters: tuple[Meters, ...] = ()
    """The customers' meters by size, for formula 1."""

    @field_validator("survey", "references", "customer_meters", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, dict | Settings) else value

    @field_validator("survey")
    @classmethod
    def _order_surveys(cls, surveys: tuple[Survey, ...]) -> tuple[Survey, ...]:
        ordered = sorted(surveys, key=lambda survey: survey.first)
        for earlier, later in pairwise(ordered):
            if later.first <= earlier.last:
                raise ValueError(f"two surveys both cover {later.first}")
        return tuple(ordered)

    @field_validator("references")
    @classmethod
    def _order_references(cls, references: tuple[Reference, ...]) -> tuple[Reference, ...]:
        ordered = sorted(references, key=lambda reference: reference.first)
        for earlier, later in pairwise(ordered):
            if later.first == earlier.first:
                raise ValueError(f"two references start on {later.first}")
        return tuple(ordered)

    @field_validator("country")
    @classmethod
    def _check_country(cls, country: str | None) -> str | None:
        if country is None or country.lower() == NO_COUNTRY:
            return country and NO_COUNTRY
        import holidays

        code, _, region = country.partition("-")
        try:
            holidays.country_holidays(code.upper(), subdiv=region or None)
        except (NotImplementedError, TypeError):
            raise ValueError(
                f'no public holidays are known for "{country}"; write an ISO 3166 code '
                f'such as "IT" or "DE-BY", or "{NO_COUNTRY}"'
            ) from None
        return code.upper() + country[len(code) :]

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if not 0 < self.night_end_h - self.night_start_h <= 12:
            raise ValueError("night_end_h must be 1 to 12 hours after night_start_h")
        return self

    @property
    def night_h(self) -> tuple[int, int]:
        return self.night_start_h, self.night_end_h

    @property
    def head_offset_m(self) -> float:
        """How far the mean leak lies above the pressure transducer."""
        height_m = self.building_height_m if self.type == "building" else None
        return self.elevation_offset_m + (height_m or 0) / 2

    @property
    def undated_reference(self) -> float:
        """The reference before the first dated one."""
        if self.k_reference is not None:
            return self.k_reference
        return K_MIN if self.type == "building" else K_HOUSE

    def survey_on(self, day: date) -> Survey | None:
        return next((s for s in self.survey if s.first <= day <= s.last), None)

    def reference_on(self, day: date) -> float:
        in_force = [entry.k_reference for entry in self.references if entry.first <= day]
        return in_force[-1] if in_force else self.undated_reference
