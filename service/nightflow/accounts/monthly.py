"""The water balance month by month, of a zone or of several.

A volume covers only the days on which it is known, and says how many those are. Nothing is
filled in, and a volume with no such day is None.
"""

from calendar import monthrange
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date, timedelta
from math import floor
from typing import NamedTuple

from typing_extensions import TypedDict

from nightflow.accounts.billed import daily_billed_m3
from nightflow.accounts.iwa import uarl_l_day
from nightflow.accounts.terms import Term
from nightflow.method.bills import Bill
from nightflow.method.day_loss import day_loss
from nightflow.method.types import Day
from nightflow_drivers.messages import Code, Message, at, message

_NOT_MEASURED = message("month.not_measured", "The supply was not measured.")
_NOT_BILLED = message("month.not_billed", "There is no bill.")
_NO_LEAKAGE = message("month.no_leakage", "There is no estimate of leakage.")
_PART_MEASURED = message("month.part_measured", "The supply covers {known} of {days} days.")
_PART_BILLED = message("month.part_billed", "Bills cover {known} of {days} days.")
_PART_LEAKAGE = message("month.part_leakage", "Leakage covers {known} of {days} days.")
_PART_BOTH = message(
    "month.part_both", "Non-revenue water covers the days with a supply and a bill: {known}."
)
_PART_MONTH = message("month.part_month", "The figures cover only a part of the month.")
_PRORATED = message("month.prorated", "A bill for a longer or other period is prorated by days.")
_OVERBILLED = message(
    "month.overbilled", "More was billed than supplied. Check the bills and the zone's meters."
)
_UNCALIBRATED = message(
    "month.uncalibrated", "Leakage is uncalibrated: trust only its changes. It gives no ILI."
)
_ABOVE_NON_REVENUE = message(
    "month.above_non_revenue",
    "Leakage is above the non-revenue water. Check the bills and the calibration.",
)
_NO_NETWORK = message(
    "month.no_network", "ILI needs mains_km, connections, and a measured head or mean_head_m."
)
_NAMED_ZONES = 5


class Network(NamedTuple):
    """What a zone's unavoidable real losses depend on."""

    mains_km: float | None = None
    connections: int | None = None
    private_pipe_km: float = 0
    mean_head_m: float | None = None  # for days without a measured head

    def unavoidable_m3(self, day: Day) -> float | None:
        head_m = day["day_head_m"] or self.mean_head_m
        if not (self.mains_km and self.connections and head_m and head_m > 0):
            return None
        given = self.mains_km, self.connections, self.private_pipe_km, head_m
        return uarl_l_day(*map(Term, given)).value / 1000 * day["hours"] / 24


class Month(TypedDict):
    """Of several zones, a count of days is the mean over the zones."""

    month: str
    days: int
    complete: bool  # supply, bills and leakage cover every day
    supplied_m3: float | None
    supplied_days: float
    billed_m3: float | None
    billed_days: float
    non_revenue_m3: float | None
    non_revenue_percent: float | None
    non_revenue_days: float
    leakage_m3: float | None
    leakage_low_m3: float | None
    leakage_high_m3: float | None
    leakage_days: float
    calibrated: bool
    ili: float | None
    ili_low: float | None
    ili_high: float | None
    ili_days: float
    notes: list[str]
    note_codes: list[Code]


@dataclass(slots=True)
class Sum:
    """Volumes over the days on which they are known."""

    days: int = 0
    m3: float = 0
    low_m3: float = 0  # days and zones share their assumptions, so their bounds add up
    high_m3: float = 0
    base_m3: float = 0  # what it is a share of, on the same days

    def add(
        self, m3: float, low_m3: float = 0, high_m3: float = 0, base_m3: float = 0, days: int = 1
    ) -> None:
        self.days += days
        self.m3 += m3
        self.low_m3 += low_m3
        self.high_m3 += high_m3
        self.base_m3 += base_m3

    def known(self, m3: float) -> float | None:
        return round(m3, 3) if self.days else None

    def share(self, m3: float) -> float | None:
        return round(m3 / self.base_m3, 3) if self.base_m3 > 0 else None


@dataclass(slots=True)
class ZoneMonth:
    supplied: Sum = field(default_factory=Sum)
    billed: Sum = field(default_factory=Sum)
    non_revenue: Sum = field(default_factory=Sum)  # of the supply
    leakage: Sum = field(default_factory=Sum)
    indexed: Sum = field(default_factory=Sum)  # leakage, of the unavoidable real losses
    uncalibrated_days: int = 0
    unbounded_days: int = 0  # their leakage has no interval
    prorated: bool = False


def month_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])


def month_starts(first: date, last: date) -> Iterator[date]:
    month = first.replace(day=1)
    while month <= last:
        yield month
        month = month_end(month) + timedelta(days=1)


