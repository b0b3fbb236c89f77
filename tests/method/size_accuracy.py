"""The figures of docs/leak-size.md: `python -m tests.method.size_accuracy`."""

from datetime import date

import numpy as np

from tests.method.accuracy import district_hours, districts, ltown
from tests.method.zones import best_m3h, bills_of, hours_of, restated_days, restated_m3h, survey
from tests.support.basics import shared_file

UNSCORED_DAYS = 62


def building():
    """The 36 households' hours, on a clock that never changes."""
    path = shared_file("data/daiad_building_use.csv")
    flow_m3h = 3.6 * np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1]
    return _on_the_clock(path.read_text().splitlines()[1:], flow_m3h, "/", ",", date(2016, 3, 2))


def dutch_district():
    lines = shared_file("data/vitens_inflow.tsv").read_text().splitlines()
    flow_m3h = np.array([float(line.split("\t")[1].replace(",", ".") or "nan") for line in lines])
    return _on_the_clock(lines, flow_m3h, "-", "\t", date(2014, 10, 1))


def _on_the_clock(lines, flow_m3h, in_date, after_stamp, first):
    hour = []
    for line in lines:
        day, _, time = line.split(after_stamp)[0].partition(" ")
        days = (date(*map(int, reversed(day.split(in_date)))) - first).days
        hour.append(24 * days + int(time.partition(":")[0] or 0))
    count = np.bincount(hour)
    means = np.bincount(hour, flow_m3h) / np.where(count, count, np.nan)
    return hours_of(means[: len(means) // 24 * 24], first=first)


def with_leaks(use, seed):
    """A steady leak of 5 to 50% of use, and every three months one of 5 to 30% for some weeks."""
    random, count = np.random.default_rng(seed), len(use.flow_m3h)
    leak = np.full(count, random.uniform(0.05, 0.5))
    for start in random.integers(30 * 24, count - 30 * 24, count // 24 // 90):
        leak[start : start + 24 * random.integers(20, 90)] += random.uniform(0.05, 0.3)
    calendar, leak_m3h = use.calendar, leak * np.nanmean(use.flow_m3h)
    hours = hours_of(use.flow_m3h + leak_m3h, first=calendar.first, timezone=calendar.timezone.key)
    return hours, np.bincount(calendar.day, leak_m3h) / np.bincount(calendar.day)


def score(hours, true_m3h, seed, *, bill_days=0, surveyed=False, **keys):
    """Of the best and the restated figure: the error and width in % of use, and % of days held."""
    day, known = hours.calendar.day, np.isfinite(hours.flow_m3h)
    count = np.bincount(day, known)
    use_m3h = np.bincount(day, np.nan_to_num(hours.flow_m3h)) / np.where(count > 20, count, np.nan)
    use_m3h -= true_m3h
    if bill_days:
        errors = np.random.default_rng(seed).normal(1, 0.02, len(use_m3h)).repeat(bill_days)
        billed_m3 = 24 * use_m3h * errors[: len(use_m3h)]
        keys["bills"] = bills_of(billed_m3, bill_days, hours.calendar.first, registered=0.98)
    if surveyed:
        keys["survey"] = survey(true_m3h[14:28].mean(), 14, first=hours.calendar.first)
    days, figures = restated_days(hours, **keys), []
    for estimate in best_m3h(days), restated_m3h(days):
        rows = np.vstack([estimate, true_m3h])[:, max(UNSCORED_DAYS, bill_days) :]
        best, low, high, true = rows[:, np.isfinite(rows[0])] / np.nanmean(use_m3h)
        figures += [np.abs(best - true), high - low, (low <= true) & (true <= high)]
    return 100 * np.array([figure.mean() for figure in figures])


def added(uses, seeds, **keys):
    runs = [(use, 10 * seed + n) for n, use in enumerate(uses) for seed in seeds]
    return np.array([score(*with_leaks(use, seed), seed, **keys) for use, seed in runs])


def main():
    def show(label, rows):
        print(f"{label:32}", *np.mean(rows, axis=0).round(1), "|", *np.round(rows, 1)[:, 0])

    print("best, then restated: error, width, % held | the best estimate's error in each run")
    italian, block = [district_hours(flow) for flow in districts()], building()
    show("six districts, monthly", added(italian, [1, 2], bill_days=30))
    show("six districts, quarterly", added(italian, [1], bill_days=91))
    show("six districts, survey", added(italian, [1], surveyed=True))
    show("Dutch district, monthly", added([dutch_district()], range(4), bill_days=30))
    town = ltown()
    show("L-Town, monthly", [score(*town, seed, bill_days=30) for seed in range(12)])
    for label, keys in (
        ("nothing", {}),
        ("survey", {"surveyed": True}),
        ("bills", {"bill_days": 30}),
    ):
        show(f"building, {label}", added([block], range(6), type="building", **keys))
    larger = sum(np.roll(block.flow_m3h, 24 * 21 * copy) for copy in range(6))
    larger = hours_of(larger, first=block.calendar.first)
    show("six times the building", added([larger], range(4), type="building"))


if __name__ == "__main__":
    main()
