"""Each leak's size through time, from its start to its end or repair.

One pass in order of time takes the leaks' starts, the recorded repairs, the falls that the
detectors saw, and each day's level. A size is measured where the flow steps, and is then held:
over months, the seasons move a night flow by more than most leaks. Between steps, the level only
ends a leak that it clearly no longer holds, follows one that keeps growing, and follows the head.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nightflow.arrays import Floats
from nightflow.leaks.cases import Case, attach_steps, from_events, give_ids
from nightflow.leaks.changes import REACH_S, Change, When, logged_density
from nightflow.leaks.flow import HEAD, MEAN, NIGHT, Flow
from nightflow.leaks.types import Estimate, Leak, LeakState, Repair, Step
from nightflow.leaks.verdict import judge, size_odds
from nightflow.method.detection import robust
from nightflow.method.detection.growth import MOST_K
from nightflow.method.detection.table import WEEK
from nightflow.method.types import Event
from nightflow.rounding import five_digits
from nightflow.series.calendar import DAY_S, HOUR_S

_TOGETHER_S = 2 * DAY_S  # the flow cannot tell repairs this close apart
_LOGGED_LATE_S = 3 * DAY_S  # a fall this long before a recorded repair is that repair
_ROUGH_SHARE = 0.3  # the standard error of a size that no step has measured
_PROOF_SIGMAS = 3.0
_GONE_SHARE = 0.25  # of its size
_WHOLE_SHARE = 0.7  # a fall of this much of a leak is its end
_GROWN, _GROWING, _GROWTH_S = 0.5, 0.1, 28 * DAY_S
_GROWN_SIGMAS = 4.0  # of the step that opened it: growth is looked for every day
_SEARCH_S = 14 * DAY_S  # about how long a known leak waits for its repair
_HEAD_SHARE = 0.03


@dataclass
class _Watch:
    """What a leak that shows in the flow is held against."""

    background_m3h: Floats  # the night and mean flows, less all leaks
    noise_m3h: float  # the standard error of a step, where the leak began
    leak_factor: float = math.nan
    grew_s: float | None = None


@dataclass
class _Repairs:
    """Those of about one time, each with its leak. A row of a log has none yet."""

    when: When
    logged: When  # as recorded; `when` may be moved to a fall that was seen
    steps: list[tuple[Step, Case | None]]


def follow_leaks(
    flow: Flow,
    events: Sequence[Event],
    steps: Sequence[Step],
    zone: str,
    known: Mapping[str, float],
) -> list[Leak]:
    """A zone's leaks, oldest first. `known` has the starts of those that have ids already."""
    with np.errstate(invalid="ignore", divide="ignore"):
        cases = from_events(events, flow)
        attach_steps(cases, steps, known)
        _History(flow, cases, events, steps).run()
    cases.sort(key=lambda case: case.started_s)
    give_ids(cases, zone, known)
    return [_leak(case, flow.until_s) for case in cases]


def _leak(case: Case, until_s: float) -> Leak:
    state: LeakState = "open" if case.ended_s is None else "ended"
    if any(step.action == "dismiss" for step in case.steps):
        state = "dismissed"
    elif case.repairs:
        is_saved = [repair.verdict == "saved" for repair in case.repairs]
        is_verified = is_saved[-1] or (any(is_saved) and case.ended_s is not None)
        state = "verified" if is_verified else "repaired"
    return Leak(
        case.id,
        case.origin,
        state,
        case.started_s,
        case.raised_s,
        case.ended_s,
        max(until_s if case.ended_s is None else case.ended_s, case.started_s),
        tuple(case.sizes_m3h),
        tuple(sorted(case.steps, key=lambda step: step.made_s)),
        tuple(case.repairs),
    )