def zone_months(
    days: Sequence[Day], bills: Sequence[Bill], network: Network, first: date, last: date
) -> dict[date, ZoneMonth]:
    """The sums of each month from `first` to `last` of which anything is known."""
    months: dict[date, ZoneMonth] = {}
    billed_m3 = daily_billed_m3(bills, first, last)
    for on, volume_m3 in billed_m3.items():
        months.setdefault(on.replace(day=1), ZoneMonth()).billed.add(volume_m3)
    for bill in bills:
        if bill.volume_m3 > 0 and bill.last > month_end(bill.first):
            for start in months.keys() & month_starts(bill.first, bill.last):
                months[start].prorated = True
    for day in days:
        on, supplied_m3, loss = date.fromisoformat(day["date"]), day["supplied_m3"], day_loss(day)
        if not first <= on <= last or (supplied_m3 is None and loss is None):
            continue
        month = months.setdefault(on.replace(day=1), ZoneMonth())
        if supplied_m3 is not None:
            month.supplied.add(supplied_m3)
            if on in billed_m3:
                month.non_revenue.add(supplied_m3 - billed_m3[on], base_m3=supplied_m3)
        if loss:
            low_m3, high_m3 = loss.interval_m3 or (loss.loss_m3, loss.loss_m3)
            month.leakage.add(loss.loss_m3, low_m3, high_m3)
            month.unbounded_days += loss.interval_m3 is None
            if not loss.calibrated:
                month.uncalibrated_days += 1
            elif unavoidable_m3 := network.unavoidable_m3(day):
                month.indexed.add(loss.loss_m3, low_m3, high_m3, unavoidable_m3)
    return months


def balance_of(start: date, zones: Mapping[str, ZoneMonth]) -> Month:
    """One month of zones that share no water."""
    days, total = month_end(start).day, _added(list(zones.values()))
    leakage, indexed, non_revenue = total.leakage, total.indexed, total.non_revenue
    notes, bounded = _notes(zones, days), not total.unbounded_days

    def mean_days(figure: Sum) -> float:
        return floor(10 * figure.days / len(zones)) / 10  # down, so that a part never looks whole

    return Month(
        month=start.isoformat()[:7],
        days=days,
        complete=all(mean_days(it) == days for it in (total.supplied, total.billed, leakage)),
        supplied_m3=total.supplied.known(total.supplied.m3),
        supplied_days=mean_days(total.supplied),
        billed_m3=total.billed.known(total.billed.m3),
        billed_days=mean_days(total.billed),
        non_revenue_m3=non_revenue.known(non_revenue.m3),
        non_revenue_percent=non_revenue.share(100 * non_revenue.m3),
        non_revenue_days=mean_days(non_revenue),
        leakage_m3=leakage.known(leakage.m3),
        leakage_low_m3=leakage.known(leakage.low_m3) if bounded else None,
        leakage_high_m3=leakage.known(leakage.high_m3) if bounded else None,
        leakage_days=mean_days(leakage),
        calibrated=leakage.days > 0 and not total.uncalibrated_days,
        ili=indexed.share(indexed.m3),
        ili_low=indexed.share(indexed.low_m3) if bounded else None,
        ili_high=indexed.share(indexed.high_m3) if bounded else None,
        ili_days=mean_days(indexed),
        notes=list(notes),
        note_codes=[note.coded for note in notes],
    )


def _added(months: Sequence[ZoneMonth]) -> ZoneMonth:
    total = ZoneMonth()
    for month in months:
        for name in (each.name for each in fields(month)):
            if isinstance(own := getattr(month, name), Sum):
                getattr(total, name).add(own.m3, own.low_m3, own.high_m3, own.base_m3, own.days)
        total.uncalibrated_days += month.uncalibrated_days
        total.unbounded_days += month.unbounded_days
    return total


def _notes(zones: Mapping[str, ZoneMonth], days: int) -> list[Message]:
    """Each zone's notes. Of several zones, each note once, with the zones that it is about."""
    if len(zones) == 1:
        return [*_zone_notes(next(iter(zones.values())), days)]
    about: dict[Message, list[str]] = {}
    for name, month in zones.items():
        # Each zone has its own count of days, and a note for each count would be a long list.
        own = (_PART_MONTH if note.coded["params"] else note for note in _zone_notes(month, days))
        for note in dict.fromkeys(own):
            about.setdefault(note, []).append(name)
    return [
        note if len(names) == len(zones) else at(_listed(names), note)
        for note, names in about.items()
    ]


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED_ZONES
    return ", ".join(names[:_NAMED_ZONES]) + (f" (+{more})" if more > 0 else "")


def _zone_notes(month: ZoneMonth, days: int) -> Iterator[Message]:
    supplied, billed, leakage = month.supplied, month.billed, month.leakage
    non_revenue = month.non_revenue
    for figure, absent, partial in (
        (supplied, _NOT_MEASURED, _PART_MEASURED),
        (billed, _NOT_BILLED, _PART_BILLED),
        (leakage, _NO_LEAKAGE, _PART_LEAKAGE),
    ):
        if figure.days < days:
            yield partial.format(known=figure.days, days=days) if figure.days else absent
    if supplied.days and billed.days and non_revenue.days < max(supplied.days, billed.days):
        yield _PART_BOTH.format(known=non_revenue.days)
    if month.prorated:
        yield _PRORATED
    if non_revenue.m3 < 0:
        yield _OVERBILLED
    elif non_revenue.days == leakage.days > 0 and leakage.low_m3 > non_revenue.m3:
        yield _ABOVE_NON_REVENUE
    if month.uncalibrated_days:
        yield _UNCALIBRATED
    if month.indexed.days + month.uncalibrated_days < leakage.days:
        yield _NO_NETWORK
