"""From what a billing system charged to a zone's use, period by period."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.bills import Bill

WHOLE_ZONE = ""  # in place of a customer
_DAY = timedelta(days=1)
_KNOWN_SHARE = 0.95  # of the customers' usual use must be billed for a day to count
_SHORTEST_PART_DAYS = 14


class Charge(NamedTuple):
    """What one customer, or a whole zone, was charged for a period, both dates included."""

    first: date
    last: date
    volume_m3: float | None  # None where there is only a credit
    credit_m3: float = 0.0  # given back, as a positive number
    estimated: float = 0.0  # the share of the volume that is a norm or an average

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def net_m3(self) -> float:
        return (self.volume_m3 or 0.0) - self.credit_m3


Charges = Mapping[str, Sequence[Charge]]
"""A zone's charges: by customer, or else under `WHOLE_ZONE` alone."""


def common_days(one: Charge | Bill, other: Charge | Bill) -> int:
    return max((min(one.last, other.last) - max(one.first, other.first)).days + 1, 0)


def estimated_share(estimated_m3: float, volume_m3: float | None) -> float:
    return round(min(estimated_m3 / volume_m3, 1), 3) if volume_m3 and volume_m3 > 0 else 0.0


def corrected(old: Sequence[Charge], new: Sequence[Charge]) -> list[Charge]:
    """One customer's or zone's charges, once `new` ones have come.

    A new bill replaces an old one of the same period, and any that the new ones mostly cover. A
    credit alone is added to its bill, and stays until that bill changes.
    """
    bills = [charge for charge in new if charge.volume_m3 is not None]
    before = {charge[:2]: charge for charge in old}
    after = {charge[:2]: charge for charge in new}
    for period, charge in before.items():
        if same := after.get(period):
            if same.volume_m3 is None or charge.volume_m3 in (None, same.volume_m3):
                billed = charge if same.volume_m3 is None else same
                after[period] = billed._replace(credit_m3=same.credit_m3 or charge.credit_m3)
        elif charge.volume_m3 is None or (
            2 * sum(common_days(charge, bill) for bill in bills) <= charge.days
        ):
            after[period] = charge
    return [after[period] for period in sorted(after)]


def net_bills(charges: Sequence[Charge]) -> list[Bill]:
    """Bills that do not overlap, net of credits.

    A volume is spread evenly over its days. Where bills overlap, each measures those days, so a
    day takes their mean. A credit comes off the bills of its days, or else stands alone.
    """
    bills = _without_shared_days(sorted(c for c in charges if c.volume_m3 is not None))
    credits = [charge for charge in charges if charge.volume_m3 is None]
    alone = [credit for credit in credits if not any(common_days(credit, b) for b in bills)]
    credits = [credit for credit in credits if credit not in alone]
    bills = sorted([*bills, *alone], key=lambda bill: (bill.last, -bill.first.toordinal()))
    if not credits and all(one.last < other.first for one, other in pairwise(bills)):
        return [Bill(bill.first, bill.last, bill.net_m3, bill.estimated) for bill in bills]
    start = min(charge.first for charge in (*bills, *credits))
    size = (max(charge.last for charge in (*bills, *credits)) - start).days + 1
    daily_m3, count = np.zeros(size), np.zeros(size)
    for bill in bills:
        daily_m3[_days(bill, start)] += bill.net_m3 / bill.days
        count[_days(bill, start)] += 1
    daily_m3 /= np.maximum(count, 1)
    for credit in credits:
        daily_m3[_days(credit, start)] -= credit.credit_m3 / credit.days
    found: list[Bill] = []
    for bill in bills:
        first = max(bill.first, found[-1].last + _DAY) if found else bill.first
        if first <= bill.last:
            part = bill._replace(first=first)
            volume_m3 = round(float(daily_m3[_days(part, start)].sum()), 6)
            found.append(Bill(first, bill.last, volume_m3, bill.estimated))
    return found


def _days(period: Charge | Bill, start: date) -> slice:
    return slice((period.first - start).days, (period.last - start).days + 1)


