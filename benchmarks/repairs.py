"""The flow's verdict on repairs of leaks that are added to six real districts.

    python -m benchmarks.repairs [--seeds 2] [--first-seed 200] [--share 0.1] [--only Not]
                                 [--others]

Each leak runs for two to four weeks. The detectors, the leaks and the verdicts are the service's.
"""

import argparse
from dataclasses import dataclass

import numpy as np

from benchmarks.detection import CALENDAR, read_districts
from nightflow.leaks.flow import Flow, Nights
from nightflow.leaks.life import follow_leaks
from nightflow.leaks.types import Step
from nightflow.method.settings import ZoneMethod
from nightflow.method.zone import analyse_zone
from nightflow.series.calendar import DAY_S, day_start_s, local_date
from nightflow.series.types import ZoneHours
from tests.method.accuracy import ltown
from tests.method.size_accuracy import building, dutch_district

EVERY_DAYS = 70


def hours_of(calendar, flow_m3h, head_m=None):
    unknown, known = np.full(len(flow_m3h), np.nan), np.isfinite(flow_m3h) * 1.0
    flags, quarters = np.zeros(len(known), dtype=int), np.full((len(known), 4), np.nan)
    head_m = unknown if head_m is None else head_m
    return ZoneHours(calendar, flow_m3h, flow_m3h, known, flags, head_m, quarters, unknown)


class Analysed:
    """A zone's series, whose leaks can be asked for as they stood at the end of any day."""

    def __init__(self, calendar, flow_m3h, head_m=None, **keys):
        self.calendar, self.zone = calendar, ZoneMethod(**keys)
        self.hours, self._measured = hours_of(calendar, flow_m3h, head_m), {}
        until_s, has_pressure = calendar.edges_s[-1], head_m is not None
        self.result = analyse_zone(
            self.hours, self.zone, has_pressure=has_pressure, until_s=until_s
        )

    def _read(self, calendar):
        rows = np.rint((calendar.edges_s[:-1] - self.calendar.edges_s[0]) / 3600).astype(int)
        inside = (rows >= 0) & (rows < len(self.hours.flow_m3h))
        flow_m3h, head_m = (
            np.where(inside, values[np.where(inside, rows, 0)], np.nan)
            for values in (self.hours.flow_m3h, self.hours.head_m)
        )
        return hours_of(calendar, flow_m3h, head_m)

    def flow(self, days=None):
        nights, findings = Nights.of(self.result.days[:days]), self.result.findings
        return Flow(self.zone, self.calendar.timezone, nights, findings, self._read, self._measured)

    def leaks(self, steps=(), days=None, known=()):
        flow = self.flow(days)
        self._measured = {k: e for k, e in self._measured.items() if e[0] <= flow.until_s}
        events = [event for event in self.result.events if event.raised_at_s <= flow.until_s]
        steps = [step for step in steps if step.made_s <= flow.start_s(len(flow.days))]
        flow = self.flow(days)
        leaks = follow_leaks(flow, events, steps, "zone", dict(known))
        self._measured |= {k: e for k, e in flow.measured.items() if e[0] <= flow.until_s}
        return leaks


@dataclass(frozen=True)
class Outcome:
    verdict: str
    error: float  # of a verified saving, as a share of the leak; else NaN
    covered: bool
    remains: bool
    ever_verified: bool


