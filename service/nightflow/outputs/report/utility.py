"""The figures of the report on the utility or a group. An unknown day or zone is never zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from nightflow.leaks.types import Estimate, LeakState, Verdict
from nightflow.method.types import FindingKind
from nightflow.outputs.report.periods import Period
from nightflow.outputs.report.totals import Totals
from nightflow_drivers.messages import Code

Standing = Literal["above", "within", "close", "unknown"]
_LEAST_KNOWN = 0.5  # of a zone's days, for its mean to stand for the period


@dataclass(frozen=True)
class ZoneRow:
    zone: str
    within: str | None  # the zone whose totals hold its water
    tariff_per_m3: float | None
    present: Totals | None
    previous: Totals | None
    recoverable_m3: float | None  # a day, at the period's end


@dataclass(frozen=True)
class LeakRow:
    zone: str
    state: LeakState
    started_at: str
    is_new: bool  # opened in the period
    runs: bool  # at its end
    peak_m3h: float | None
    lost_m3: float | None  # in the period
    assignee: str
    is_counted: bool  # False if the zone that holds this one shows it too


@dataclass(frozen=True)
class RepairRow:
    zone: str
    repaired_at: str
    verdict: Verdict
    saved: Estimate | None  # if verified
    tariff_per_m3: float | None
    comment: str
    is_counted: bool


@dataclass(frozen=True)
class Gap:
    channel: str
    zone: str
    measured_percent: float


@dataclass(frozen=True)
class MeterFault:
    zone: str
    kind: FindingKind | None  # None for a leak that an operator put down to the meter
    started_at: str
    ended_at: str | None
    evidence: str
    evidence_code: Code | None


class Sum(NamedTuple):
    """Over the zones that have an estimate. A zone's mean is that of its known days."""

    zones: int
    zone_days: int
    is_calibrated: bool
    supplied_m3: float
    lost_m3: float
    lost_interval_m3: tuple[float, float]
    cost: float | None  # None unless each zone has a tariff
    leak_m3: float  # a day
    interval_m3: tuple[float, float] | None
    percent: float | None

    @property
    def lost_doubt_m3(self) -> float | None:
        return (self.lost_interval_m3[1] - self.lost_interval_m3[0]) / 2 or None

    @property
    def doubt_m3(self) -> float | None:
        return None if self.interval_m3 is None else (self.interval_m3[1] - self.interval_m3[0]) / 2


@dataclass(frozen=True)
class UtilityReport:
    title: str
    period: Period
    made_on: date
    currency: str
    target_m3: float | None  # a day
    target_percent: float | None
    zones: list[ZoneRow]  # by recoverable water
    leaks: list[LeakRow]
    repairs: list[RepairRow]
    gaps: list[Gap]
    faults: list[MeterFault]

    @property
    def counted(self) -> list[ZoneRow]:
        return [row for row in self.zones if row.within is None]

    @property
    def present(self) -> Sum | None:
        return _sum(self.counted, lambda row: row.present)

    @property
    def previous(self) -> Sum | None:
        return _sum(self.counted, lambda row: row.previous)

    @property
    def compared(self) -> tuple[Sum, Sum] | None:
        """This period and the previous one, over the same zones: a dead meter saves nothing."""
        both = [row for row in self.counted if row.present and row.previous]
        present, previous = _sum(both, lambda r: r.present), _sum(both, lambda r: r.previous)
        return (present, previous) if present and previous else None

    @property
    def standing(self) -> Standing:
        """Against the target. A part of the zones can show only that a volume is exceeded."""
        if not (present := self.present):
            return "unknown"
        least_days = _LEAST_KNOWN * self.period.days
        known = [row for row in self.counted if row.present and row.present.days >= least_days]
        is_whole = len(known) == len(self.counted)
        if self.target_percent is not None and present.percent is not None and is_whole:
            target = self.target_percent / 100 * present.supplied_m3
            low, high = present.lost_interval_m3
        elif self.target_m3 is not None and (judged := _sum(known, lambda row: row.present)):
            target = self.target_m3
            low, high = judged.interval_m3 or (judged.leak_m3, judged.leak_m3)
        else:
            return "unknown"
        if low > target:
            return "above"
        return "unknown" if not is_whole else "within" if high <= target else "close"

    @property
    def saved(self) -> Estimate | None:
        """What the period's verified repairs save between them."""
        parts = [row.saved for row in self.repairs if row.saved and row.is_counted]
        return Estimate(*map(sum, zip(*parts, strict=True))) if parts else None

    @property
    def saved_cost(self) -> float | None:
        """A day."""
        rows = [row for row in self.repairs if row.is_counted]
        return _cost([(24 * row.saved.m3h, row.tariff_per_m3) for row in rows if row.saved])


def _sum(rows: Sequence[ZoneRow], period: Callable[[ZoneRow], Totals | None]) -> Sum | None:
    known = [(own, row.tariff_per_m3) for row in rows if (own := period(row))]
    if not known:
        return None
    parts = [own for own, _ in known]
    # The bounds add up, because zones share the doubt of their assumptions.
    bounds_m3 = [own.interval_m3 or (own.leak_m3, own.leak_m3) for own in parts]
    low_m3, high_m3 = map(sum, zip(*bounds_m3, strict=True))
    lost_low_m3, lost_high_m3 = (
        sum(own.days * bound for own, bound in zip(parts, side, strict=True))
        for side in zip(*bounds_m3, strict=True)
    )
    leak_m3 = sum(own.leak_m3 for own in parts)
    supplied_m3, lost_m3 = sum(own.supplied_m3 for own in parts), sum(own.lost_m3 for own in parts)
    return Sum(
        zones=len(parts),
        zone_days=sum(own.days for own in parts),
        is_calibrated=not any(own.uncalibrated_days for own in parts),
        supplied_m3=supplied_m3,
        lost_m3=lost_m3,
        lost_interval_m3=(lost_low_m3, lost_high_m3),
        cost=_cost([(own.lost_m3, tariff) for own, tariff in known]),
        leak_m3=leak_m3,
        interval_m3=(low_m3, high_m3) if high_m3 > low_m3 else None,
        percent=100 * lost_m3 / supplied_m3 if supplied_m3 > 0 else None,
    )


def _cost(priced: Sequence[tuple[float, float | None]]) -> float | None:
    costs = [volume_m3 * tariff for volume_m3, tariff in priced if tariff is not None]
    return sum(costs) if costs and len(costs) == len(priced) else None
