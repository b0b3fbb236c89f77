"""Every published method on the same days, side by side."""

from collections.abc import Callable, Sequence

import numpy as np
from typing_extensions import TypedDict

from nightflow.arrays import Bools, Floats
from nightflow.method import older
from nightflow.method.formulas import K_HOUSE, K_MIN, leak_coefficient, leak_share, ratio
from nightflow.method.measure import Spans, measure
from nightflow.method.settings import ZoneMethod
from nightflow.series.types import ZoneHours
from nightflow_drivers.messages import message

_MPA_PER_M = 0.00980665
_PULSES_PER_QUARTER = 20  # with fewer, the lowest quarter of an hour is only a late pulse

NAMES = {
    "1": message("method.1", "Balance against customers' meters"),
    "2": message("method.2", "Lowest night hour"),
    "3": message("method.3", "Lowest night flow, with pressure"),
    "4": message("method.4", "Lowest night flow less night use"),
    "5": message("method.5", "Night flow per resident"),
    "6": message("method.6", "Flow from 03:00 to 04:00"),
    "7": message("method.7", "Night flow and hourly pressure"),
    "8": message("method.8", "Night flow and mean pressure"),
    "9": message("method.9", "Night coefficient: station, varying pressure"),
    "10": message("method.10", "Night coefficient: station, constant pressure"),
    "11": message("method.11", "Night coefficient: building, varying pressure"),
    "12": message("method.12", "Night coefficient: building, constant pressure"),
    "iwa": message("method.iwa", "IWA minimum night flow"),
}


class MethodFigure(TypedDict):
    """One method's mean leak a day, over the `days` on which it has an answer.

    `missing` names what it lacks: "flow", "pressure", "customers", or a key of the zone. With
    nothing missing and no figure, the method applied on no day.
    """

    method: str
    name: str
    leak_m3: float | None
    days: int
    missing: list[str]


def compare(
    hours: ZoneHours,
    zone: ZoneMethod,
    *,
    has_pressure: bool,
    customers: Sequence[ZoneHours] = (),
    customer_zones: Sequence[ZoneMethod] = (),
) -> list[MethodFigure]:
    """The mean leak a day over the calendar of `hours`, by formulas 1 to 12 and the IWA's.

    `customers` are the metered buildings below the zone. Where `customer_zones` and the zone
    all give a population, they are a sample, and formula 1 scales it up to the zone.
    """
    days = _Days(hours, zone, has_pressure)
    sold_m3 = _sold_m3(hours, zone, customers, customer_zones)
    people, lowest_hour, lowest = zone.population or 0, days.lowest_hour_m3h, days.lowest_m3h
    iwa_use_m3h = _iwa_night_use_m3h(zone)
    has = {
        "flow": days.usable.any(),
        "pressure": np.isfinite(days.inlet_day_m[days.usable if days.usable.any() else ...]).any(),
        "customers": np.isfinite(sold_m3).any(),
        "population": people > 0,
        "building_height_m": zone.building_height_m is not None,
        "night_use_m3h": iwa_use_m3h is not None,
    }
    unregistered_m3 = sum(m.count * m.threshold_m3h * m.hours_under for m in zone.customer_meters)
    supplied_m3, night_m3h = days.means.supplied_m3, days.means.night_flow_m3h
    use_lh = older.NIGHT_USE_LH
    if zone.night_use_m3h is not None and people:
        use_lh = 1000 * zone.night_use_m3h / people
    mean_mpa = days.inlet_day_m * _MPA_PER_M
    methods: dict[str, tuple[str, Callable[[], Floats]]] = {
        "1": (
            "customers",
            lambda: older.formula_1(supplied_m3, sold_m3, unregistered_m3, days.means.hours),
        ),
        "2": ("", lambda: older.formula_2(lowest_hour)),
        "3": ("", lambda: older.formula_3(lowest, *days.heads_m)),
        "4": (
            "population",
            lambda: older.formula_4(
                lowest, people, zone.other_night_use_m3h, *days.heads_m, night_use_lh=use_lh
            ),
        ),
        "5": ("population", lambda: older.formula_5(night_m3h, people, use_lh)),
        "6": ("population", lambda: older.formula_6(days.flow_3_to_4_m3h, people, zone.flats)),
        "7": ("population pressure", lambda: days.formula_7(people, use_lh)),
        "8": (
            "population pressure",
            lambda: older.formula_8(night_m3h, mean_mpa, people, zone.flats, use_lh),
        ),
        "9": ("pressure", lambda: days.by_coefficient("station", with_heads=True)),
        "10": ("", lambda: days.by_coefficient("station", with_heads=False)),
        "11": (
            "pressure building_height_m",
            lambda: days.by_coefficient("building", with_heads=True),
        ),
        "12": ("", lambda: days.by_coefficient("building", with_heads=False)),
        "iwa": (
            "night_use_m3h",
            lambda: older.iwa_night_flow(lowest_hour, iwa_use_m3h or 0, days.night_day_factor_h()),
        ),
    }

    figures: list[MethodFigure] = []
    for method, (needs, daily_m3) in methods.items():
        balance = method == "1" and np.isfinite(supplied_m3).any()  # it needs no night
        wanted = needs.split() if balance else ["flow", *needs.split()]
        missing = [need for need in wanted if not has[need]]
        leaks_m3 = np.empty(0) if missing else daily_m3()[... if balance else days.usable]
        leaks_m3 = leaks_m3[np.isfinite(leaks_m3)]
        mean_m3 = round(float(leaks_m3.mean()), 6) if len(leaks_m3) else None
        figures.append(
            MethodFigure(
                method=method,
                name=NAMES[method],
                leak_m3=mean_m3,
                days=len(leaks_m3),
                missing=missing,
            )
        )
    return figures