def _without_shared_days(bills: list[Charge]) -> list[Charge]:
    """Periods that run from one reading to the next name each reading's day twice."""
    if all(bill.first.day == bill.last.day == 1 and bill.days > 1 for bill in bills):
        return [bill._replace(last=bill.last - _DAY) for bill in bills]
    steps = [(other.first - one.last).days for one, other in pairwise(bills)]
    is_usual = steps.count(0) > steps.count(1)
    return [
        bill._replace(first=bill.first + _DAY)
        if bill.days > 1 and (step == 0 or (is_usual and step != 1))
        else bill
        for bill, step in zip(bills, [None, *steps], strict=False)
    ]


def zone_charges(charges: Charges) -> list[Charge]:
    """The zone's own charges, or the sum of its customers'.

    A day counts only if nearly all customers are billed for it; the few others are taken to use
    what they usually do. The sums are by the periods that the customers share, or else by months
    or quarters, as often as their meters are read.
    """
    if WHOLE_ZONE in charges:
        return list(charges[WHOLE_ZONE])
    customers = [bills for own in charges.values() if (bills := net_bills(own))]
    if not customers:
        return []
    start = min(bills[0].first for bills in customers)
    size = (max(bills[-1].last for bills in customers) - start).days + 1
    # A customer counts by its usual use a day.
    weights = [
        max(sum(bill.volume_m3 for bill in bills) / sum(bill.days for bill in bills), 1e-9)
        for bills in customers
    ]
    daily_m3, estimated_m3, billed, ending, expected = np.zeros((5, size))
    for bills, weight in zip(customers, weights, strict=True):
        for bill in bills:
            days = _days(bill, start)
            daily_m3[days] += bill.volume_m3 / bill.days
            estimated_m3[days] += bill.estimated * max(bill.volume_m3, 0) / bill.days
            billed[days] += weight
            ending[days.stop - 1] += weight * bill.days
    is_core = billed >= billed.max() / 2
    first_core, last_core = np.flatnonzero(is_core)[[0, -1]]
    for bills, weight in zip(customers, weights, strict=True):
        # Near either end of the export, a customer without a bill has not left: it is unread.
        first, end = _days(bills[0], start).start, _days(bills[-1], start).stop
        first = 0 if first - first_core <= bills[0].days + 3 else first
        end = size if last_core - end < bills[-1].days + 3 else end
        expected[first:end] += weight
    is_known = is_core & (billed >= _KNOWN_SHARE * expected)
    daily_m3 += expected - billed
    usual_days = float(np.median([bill.days for bills in customers for bill in bills]))
    found = []
    for first, end in _periods(start, billed, ending, usual_days):
        edges = first + np.flatnonzero(np.diff(is_known[first:end], prepend=False, append=False))
        for begin, stop in edges.reshape(-1, 2).tolist():
            if stop - begin >= min(_SHORTEST_PART_DAYS, end - first):
                volume_m3 = round(float(daily_m3[begin:stop].sum()), 3)
                share = estimated_share(float(estimated_m3[begin:stop].sum()), volume_m3)
                period = start + begin * _DAY, start + (stop - 1) * _DAY
                found.append(Charge(*period, volume_m3, estimated=share))
    return found


def _periods(
    start: date, billed: Floats, ending: Floats, usual_days: float
) -> Iterator[tuple[int, int]]:
    """Where the zone's periods start and end, in days from `start`."""
    is_shared = (ending > 0) & (ending >= 0.5 * usual_days * billed)
    if ending[is_shared].sum() >= ending.sum() / 2:
        ends = (np.flatnonzero(is_shared) + 1).tolist()
    else:
        months = 1 if usual_days < 50 else 3 if usual_days < 135 else 6 if usual_days < 270 else 12
        days = (start + number * _DAY for number in range(len(billed)))
        ends = [n for n, day in enumerate(days) if day.day == 1 and (day.month - 1) % months == 0]
    return pairwise(sorted({0, *ends, len(billed)}))


def zone_bills(charges: Charges) -> list[Bill]:
    """As the method takes them."""
    return net_bills(zone_charges(charges))


def gaps(bills: Sequence[Bill]) -> list[tuple[date, date]]:
    """The first and last day of each stretch between bills."""
    return [
        (one.last + _DAY, other.first - _DAY)
        for one, other in pairwise(bills)
        if other.first - one.last > _DAY
    ]
