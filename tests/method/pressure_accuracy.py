"""The figures of docs/pressure.md: `python -m tests.method.pressure_accuracy`."""

from collections import Counter

import numpy as np

from nightflow.method.pressure.law import Interval
from nightflow.method.pressure.nights import USUAL_DAYS, Nights
from nightflow.method.pressure.study import fit_stored_test, study
from nightflow.method.settings import ZoneMethod
from tests.method.accuracy import district_hours, districts
from tests.method.zones import bills_of, cut, hours_of, restated_days

DAYS, CHANGED, TESTED = 200, 170, 160


def trial(use, seed):
    """A leak of 15 to 60% of use, a night's test of 10 to 25 m, and later 6 to 15 m less."""
    random, calendar = np.random.default_rng(seed), use.calendar
    mean_m3h, exponent = np.nanmean(use.flow_m3h), random.uniform(0.5, 1.5)
    head_m = 55 - 3 * np.nan_to_num(use.flow_m3h / mean_m3h, nan=1) ** 2
    lower_m, size_m3h = random.uniform(6, 15), random.uniform(0.15, 0.6) * mean_m3h
    test_m = random.uniform(10, 25) * np.array([0, 0, 0.5, 1, 1] + [0] * 19)[calendar.clock_hour]
    now_m = head_m - lower_m * (calendar.day >= CHANGED) - test_m * (calendar.day == TESTED)

    def leak_m3h(head_m):
        return size_m3h * (head_m / 50) ** exponent

    flow_m3h = use.flow_m3h + leak_m3h(now_m)
    hours = hours_of(flow_m3h, now_m, calendar.first, calendar.timezone.key)
    use_m3 = np.bincount(calendar.day, use.flow_m3h) * random.normal(1, 0.02, 7).repeat(30)[:DAYS]
    days = restated_days(hours, bills_of(use_m3, first=calendar.first))
    nights = Nights.of(days, ZoneMethod())
    found = study(nights, 10, [calendar.date(CHANGED)])
    test = fit_stored_test(nights, cut(hours, TESTED - USUAL_DAYS, TESTED + 1)).exponents
    (change,), last = found.changes, calendar.day >= DAYS - 7
    after = change.fit.exponents
    return {
        "exponent by a change": (None if after is None else Interval.of(after), exponent),
        "exponent by a test": (None if test is None else Interval.of(test), exponent),
        "saving expected": (
            change.expected_m3,
            24 * np.mean((leak_m3h(head_m) - leak_m3h(now_m))[last]),
        ),
        "saving measured": (
            change.saved_m3,
            24 * np.mean((leak_m3h(head_m) - leak_m3h(now_m))[last]),
        ),
        "saving of 10 m more": (
            found.saving_m3,
            24 * np.mean((leak_m3h(now_m) - leak_m3h(now_m - 10))[last]),
        ),
    }, change.verdict


def trials(starts):
    for number, flow_m3h in enumerate(districts()):
        hours = district_hours(flow_m3h)
        for start in starts:
            use = cut(hours, start, start + DAYS)
            if np.isfinite(use.flow_m3h).reshape(-1)[: 24 * 180].reshape(6, -1).any(axis=1).all():
                yield trial(use, 1000 * number + start)


def main():
    done = list(trials(range(0, 560, 20)))
    print(len(done), "trials", Counter(verdict for _, verdict in done))
    for name in done[0][0]:
        rows = np.array([[*own[name][0], own[name][1]] for own, _ in done if own[name][0]])
        value, low, high, true = rows.T
        scale = 1 if "exponent" in name else true
        error, width = (np.median(it / scale) for it in (abs(value - true), high - low))
        print(
            f"{name}: given in {len(rows)}, median error {error:.2f}, width {width:.2f}, "
            f"holds {np.mean((low <= true) & (true <= high)):.0%}"
        )


if __name__ == "__main__":
    main()
