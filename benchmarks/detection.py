"""How many leaks added to six real districts are found, and at how many alarms.

    python benchmarks/detection.py [--seeds 5] [--inflows FILE]

The districts have no leak labels, so every event in the untouched data counts as a false alarm.
"""

import argparse
import csv
import gzip
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.method.settings import ZoneMethod
from nightflow.method.zone import analyse_zone
from nightflow.series.calendar import HOUR_S, local_days
from nightflow.series.types import ZoneHours

CALENDAR = local_days(ZoneInfo("Europe/Rome"), date(2021, 1, 1), date(2023, 3, 31))
YEARS = (CALENDAR.days - 28) / 365  # the first four weeks are for learning
MEASURES = ("delay, h", "onset error, h", "size error, %")


@dataclass(frozen=True)
class Trial:
    kind: str
    shares: tuple[float, ...]  # of the district's mean flow
    lasts_h: int
    within_h: int
    every_days: int


TRIALS = (
    Trial("leak_rise", (0.05, 0.1, 0.2), 336, 192, 70),
    Trial("burst", (0.3, 0.5), 6, 3, 23),
)


@dataclass(frozen=True)
class Result:
    """Of one district."""

    alarms: float  # a year
    finds: dict  # (seed, share) -> each leak's MEASURES; NaN if it was not raised in time


def read_districts(path=None):
    """The demo's six, or those of a CSV file with the same rows."""
    shipped = files("nightflow.demo").joinpath("bwdf_inflow.csv.gz")
    data = path.read_bytes() if path else gzip.decompress(shipped.read_bytes())
    header, *rows = csv.reader(data.decode("utf-8-sig").splitlines())
    flows_m3h = 3.6 * np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
    assert len(flows_m3h) == len(CALENDAR.day), "one row an hour is expected"
    return dict(zip([name.split(" (")[0] for name in header[1:]], flows_m3h.T, strict=True))


def hours_of(flow_m3h):
    unknown = np.full(len(flow_m3h), np.nan)
    known = np.isfinite(flow_m3h) * 1.0
    flags, quarters = np.zeros(len(known), dtype=int), np.full((len(known), 4), np.nan)
    return ZoneHours(CALENDAR, flow_m3h, flow_m3h, known, flags, unknown, quarters, unknown)


def analysed(flow_m3h, **neighbours_m3h):
    return analyse_zone(
        hours_of(flow_m3h),
        ZoneMethod(),
        has_pressure=False,
        until_s=CALENDAR.edges_s[-1],
        neighbours={name: hours_of(flow) for name, flow in neighbours_m3h.items()},
    )


def events_of(flow_m3h, kind):
    return [event for event in analysed(flow_m3h).events if event.kind == kind]


def leak_starts(flow_m3h, trial, random):
    """Spaced hours at random, where the data around them is mostly there."""
    known = np.isfinite(flow_m3h)
    first = 70 + random.integers(trial.every_days)
    days = np.arange(first, CALENDAR.days - 22, trial.every_days)
    return [
        start
        for start in days * 24 + random.integers(7 * 24, size=len(days))
        if min(known[start - 336 : start].mean(), known[start:][: trial.within_h].mean()) >= 0.8
    ]


def measure(events, start, size_m3h, trial):
    start_s = CALENDAR.edges_s[start]
    for event in events:
        if 0 < (delay_h := (event.raised_at_s - start_s) / HOUR_S) <= trial.within_h:
            onset_error_h = abs(event.started_at_s - start_s) / HOUR_S
            return delay_h, onset_error_h, 100 * abs(event.size_m3h / size_m3h - 1)
    return np.nan, np.nan, np.nan


def study(flow_m3h, trial, seeds, district):
    untouched, finds = events_of(flow_m3h, trial.kind), defaultdict(list)
    for seed in range(seeds):
        random = np.random.default_rng([seed, district])
        for share in trial.shares * 2:
            leaky, starts = flow_m3h.copy(), leak_starts(flow_m3h, trial, random)
            size_m3h = share * np.nanmean(flow_m3h)
            for start in starts:
                leaky[start : start + trial.lasts_h] += size_m3h
            events = events_of(leaky, trial.kind)
            finds[seed, share] += [
                measure(events, start, size_m3h, trial)
                for start in starts
                # Where the untouched data alarms too, a find would be luck.
                if np.isnan(measure(untouched, start, size_m3h, trial)[0])
            ]
    return Result(len(untouched) / YEARS, finds)


def pooled(results, share, seeds):
    return np.concatenate([result.finds[seed, share] for result in results for seed in seeds])


def show(label, results, trial, seeds):
    found = [np.isfinite(pooled(results, share, seeds)[:, 0]).mean() for share in trial.shares]
    alarms = np.mean([result.alarms for result in results])
    print(f"{label:24}{alarms:7.1f}", *(f"{share:7.0%}" for share in found), flush=True)


