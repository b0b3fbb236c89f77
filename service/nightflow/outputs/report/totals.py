"""A period's figures. A day without an estimate counts for nothing, and never as zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean

from nightflow.method.day_loss import DayLoss, day_loss
from nightflow.method.messages import FILLED_HOURS
from nightflow.method.types import Day
from nightflow_drivers.messages import with_code


@dataclass(frozen=True)
class Totals:
    """Over the `days` that have an estimate. The rates are their means, in m³ a day."""

    last_date: str
    latest: DayLoss
    days: int
    uncalibrated_days: int
    lost_m3: float
    supplied_m3: float
    # The mean of the daily bounds: the days share the doubt of their reference, so it stays.
    interval_m3: tuple[float, float] | None
    k_night: float | None
    k_reference: float | None

    @property
    def leak_m3(self) -> float:
        return self.lost_m3 / self.days

    @property
    def doubt_m3(self) -> float | None:
        """Half the width of the interval of `lost_m3`."""
        bounds_m3 = self.interval_m3
        return None if bounds_m3 is None else self.days * (bounds_m3[1] - bounds_m3[0]) / 2

    @property
    def percent(self) -> float | None:
        return 100 * self.lost_m3 / self.supplied_m3 if self.supplied_m3 > 0 else None


def totals(days: Sequence[Day]) -> Totals | None:
    known = [(day, loss) for day in days if (loss := day_loss(day))]
    if not known:
        return None
    bounds_m3 = [loss.interval_m3 or (loss.loss_m3, loss.loss_m3) for _, loss in known]
    low_m3, high_m3 = map(fmean, zip(*bounds_m3, strict=True))
    return Totals(
        last_date=known[-1][0]["date"],
        latest=known[-1][1],
        days=len(known),
        uncalibrated_days=sum(not loss.calibrated for _, loss in known),
        lost_m3=sum(loss.loss_m3 for _, loss in known),
        supplied_m3=sum(_supplied_m3(day) for day, _ in known),
        interval_m3=(low_m3, high_m3) if high_m3 > low_m3 else None,
        k_night=_mean([day["k_night"] for day, _ in known]),
        k_reference=_mean([day["k_reference"] for day, _ in known]),
    )


def by_month(days: Sequence[Day]) -> list[tuple[str, Totals | None]]:
    months = groupby(days, key=lambda day: day["date"][:7])
    return [(f"{month}-01", totals(list(own))) for month, own in months]


def frequent_warnings(days: Sequence[Day]) -> list[tuple[str, int]]:
    """The last of each kind, and on how many days it came. A filled hour is not worth a line."""
    kinds: dict[str, tuple[str, int]] = {}
    for day in days:
        for text, coded in zip(day["warnings"], day["warning_codes"], strict=True):
            kinds[coded["code"]] = with_code(text, coded), kinds.get(coded["code"], ("", 0))[1] + 1
    kinds.pop(FILLED_HOURS.coded["code"], None)
    return sorted(kinds.values(), key=lambda found: -found[1])


def _supplied_m3(day: Day) -> float:
    supplied_m3 = day["supplied_m3"]
    return (day["day_flow_m3h"] or 0) * day["hours"] if supplied_m3 is None else supplied_m3


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