class _History:
    def __init__(
        self, flow: Flow, cases: list[Case], events: Sequence[Event], steps: Sequence[Step]
    ) -> None:
        self._flow, self._cases = flow, cases
        self._watched: dict[Case, _Watch] = {}
        self._drops = [event for event in events if event.kind == "leak_drop"]
        self._repairs = self._group_repairs(steps)
        self._changes_s = [
            *(case.started_s for case in cases if case.is_detected and not case.is_gradual),
            *(case.burst_end_s for case in cases if case.burst_end_s),
            *(drop.started_at_s for drop in self._drops),
            *(group.when.time_s + group.when.span_s / 2 for group in self._repairs),
            *(found.started_at_s for found in flow.findings if found.kind == "transfer"),
        ]
        self._unsteady = {
            flow.day(time_s) + offset for time_s in self._changes_s for offset in range(-1, 3)
        }

    def run(self) -> None:
        moments: list[tuple[float, int, Callable[[], None]]] = []
        for case in self._cases:
            moments.append((case.started_s, 0, partial(self._open, case)))
            if case.burst_end_s:
                moments.append((case.burst_end_s, 2, partial(self._end_burst, case)))
        for group in self._repairs:
            starts_s = [case.started_s for _, case in group.steps if case]
            moments.append((max([group.when.time_s, *starts_s]), 1, partial(self._repair, group)))
        moments += [(drop.started_at_s, 3, partial(self._drop, drop)) for drop in self._drops]
        day = 0
        for time_s, _, happen in sorted(moments, key=lambda moment: moment[:2]):
            day = self._pass_days(day, self._flow.day(time_s) + 1)
            happen()
        self._pass_days(day, len(self._flow.nights.values))

    def _group_repairs(self, steps: Sequence[Step]) -> list[_Repairs]:
        """Each group is moved to a fall that was seen near it, and takes that fall's place."""
        owned = [(s, case) for case in self._cases for s in case.steps if s.action == "repair"]
        logged = [(step, None) for step in steps if step.action == "repair" and not step.leak]
        groups: list[_Repairs] = []
        for step, case in sorted([*owned, *logged], key=lambda pair: pair[0].time_s):
            if groups and step.time_s - (first_s := groups[-1].when.time_s) < _TOGETHER_S:
                span_s = max(groups[-1].when.span_s, step.time_s + step.span_s - first_s)
                groups[-1].when = groups[-1].logged = When(first_s, span_s)
                groups[-1].steps.append((step, case))
            else:
                when = When(step.time_s, step.span_s)
                groups.append(_Repairs(when, when, [(step, case)]))
        for group in groups:
            start_s, span_s, _ = group.when
            low_s, high_s = start_s - _LOGGED_LATE_S, start_s + span_s + DAY_S
            own = [case for _, case in group.steps if case] or self._cases
            low_s = max(low_s, min((case.started_s for case in own), default=low_s))
            ends_s = [
                end_s
                for case in own
                if (end_s := case.burst_end_s) and low_s <= end_s <= high_s
                if own is not self._cases or _may_be_logged(case, group.when)
            ]
            drops = [drop for drop in self._drops if low_s <= drop.started_at_s <= high_s]
            self._drops = [drop for drop in self._drops if drop not in drops]
            if ends_s:
                group.when = When(min(ends_s, key=lambda s: abs(s - start_s)) - HOUR_S, HOUR_S)
            elif drops and abs(drops[0].started_at_s - start_s - span_s / 2) > span_s / 2 + DAY_S:
                group.when = When(drops[0].started_at_s, doubt=0.9)
        return groups

    def _others_s(self, when: When, apart_s: float = HOUR_S) -> list[float]:
        low_s, high_s = when.time_s - apart_s, when.time_s + when.span_s + apart_s
        return [time_s for time_s in self._changes_s if not low_s < time_s < high_s]

    def _open(self, case: Case) -> None:
        size_m3h, is_seen, noise_m3h = case.first_m3h, case.is_detected, 0.0
        case.sigma_m3h = _ROUGH_SHARE * (size_m3h or 0)
        lasted_s = (case.burst_end_s or self._flow.until_s) - case.started_s
        if case.is_gradual and size_m3h:
            weeks = max(round((case.raised_s - case.started_s) / (WEEK * DAY_S)), 1)
            for week, time_s in enumerate(np.linspace(case.started_s, case.raised_s, weeks + 1)):
                case.resize(float(time_s), size_m3h * min((week + 0.5) / weeks, 1))
        else:
            when = When(case.started_s, doubt=0.1 if case.origin == "burst" else 0.9)
            is_taken = not is_seen and len(self._others_s(when, _TOGETHER_S)) < len(self._changes_s)
            if lasted_s >= DAY_S and not is_taken:
                change = self._flow.change(when, self._others_s(when))
                least_m3h = (size_m3h or 0) / 2 if is_seen else 0
                if change and change.m3h > (least_m3h or _PROOF_SIGMAS * change.sigma_m3h):
                    size_m3h, case.sigma_m3h, is_seen = change.m3h, change.sigma_m3h, True
                    noise_m3h = change.sigma_m3h
            if size_m3h:
                case.resize(case.started_s, size_m3h)
        if is_seen:
            day = self._flow.day(case.started_s)
            self._watched[case] = _Watch(self._background(range(day - WEEK, day)), noise_m3h)
            if case.is_gradual:
                self._watched[case].grew_s = case.raised_s

    def _end(self, case: Case, time_s: float) -> None:
        case.end(time_s)
        self._watched.pop(case, None)

    def _end_burst(self, case: Case) -> None:
        if case.ended_s is None and case.burst_end_s:
            self._end(case, case.burst_end_s)

    def _drop(self, drop: Event) -> None:
        """A fall that no repair explains goes to the leaks that are nearest it in size."""
        time_s, left_m3h = drop.started_at_s, drop.size_m3h
        for case in self._cases:
            if case.burst_end_s and abs(case.burst_end_s - time_s) < _TOGETHER_S:
                left_m3h -= case.first_m3h or 0
        if any(
            found.kind == "pressure_change" and abs(found.started_at_s - time_s) < _TOGETHER_S
            for found in self._flow.findings
        ):
            return
        running = [case for case in self._watched if not case.burst_end_s]
        while running and left_m3h > _GONE_SHARE * drop.size_m3h:
            running.remove(case := _nearest(running, left_m3h))
            size_m3h = case.size_m3h
            if left_m3h >= _WHOLE_SHARE * size_m3h:
                self._end(case, time_s)
            elif left_m3h >= _GONE_SHARE * size_m3h:
                case.resize(time_s, size_m3h - left_m3h)
            left_m3h -= size_m3h

    def _repair(self, group: _Repairs) -> None:
        when, flow = group.when, self._flow
        change = flow.change(when, self._others_s(when))
        if any(
            found.kind == "transfer" and abs(found.started_at_s - when.time_s) < _TOGETHER_S
            for found in flow.findings
        ):
            change = None
        if change and when != group.logged:
            timing = logged_density(group.logged, np.array([change.time_s]))
            change = change._replace(timing=float(timing[0]))
        pairs: list[tuple[Step, Case]] = []
        for step, case in group.steps:
            taken = [case for _, case in (*group.steps, *pairs) if case]
            pairs.append((step, case or self._find_leak(step, when, change, taken)))
        cases = list(dict.fromkeys(case for _, case in pairs))
        sizes_m3h = {case: _size_before(case, when.time_s) for case in cases}
        total_m3h = sum(sizes_m3h.values())
        judged = judge(
            change,
            total_m3h or None,
            math.hypot(*(case.sigma_m3h for case in cases)),
            flow.falls_m3h(when.time_s, [other.when.time_s for other in self._repairs]),
            is_final=flow.until_s > when.time_s + REACH_S,
        )
        for step, case in pairs:
            share = sizes_m3h[case] / total_m3h if total_m3h else 1 / len(cases)
            share = share if all(sizes_m3h.values()) else 1 / len(cases)
            repeats = sum(other is case for _, other in pairs)
            saved, remaining = _part(judged.saved, share / repeats), _part(judged.remaining, share)
            days = round(change.days) if change else 0
            case.repairs.append(Repair(step, judged.verdict, days, saved, remaining))
            if judged.verdict == "saved" and change and saved:
                self._take_off(case, change.time_s, saved.m3h * repeats, remaining)

    def _take_off(
        self, case: Case, time_s: float, saved_m3h: float, remaining: Estimate | None
    ) -> None:
        if not case.sizes_m3h and case.started_s < time_s - DAY_S:
            case.resize(case.started_s, saved_m3h)
        if remaining and remaining.m3h > 0 and case.ended_s is None:
            case.resize(time_s, remaining.m3h)
        else:
            self._end(case, min(time_s, case.ended_s or time_s))

    def _find_leak(self, step: Step, when: When, change: Change | None, taken: list[Case]) -> Case:
        """The leak that a row of a repair log means, or a new one if none was running."""
        running = [
            case
            for case in self._cases
            if case.started_s <= when.time_s + when.span_s
            and (case.ended_s is None or case.ended_s >= when.time_s - _LOGGED_LATE_S)
            and _may_be_logged(case, when)
            and case not in taken
            and not any(other.action == "dismiss" for other in case.steps)
            and not any(repair.verdict == "saved" and case.ended_s for repair in case.repairs)
            and (case.is_detected or any(other.action == "open" for other in case.steps))
        ]
        own = [c for c in self._cases if not c.is_detected and c.started_s == step.time_s]
        if own := [case for case in own if case not in taken]:
            case = own[0]
        elif running:
            case = max(reversed(running), key=partial(_logged_odds, when, change))
        else:
            case = Case("operator", step.time_s, step.made_s, None, is_detected=False)
            self._cases.append(case)
        case.steps.append(step)
        return case

    def _background(self, days: range) -> Floats:
        rows = [day for day in days if 0 <= day < len(self._flow.days)]
        if not rows:
            return np.full(2, np.nan)
        values_m3h = self._flow.days[rows, : MEAN + 1].copy()
        for row, day in zip(values_m3h, rows, strict=True):
            start_s = self._flow.start_s(day)
            for case in self._cases:
                if case.sizes_m3h and (case.is_detected or case in self._watched):
                    row -= _flow_at(case, start_s + 3 * HOUR_S)
        return robust.median(values_m3h, axis=0)

    def _pass_days(self, first: int, stop: int) -> int:
        for day in range(max(first, 0), min(stop, len(self._flow.weekly)) if self._watched else 0):
            if not self._watched:
                break
            if day not in self._unsteady and not math.isnan(self._flow.weekly[day, NIGHT]):
                self._pass_day(day)
        return max(first, stop)

    def _pass_day(self, day: int) -> None:
        time_s, level = self._flow.start_s(day), self._flow.weekly[day]
        factor = float(level[HEAD] ** self._flow.zone.leak_exponent)
        now_m3h = level[: MEAN + 1] - sum(_flow_at(case, time_s) for case in self._watched)
        gone: dict[Case, float] = {}
        for case, watch in self._watched.items():
            if time_s < case.raised_s or case.burst_end_s:
                continue
            size_m3h, ratio = case.size_m3h, factor / watch.leak_factor
            if abs(ratio - 1) > _HEAD_SHARE:
                case.resize(time_s, size_m3h * ratio)
                watch.background_m3h = self._background(range(day + 1, day + WEEK))
            if not abs(ratio - 1) <= _HEAD_SHARE and factor > 0:
                watch.leak_factor = factor
                continue
            least_m3h, most_m3h = leak_change_m3h(watch.background_m3h, now_m3h)
            needed_m3h = size_m3h * _GROWING
            if not watch.grew_s:
                needed_m3h = max(size_m3h * _GROWN, _GROWN_SIGMAS * watch.noise_m3h)
            if size_m3h + most_m3h < _GONE_SHARE * size_m3h:
                gone[case] = -most_m3h
            elif time_s - (watch.grew_s or case.raised_s) < _GROWTH_S and least_m3h > needed_m3h:
                case.resize(time_s, size_m3h + least_m3h)
                case.sigma_m3h, watch.grew_s = _ROUGH_SHARE * case.size_m3h, time_s
                return
        if gone:
            self._end(_nearest(list(gone), max(gone.values())), time_s)