def repaired(flow_m3h, random, share, *, mended=1.0, dated=False, calendar=CALENDAR):
    """Add leaks, and log a repair of each that stops the share `mended` of it."""
    size_m3h, known = share * np.nanmean(flow_m3h), np.isfinite(flow_m3h)
    flow_m3h, repairs = flow_m3h.copy(), []
    for day in range(60 + random.integers(EVERY_DAYS), calendar.days - 45, EVERY_DAYS):
        start = 24 * day + random.integers(24)
        end = 24 * (day + random.integers(14, 29)) + random.integers(8, 18)
        if min(known[end - 168 : end].mean(), known[end : end + 168].mean()) < 0.8:
            continue
        flow_m3h[start:end] += size_m3h
        flow_m3h[end : end + 336] += (1 - mended) * size_m3h
        time_s = made_s = float(calendar.edges_s[end])
        if dated:
            time_s = day_start_s(local_date(time_s, calendar.timezone), calendar.timezone)
        step = Step("repair", "", 0, time_s, DAY_S * dated, made_s=made_s, id=str(day))
        repairs.append((step, end // 24))
    return Analysed(calendar, flow_m3h), repairs, mended * size_m3h


def trials(zone, repairs, true_m3h, looks=(8,)):
    """The outcome of each repair, whose verdict is asked for `looks` days after it."""
    steps = [step for step, _ in repairs]
    for step, day in repairs:
        seen = [
            next(
                r for leak in zone.leaks(steps, day + look) for r in leak.repairs if r.step == step
            )
            for look in looks
        ]
        last = seen[-1]
        saved = last.saved if last.verdict == "saved" else None
        yield Outcome(
            last.verdict,
            abs(saved.m3h - true_m3h) / true_m3h if saved and true_m3h else np.nan,
            bool(saved and saved.low_m3h <= true_m3h <= saved.high_m3h),
            bool(saved and last.remaining and last.remaining.m3h),
            any(repair.verdict == "saved" for repair in seen),
        )


def describe(outcomes):
    def rate(flags):
        return f"{100 * np.mean(flags):3.0f}%" if len(flags) else "   -"

    verdicts = np.array([outcome.verdict for outcome in outcomes])
    errors = np.array([outcome.error for outcome in outcomes])
    saved = [outcome for outcome in outcomes if outcome.verdict == "saved"]
    text = (
        f"{len(outcomes):4} repairs, verified {len(saved):3} ({rate(verdicts == 'saved')}), "
        f"ever {sum(outcome.ever_verified for outcome in outcomes):3}, "
        f"unchanged {rate(verdicts == 'unchanged')}"
    )
    if np.isfinite(errors).any():
        text += (
            f"; of the verified: median error {100 * np.nanmedian(errors):4.1f}%, "
            f"within 15% {rate([o.error <= 0.15 for o in saved])}, "
            f"in the interval {rate([o.covered for o in saved])}, "
            f"still leaking {rate([o.remains for o in saved])}"
        )
    return text


def other_zones():
    """Those of docs/leak-size.md, whose data are not shipped."""
    found = {"Dutch": dutch_district(), "L-Town": ltown()[0], "Block": building()}
    return {name: (hours.calendar, hours.flow_m3h) for name, hours in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--share", type=float, default=0.1)
    parser.add_argument("--only", default="", help="the trials whose title starts so")
    parser.add_argument("--others", action="store_true", help="three other zones instead")
    asked = parser.parse_args()
    districts = {name: (CALENDAR, flow_m3h) for name, flow_m3h in read_districts().items()}
    districts = other_zones() if asked.others else districts
    share, daily = asked.share, (2, 4, 8)
    for title, options in {
        "Removed, time known": {"share": share},
        "Removed, date known": {"share": share, "dated": True},
        "Half of one twice as large removed": {"share": 2 * share, "mended": 0.5},
        "Not removed, time known": {"share": share, "mended": 0.0, "looks": daily},
        "Not removed, date known": {"share": share, "mended": 0.0, "dated": True},
        "No leak at all": {"share": 0.0, "looks": daily},
    }.items():
        if not title.startswith(asked.only):
            continue
        print(title, flush=True)
        every, looks = [], options.pop("looks", (8,))
        for number, (name, (calendar, flow_m3h)) in enumerate(districts.items()):
            seeds = range(asked.first_seed, asked.first_seed + asked.seeds)
            randoms = [np.random.default_rng([seed, number]) for seed in seeds]
            zones = (repaired(flow_m3h, each, calendar=calendar, **options) for each in randoms)
            outcomes = [outcome for zone in zones for outcome in trials(*zone, looks)]
            print(f"  {name:6} {describe(outcomes)}", flush=True)
            every += outcomes
        print(f"  all    {describe(every)}", flush=True)


if __name__ == "__main__":
    main()