class _Days:
    """The inputs that the methods share, one value a day."""

    def __init__(self, hours: ZoneHours, zone: ZoneMethod, has_pressure: bool) -> None:
        self.zone, self.calendar, self.flow_m3h = zone, hours.calendar, hours.flow_m3h
        self.spans = spans = Spans.of_days(hours, zone)
        self.means = means = measure(hours, zone, spans, has_pressure=has_pressure)
        self.usable: Bools = np.isfinite(means.night_flow_m3h + means.day_flow_m3h)
        self.inlet_m = hours.head_m
        self.inlet_day_m = means.day_head_m + zone.head_offset_m
        self.inlet_night_m = means.night_head_m + zone.head_offset_m

        self.lowest_hour_m3h = spans.lowest(np.where(spans.at_night, hours.flow_m3h, np.nan))
        coarse = hours.resolution_m3 * _PULSES_PER_QUARTER > hours.flow_m3h / 4
        quarter_m3h = np.where(coarse, np.nan, hours.quarters_m3h.min(axis=1))
        finest_m3h = np.minimum(hours.flow_m3h, np.fmin(hours.flow_m3h, quarter_m3h))
        self.lowest_m3h = spans.lowest(np.where(spans.at_night, finest_m3h, np.nan))
        at_3 = self.calendar.clock_hour == 3
        self.flow_3_to_4_m3h = spans.lowest(np.where(at_3, hours.flow_m3h, np.nan))

        daytime_m = ratio(
            means.day_head_m * means.hours - means.night_head_m * means.night_hours,
            means.hours - means.night_hours,
        )
        # Without heads, the pressure is taken for constant, as in the day's record.
        self.heads_m = np.nan_to_num(means.night_head_m, nan=1), np.nan_to_num(daytime_m, nan=1)

    def by_coefficient(self, kind: str, *, with_heads: bool) -> Floats:
        """Formulas 9 to 12. The zone's own reference serves its own kind only."""
        zone, means = self.zone, self.means
        references = [K_MIN if kind == "building" else K_HOUSE]
        if kind == zone.type:
            references = [zone.reference_on(self.calendar.date(d)) for d in range(self.spans.days)]
        k_leak = np.ones(1)
        if with_heads:
            above_m = zone.model_copy(update={"type": kind}).head_offset_m
            heads_m = self.inlet_night_m - above_m, self.inlet_day_m - above_m
            k_leak = leak_coefficient(*heads_m, zone.leak_exponent)
        return leak_share(means.k_night, references, k_leak) * means.day_flow_m3h * means.hours

    def formula_7(self, people: int, use_lh: float) -> Floats:
        leaks_m3 = np.full(self.spans.days, np.nan)
        for day in np.flatnonzero(self.usable & np.isfinite(self.inlet_day_m)).tolist():
            span = self._hours_of(day)
            at_night = self.spans.at_night[span]
            night_m3h = _filled(self.flow_m3h[span][at_night])
            daytime_mpa = _filled(self.inlet_m[span][~at_night]) * _MPA_PER_M
            leaks_m3[day] = older.formula_7(night_m3h, daytime_mpa, people, self.zone.flats, use_lh)
        return leaks_m3

    def night_day_factor_h(self) -> Floats:
        factors_h = self.means.hours.copy()
        for day in np.flatnonzero(self.usable & np.isfinite(self.inlet_day_m)).tolist():
            span = self._hours_of(day)
            at_night = self.spans.at_night[span]
            head_m = self.inlet_m[span] - self.zone.head_offset_m
            night_m = _filled(head_m[at_night])[np.nanargmin(self.flow_m3h[span][at_night])]
            factors_h[day] = older.night_day_factor(
                _filled(head_m), night_m, self.zone.leak_exponent
            )
        return factors_h

    def _hours_of(self, day: int) -> slice:
        return slice(self.calendar.day_starts[day], self.calendar.day_starts[day + 1])


def _filled(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.nanmean(values), values)


def _iwa_night_use_m3h(zone: ZoneMethod) -> float | None:
    if zone.night_use_m3h is not None:
        homes_m3h = zone.night_use_m3h
    elif zone.connections and zone.type == "station":
        homes_m3h = older.IWA_NIGHT_USE_PER_CONNECTION_LH * zone.connections / 1000
    elif zone.population:
        homes_m3h = older.IWA_NIGHT_USE_PER_PERSON_LH * zone.population / 1000
    else:
        return None
    return homes_m3h + zone.other_night_use_m3h


def _sold_m3(
    hours: ZoneHours,
    zone: ZoneMethod,
    customers: Sequence[ZoneHours],
    customer_zones: Sequence[ZoneMethod],
) -> Floats:
    """What the customers took on each day of `hours`; NaN unless all of them are known."""
    days = hours.calendar.days
    sold_m3 = np.full(days, 0 if customers else np.nan, dtype=np.float64)
    for customer in customers:
        spans = Spans.of_days(customer, zone)
        volumes_m3 = spans.day_mean(customer.volume_m3 / spans.length_h) * spans.total(1)
        own_day = np.arange(days) + (hours.calendar.first - customer.calendar.first).days
        inside = (own_day >= 0) & (own_day < spans.days)
        sold_m3 += np.where(inside, volumes_m3[np.clip(own_day, 0, spans.days - 1)], np.nan)
    sample = [customer.population or 0 for customer in customer_zones]
    if zone.population and sample and all(sample):
        sold_m3 *= max(zone.population / sum(sample), 1)
    return sold_m3
