"""A zone's bills, prorated to the days of another period."""

from collections.abc import Sequence
from datetime import date

from nightflow.method.bills import Bill


def daily_billed_m3(bills: Sequence[Bill], first: date, last: date) -> dict[date, float]:
    """Each bill spread evenly over its days. A day with no bill, or only a credit, is left out."""
    return {
        date.fromordinal(day): bill.volume_m3 / bill.days
        for bill in bills
        if bill.volume_m3 > 0
        for day in range(max(bill.first, first).toordinal(), min(bill.last, last).toordinal() + 1)
    }