def leak_change_m3h(before_m3h: Floats, after_m3h: Floats) -> tuple[float, float]:
    """Two readings of the leak's change between two (night, mean) flows, the lower first.

    One is the change of the night flow. The other allows for use that changed in proportion, as
    the night coefficient does. For a leak alone they agree.
    """
    (night_m3h, mean_m3h), (new_night_m3h, new_mean_m3h) = before_m3h.tolist(), after_m3h.tolist()
    by_night_m3h = new_night_m3h - night_m3h
    k_night = min(max(night_m3h / mean_m3h, 0), MOST_K) if mean_m3h > 0 else 0.0
    by_k_m3h = (by_night_m3h - k_night * (new_mean_m3h - mean_m3h)) / (1 - k_night)
    return min(by_night_m3h, by_k_m3h), max(by_night_m3h, by_k_m3h)


def _may_be_logged(case: Case, when: When) -> bool:
    """Short bursts may be many, so a row of a log means one only if it ended at that very time."""
    if (end_s := case.burst_end_s) is None or end_s - case.started_s >= _TOGETHER_S:
        return True
    return when.time_s - 3 * HOUR_S <= end_s <= when.time_s + when.span_s + 3 * HOUR_S


def _logged_odds(when: When, change: Change | None, case: Case) -> float:
    """That a row of a log means this leak. An old one is seldom repaired, and may be long gone."""
    size_m3h = _size_before(case, when.time_s)
    by_size = size_odds(change, size_m3h, case.sigma_m3h) if change and change.m3h < 0 else 1.0
    return by_size / (max(when.time_s - case.started_s, 0) + _SEARCH_S) ** 2


def _flow_at(case: Case, time_s: float) -> float:
    return next((size for since_s, size in reversed(case.sizes_m3h) if since_s <= time_s), 0.0)


def _size_before(case: Case, time_s: float) -> float:
    """Its last size by then that is not 0."""
    sizes = [size for since_s, size in case.sizes_m3h if size and since_s <= time_s]
    return sizes[-1] if sizes else case.size_m3h


def _nearest(cases: Sequence[Case], size_m3h: float) -> Case:
    return min(reversed(cases), key=lambda case: abs(case.size_m3h - size_m3h))


def _part(estimate: Estimate | None, share: float) -> Estimate | None:
    return estimate and Estimate(*(five_digits(value * share) for value in estimate))