def report(districts, trial, seeds):
    print(f"\n{trial.kind:24} alarms", *(f"{share:7.0%}" for share in trial.shares))
    results = [study(flow, trial, seeds, i) for i, flow in enumerate(districts.values())]
    every = range(seeds)
    for name, result in zip(districts, results, strict=True):
        show(name, [result], trial, every)
    for seed in every:
        show(f"seed {seed}", results, trial, [seed])
    show("all", results, trial, every)
    medians = [np.nanmedian(pooled(results, share, every), axis=0) for share in trial.shares]
    for name, *values in zip(MEASURES, *medians, strict=True):
        print(f"median {name:24}", *(f"{value:7.0f}" for value in values))


def spoil(flow_m3h, kind, start, turn):
    if kind == "clock_shift":
        late_h, hours = (1, -1)[turn % 2], 30 * 24
        flow_m3h[start : start + hours] = flow_m3h[start - late_h : start + hours - late_h]
    else:
        flow_m3h[start : start + 48] = flow_m3h[start - 1] if kind == "meter_frozen" else 0


def report_findings(districts):
    """Each fault at a dozen times in each district. A transfer is a fifth of the smaller's flow."""
    flows, counts = list(districts.values()), defaultdict(list)
    for number, flow_m3h in enumerate(flows):
        untouched, other_m3h = analysed(flow_m3h), flows[number - 1]
        own = sum(finding.kind != "learning" for finding in untouched.findings)
        counts["untouched"].append((own / YEARS, 0))
        for kind in ("meter_frozen", "no_flow", "clock_shift", "transfer"):
            spoilt, beside, spans = flow_m3h.copy(), other_m3h.copy(), []
            starts = leak_starts(flow_m3h + other_m3h, TRIALS[0], np.random.default_rng(number))
            for turn, start in enumerate(starts):
                if kind == "transfer":
                    moved_m3h = 0.2 * min(np.nanmean(flow_m3h), np.nanmean(other_m3h))
                    spoilt[start : start + 336] += moved_m3h
                    beside[start : start + 336] -= moved_m3h
                else:
                    spoil(spoilt, kind, start, turn)
                spans.append(CALENDAR.edges_s[[start, start + 192]])
            result = analysed(spoilt, beside=beside)
            old = {(event.kind, event.raised_at_s) for event in untouched.events}
            for from_s, to_s in spans:
                named = [f.kind for f in result.findings if from_s < f.raised_at_s <= to_s]
                raised = {(e.kind, e.raised_at_s) for e in result.events}
                false = any(from_s < time_s <= to_s for _, time_s in raised - old)
                counts[kind].append((kind in named, false))
    print(f"\nfindings a year, untouched {np.mean(counts.pop('untouched'), axis=0)[0]:.1f}")
    for kind, trials in counts.items():
        named, false = np.mean(trials, axis=0)
        print(f"{kind:14} of {len(trials)}: {named:4.0%} named, {false:4.0%} with a leak event")


def with_zero_meter(flow_m3h, share, starts, *, is_dead):
    """Two meters, of which one passes this share, and reads zero for two days at each start."""
    own_m3h = share * flow_m3h
    other_m3h = flow_m3h - own_m3h
    for start in starts:
        span = slice(start, start + 48)
        own_m3h[span] *= 0
        if not is_dead:
            other_m3h[span] = flow_m3h[span]
    each_m3h = np.column_stack([own_m3h, other_m3h])
    hours = replace(
        hours_of(own_m3h + other_m3h), meters_m3h=each_m3h, meters_resolution_m3=each_m3h * np.nan
    )
    return analyse_zone(hours, ZoneMethod(), has_pressure=False, until_s=CALENDAR.edges_s[-1])


def report_zero_meters(districts):
    """The meter is dead, or its pipe is shut and the other meter makes up for it."""
    print("\none of two meters at zero: named at all, and still named after a day and a half")
    for share in (0.15, 0.3, 0.5, -0.3):
        for is_dead in (True, False):
            trials = []
            for number, flow_m3h in enumerate(districts.values()):
                starts = leak_starts(flow_m3h, TRIALS[0], np.random.default_rng(number))
                result = with_zero_meter(flow_m3h, share, starts, is_dead=is_dead)
                frozen = [f for f in result.findings if f.kind == "meter_frozen"]
                for from_s, to_s in (CALENDAR.edges_s[[start, start + 36]] for start in starts):
                    named = [f for f in frozen if from_s < f.raised_at_s <= to_s]
                    trials.append((bool(named), any((f.ended_at_s or to_s) >= to_s for f in named)))
            ever, lasting = np.mean(trials, axis=0)
            label = f"{'dead' if is_dead else 'shut'}, {share:4.0%} of the flow"
            print(f"{label} of {len(trials)}: {ever:4.0%} {lasting:4.0%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--inflows", type=Path, help="other districts, in the same form")
    parser.add_argument("--only-findings", action="store_true")
    options = parser.parse_args()
    districts = read_districts(options.inflows)
    for trial in () if options.only_findings else TRIALS:
        report(districts, trial, options.seeds)
    report_findings(districts)
    report_zero_meters(districts)


if __name__ == "__main__":
    main()
