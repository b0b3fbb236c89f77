"""A zone's exponent, what a lower head would save, and what each past change did save."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.pressure import law, notes
from nightflow.method.pressure.law import Interval, Response
from nightflow.method.pressure.nights import (
    COMPARED_DAYS,
    LEAST_NIGHTS,
    Level,
    Nights,
    Step,
    lasting_change,
    stored_test,
    typed_test,
)
from nightflow.method.smoothing import WEEK
from nightflow.series.types import ZoneHours
from nightflow_drivers.messages import Message

Basis = Literal["step_test", "change", "configured", "typical"]
Verdict = Literal["as_expected", "less", "more", "unclear"]

_WIDEST = 1.0  # the usual range, 0.5 to 1.5: a wider interval tells nothing new
_CONFIGURED_DOUBT = 1.25
_SAME_TIME_DAYS = 1
_LOW_HEAD_M = 20  # about the least that utilities promise


class Fit(NamedTuple):
    """The draws of an exponent that the data fix, or why they do not."""

    exponents: Floats | None = None
    reason: Message | None = None


@dataclass(frozen=True)
class Change:
    """A lasting change of head. Savings are in m³ a day, and negative for a rise."""

    day: date
    before: Level | None = None
    after: Level | None = None
    expected_m3: Interval | None = None  # by the exponent as it was known before
    saved_m3: Interval | None = None
    verdict: Verdict = "unclear"
    fit: Fit = field(default_factory=Fit)


@dataclass(frozen=True)
class Study:
    exponent: Interval
    basis: Basis
    measured_on: date | None
    present: Level | None
    leak_m3: Interval | None  # a day, as is the saving
    saving_m3: Interval | None
    changes: list[Change]
    notes: list[Message]


def study(
    nights: Nights,
    lower_m: float,
    changed: Sequence[date] = (),
    disturbed: Sequence[date] = (),
    test: Fit | None = None,
    test_night: date | None = None,
) -> Study:
    """`changed` are the days on which the head moved, and `disturbed` those when else the flow did.

    The exponent is the test's; failing that the latest change's, the configured or the typical.
    """
    zone, said, measured_on = nights.zone, [], None
    basis: Basis = "configured" if "leak_exponent" in zone.model_fields_set else "typical"
    own = Interval(*(zone.leak_exponent * _CONFIGURED_DOUBT**side for side in (0, -1, 1)))
    exponents = law.assumed_exponent(own if basis == "configured" else law.TYPICAL)
    changes, others = [], [day.toordinal() for day in disturbed]
    for day in sorted(changed):
        moves = [other.toordinal() for other in changed if other != day]
        changes.append(change := _check(nights, day, [*others, *moves], exponents))
        if change.fit.exponents is not None:
            exponents, basis, measured_on = change.fit.exponents, "change", day
    if test and test.exponents is not None:
        exponents, basis, measured_on = test.exponents, "step_test", test_night
    elif test and test.reason:
        said.append(test.reason)
    elif basis != "change" and len(nights.day):
        said.append((changes[-1].fit.reason if changes else None) or notes.NO_CHANGE)

    present = leak = saving = None
    if not len(nights.day):
        said.append(notes.NO_HEAD)
    elif changed and nights.day[-1] <= max(changed).toordinal():
        said.append(notes.WAITING.format(day=max(changed)))
    else:
        since = max([nights.day[-1] - WEEK, *(day.toordinal() for day in changed)])
        present = nights.level(nights.between(since + 1, inf))
        leak_m3, left_m = _daily_leak_m3(present, exponents), present.day_head_m - lower_m
        leak = Interval.of(leak_m3)
        if left_m <= 0:
            said.append(notes.TOO_LOW.format(head_m=present.day_head_m, lower_m=lower_m))
        else:
            saving = Interval.of(law.saving_m3(leak_m3, present.day_head_m, lower_m, exponents))
            if basis in ("typical", "configured"):
                said.append(notes.TYPICAL if basis == "typical" else notes.CONFIGURED)
            said += [notes.UNCALIBRATED] * (not present.is_sized)
            said += [notes.LOW_HEAD.format(head_m=left_m)] * (left_m < _LOW_HEAD_M)
    return Study(Interval.of(exponents), basis, measured_on, present, leak, saving, changes, said)


def fit_stored_test(nights: Nights, hours: ZoneHours) -> Fit:
    """Of the last night of `hours`."""
    night = hours.calendar.date(hours.calendar.days - 1).toordinal()
    if not (before := nights.between(night - WEEK, night - 1)).any():
        return Fit(reason=notes.FEW_USUAL_NIGHTS.format(n=WEEK))
    usual = nights.level(before)
    return _fit(stored_test(hours, nights.zone, usual), usual.is_sized)


def fit_typed_test(nights: Nights, steps: Sequence[Step]) -> Fit:
    usual = nights.level(nights.between(nights.day[-1] - 6, inf)) if len(nights.day) else None
    is_sized = bool(len(nights.day) and nights.sized[-1])
    use_m3h = nights.given_use_m3h(is_sized)
    return _fit(typed_test(steps, nights.zone, use_m3h, usual), is_sized or use_m3h is not None)


def _fit(response: Response | Message, is_sized: bool) -> Fit:
    if isinstance(response, Message):
        return Fit(reason=response)
    if not is_sized:
        return Fit(reason=notes.NO_SIZE)
    if Interval.of(response.leak_m3h).low <= 0:
        return Fit(reason=notes.NO_LEAK)
    found = Interval.of(exponents := law.fit_exponent(response))
    if found.high < law.SEEN[0] or found.low > law.SEEN[1]:
        return Fit(reason=notes.NOT_A_LEAK)
    if found.high - found.low > _WIDEST or found.low <= 0:
        return Fit(reason=notes.TOO_WIDE.format(low=max(found.low, 0), high=found.high))
    return Fit(exponents)


def _daily_leak_m3(level: Level, exponents: Floats, *, then: bool = False) -> Floats:
    to_day = law.leak_ratio(level.day_head_m / level.leak_head_m, exponents)
    return 24 * level.leak_draws_m3h(then=then) * to_day


def _check(nights: Nights, on: date, breaks: Sequence[int], known: Floats) -> Change:
    day = on.toordinal()
    if any(abs(other - day) <= _SAME_TIME_DAYS for other in breaks):
        return Change(on, fit=Fit(reason=notes.SAME_TIME))
    first = max([day - COMPARED_DAYS, *(other + 1 for other in breaks if other < day)])
    last = min([day + COMPARED_DAYS, *(other - 1 for other in breaks if other > day)])
    before, after = nights.between(first, day - 1), nights.between(day + 1, last)
    if min(before.sum(), after.sum()) < LEAST_NIGHTS:
        return Change(on, fit=Fit(reason=notes.FEW_NIGHTS))
    old, new = nights.level(before), nights.level(after)
    lower_m = old.day_head_m - new.day_head_m
    expected_m3 = law.saving_m3(
        _daily_leak_m3(old, known, then=True), old.day_head_m, lower_m, known
    )
    response = lasting_change(nights, before, after, [*breaks, day])
    fit, expected = _fit(response, old.is_sized), Interval.of(expected_m3)
    if isinstance(response, Message):
        return Change(on, old, new, expected, fit=fit)

    # The night's fall is measured. The exponent only carries it over to the day's heads.
    carried = np.clip(known if fit.exponents is None else fit.exponents, *law.SEEN)
    by_day = old.day_head_m**carried - new.day_head_m**carried
    by_night = old.night_head_m**carried - new.night_head_m**carried
    saved = Interval.of(saved_m3 := -24 * response.leak_change_m3h() * by_day / by_night)
    # Two nights' errors have nothing in common, though their draws are the same.
    gap = Interval.of(saved_m3 - np.roll(expected_m3, 1))
    verdict: Verdict = "less" if gap.high < 0 else "more" if gap.low > 0 else "as_expected"
    if verdict == "as_expected" and saved.low <= 0 <= saved.high:
        verdict = "unclear"
    return Change(on, old, new, expected, saved, verdict, fit)
