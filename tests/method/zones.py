"""Zones whose use and leak are known."""

from dataclasses import fields, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.method.bills import Bill
from nightflow.method.restated import day_table, restate, write_restated
from nightflow.method.settings import ZoneMethod
from nightflow.method.zone import analyse_zone
from nightflow.series.calendar import local_days
from nightflow.series.types import ZoneHours

MONDAY = date(2024, 1, 1)


def pattern(k, late_h=0.0):
    """A day of household use with mean 1 and night coefficient `k`."""
    hour = np.arange(24) + 0.5
    use = np.exp(-(((hour - 8 - late_h) / 2) ** 2)) + 0.8 * np.exp(-(((hour - 20) / 2.5) ** 2))
    use += 0.7 / (1 + np.exp(6 + late_h - hour)) / (1 + np.exp(hour - 23))
    use /= use.mean()
    steady = (k - use[1:5].mean()) / (1 - use[1:5].mean())
    return use * (1 - steady) + steady


def weekly_use(days, k=0.4, noise=0.0, seed=0):
    """(days, 24) from a Monday: about 100 m³/h, with later and livelier nights at weekends."""
    week = [pattern(k)] * 5 + [0.95 * pattern(k + 0.1, 1.5), 0.9 * pattern(k + 0.2, 2)]
    use = 100 * np.array([week[day % 7] for day in range(days)])
    return use * (1 + noise * np.random.default_rng(seed).normal(size=use.shape))


def hours_of(flow_m3h, head_m=None, first=MONDAY, timezone="UTC"):
    """Consecutive hours from the start of `first`."""
    flow = np.array(flow_m3h, float).ravel()
    last = first + timedelta(round(len(flow) / 24) - 1)
    calendar = local_days(ZoneInfo(timezone), first, last)
    assert len(calendar.day) == len(flow)
    unknown = np.full(len(flow), np.nan)
    return ZoneHours(
        calendar=calendar,
        flow_m3h=flow,
        volume_m3=flow * np.diff(calendar.edges_s) / 3600,
        coverage=np.isfinite(flow) * 1.0,
        flags=np.zeros(len(flow), np.int64),
        head_m=unknown.copy() if head_m is None else np.array(head_m, float).ravel(),
        quarters_m3h=np.full((len(flow), 4), np.nan),
        resolution_m3=unknown,
    )


def cut(hours, start, stop):
    """The days from `start` up to `stop`."""
    whole = hours.calendar
    span = slice(whole.day_starts[start], whole.day_starts[stop])
    arrays = {f.name: getattr(hours, f.name)[span] for f in fields(hours) if f.name != "calendar"}
    calendar = local_days(whole.timezone, whole.date(start), whole.date(stop - 1))
    return replace(hours, calendar=calendar, **arrays)


def has_heads(hours):
    return bool(np.isfinite(hours.head_m).any())


def days_of(hours, has_pressure=None, **keys):
    return analyse_zone(
        hours,
        ZoneMethod(**keys),
        has_pressure=has_heads(hours) if has_pressure is None else has_pressure,
        until_s=hours.calendar.edges_s[-1],
    ).days


def restated_days(hours, bills=(), dismissed_m3=None, **keys):
    zone, calendar = ZoneMethod(**keys), hours.calendar
    result = analyse_zone(
        hours, zone, has_pressure=has_heads(hours), until_s=calendar.edges_s[-1], bills=bills
    )
    rows = restate(
        day_table(result.days), result.events, zone, calendar.timezone, bills, dismissed_m3
    )
    write_restated(result.days, rows)
    return result.days


def bills_of(use_m3, days=30, first=MONDAY, registered=0.977):
    """From each day's use. By default they lack what the default settings add."""
    return [
        Bill(
            first + timedelta(start),
            first + timedelta(start + days - 1),
            registered * days * float(np.nanmean(use_m3[start : start + days])),
        )
        for start in range(0, len(use_m3) - days + 1, days)
    ]


def households(homes, days, seed=0):
    """(days, 96) in m³/h: each home takes 300 L a day, in draws of about 10 L."""
    random = np.random.default_rng(seed)
    draws = random.poisson(homes * 30 / 96 * pattern(0.12).repeat(4), (days, 96))
    return 4 * random.gamma(2 * draws, 0.005)


def quarter_hours_of(flow_m3h, fine=True):
    hours = hours_of(flow_m3h.reshape(-1, 4).mean(axis=1))
    return replace(hours, quarters_m3h=flow_m3h.reshape(-1, 4)) if fine else hours


def survey(leak_m3h, start=0, days=14, first=MONDAY):
    begin = first + timedelta(start)
    return {"from": begin, "to": begin + timedelta(days - 1), "leak_m3h": leak_m3h}


def best_m3h(days, kind="best"):
    """The estimate, and the low and high ends of its interval; NaN where there is none."""
    keys = f"{kind}_leak_m3", f"{kind}_low_m3", f"{kind}_high_m3"
    return np.array([[day[key] for day in days] for key in keys], float) / [
        day["hours"] for day in days
    ]


def restated_m3h(days):
    return best_m3h(days, "restated")


def held(estimate, true_m3h):
    """The share of days on which the interval holds the truth."""
    _, low, high = estimate
    return ((low <= true_m3h) & (true_m3h <= high)).mean()
