"""Billed use, and what it says of the days that it covers."""

from dataclasses import dataclass
from datetime import date
from math import hypot
from typing import NamedTuple

from nightflow.method.settings import ZoneMethod
from nightflow.method.use_reference import Z_90
from nightflow_drivers.messages import Message, message

ABOVE_SUPPLY = message(
    "day.bill_above_supply",
    "The bill from {first:date} to {last:date} is not used: it is {percent:.0f}% of the supply. "
    "Check its unit, its zone and the zone's meters.",
)
NO_VOLUME = message(
    "day.bill_no_volume",
    "The bill from {first:date} to {last:date} is not used: its volume is not positive.",
)
FEW_DAYS = message(
    "day.bill_few_days",
    "The bill from {first:date} to {last:date} is not used: too few of its days were measured.",
)
TOO_SMALL = message(
    "day.bill_too_small",
    "The bill from {first:date} to {last:date} is not used: it is less than the daily rise and "
    "fall of the flow shows to be used. Check its unit, and that it holds every customer.",
)
UNLIKE_OTHERS = message(
    "day.bill_unlike_others",
    "The bill from {first:date} to {last:date} is not used: it is far from the others, "
    "and the supply did not move with it. Check that it holds every customer.",
)
NO_COMMON_DAY = message(
    "bills.no_common_day", "No bill is used: none covers a day with an estimate. Check the dates."
)

# The standard deviation of use that is billed by a norm or an average: ±30% at 90%. An assumption.
ESTIMATE_ERROR = 0.3 / Z_90
_ENOUGH_DAYS = 28  # of a long bill; of a short one, half
_BETWEEN_DAYS = 0.1  # of use: how far the days that were not measured may be from the rest
_LEAST_USE = 0.8  # of the swing. Use under the swing would be negative at night


@dataclass(frozen=True, order=True)
class Bill:
    """What a zone's customers were billed for a period, both dates included, net of credits.

    A zone's bills reach the method oldest first, and do not overlap. There may be gaps.
    """

    first: date
    last: date
    volume_m3: float
    estimated: float = 0.0  # the share of it that is a norm or an average, and no reading

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    def says(self, template: Message, **values: float) -> Message:
        return template.format(first=self.first, last=self.last, **values)


@dataclass(slots=True)
class Totals:
    """Sums over the usable days of a period."""

    days: float = 0
    flow_m3h: float = 0
    swing_m3h: float = 0
    k_leak: float = 0

    def add(self, flow_m3h: float, swing_m3h: float, k_leak: float) -> None:
        self.days += 1
        self.flow_m3h += flow_m3h
        self.swing_m3h += swing_m3h
        self.k_leak += k_leak


class Period(NamedTuple):
    """The mean flows of a bill's days."""

    last: float  # the date's ordinal
    days: float
    flow_m3h: float
    use_m3h: float
    swing_m3h: float  # of use alone
    error_m3h: float  # the standard deviation that prorating gives use
    estimated: float  # the share of use that no meter read


def billed_period(bill: Bill, totals: Totals, zone: ZoneMethod) -> Period | Message:
    """The bill, prorated by days to those that were measured; or why it cannot be used."""
    if bill.volume_m3 <= 0:
        return bill.says(NO_VOLUME)
    if totals.days < min(bill.days / 2, _ENOUGH_DAYS):
        return bill.says(FEW_DAYS)
    billed_m3h, flow_m3h = bill.volume_m3 / bill.days / 24, totals.flow_m3h / totals.days
    if billed_m3h > flow_m3h:
        return bill.says(ABOVE_SUPPLY, percent=100 * billed_m3h / flow_m3h)
    use_m3h = billed_m3h * use_per_billed(zone)
    # Where the head rises at night, the leak hides a part of the swing.
    hidden_m3h = (totals.k_leak / totals.days - 1) * (flow_m3h - use_m3h)
    swing_m3h = totals.swing_m3h / totals.days + hidden_m3h
    if use_m3h < _LEAST_USE * swing_m3h:
        return bill.says(TOO_SMALL)
    error_m3h = _BETWEEN_DAYS * use_m3h * (1 - totals.days / bill.days)
    last = bill.last.toordinal()
    return Period(last, bill.days, flow_m3h, use_m3h, swing_m3h, error_m3h, bill.estimated)


def use_per_billed(zone: ZoneMethod) -> float:
    """The true use behind one billed m³."""
    return 100 / (100 - zone.under_registration_percent) + zone.unbilled_use_percent / 100


def common_error(zone: ZoneMethod, estimated: float = 0.0) -> float:
    """The standard deviation, as a share of use, that no number of bills averages away."""
    registered = 1 - zone.under_registration_percent / 100
    doubt_percent = hypot(
        zone.under_registration_doubt_percent / registered**2, zone.unbilled_use_doubt_percent
    )
    return hypot(doubt_percent / 100 / Z_90 / use_per_billed(zone), ESTIMATE_ERROR * estimated)
