"""A zone with a known leak, into which a test puts one fault."""

from dataclasses import replace
from datetime import date

import numpy as np

from nightflow.config import Zone
from nightflow.method.zone import analyse_zone
from tests.method.zones import hours_of, weekly_use

FIRST, DAYS, LEAK_M3H = date(2024, 2, 5), 60, 30


def flow(seed=0, days=DAYS, noise=0.02):
    """(days, 24) from a Monday."""
    return weekly_use(days, noise=noise, seed=seed) + LEAK_M3H


def head(level_m=50.0, days=DAYS):
    return level_m + np.random.default_rng(9).normal(0, 0.1, (days, 24))


def hour(day, clock=0):
    return day * 24 + clock


def time_s(day, clock=0):
    return hours_of(np.ones(24), first=FIRST).calendar.edges_s[0] + hour(day, clock) * 3600


def since(day, clock=0, hours=np.inf, days=DAYS):
    """(days, 24): true for so many hours from that one."""
    elapsed = np.arange(days * 24).reshape(days, 24) - hour(day, clock)
    return (elapsed >= 0) & (elapsed < hours)


def meters(*flows_m3h):
    """The fields of a zone with these flow meters; an outflow is negative."""
    each_m3h = np.column_stack([np.ravel(flow_m3h) for flow_m3h in flows_m3h])
    return {"meters_m3h": each_m3h, "meters_resolution_m3": each_m3h * np.nan}


def settings(**keys):
    return Zone(**{"inflow": ("q",), "country": "none"} | keys)


def run(flow_m3h, head_m=None, neighbours=None, first=FIRST, fields=None, **keys):
    hours = replace(hours_of(flow_m3h, head_m, first), **(fields or {}))
    if head_m is not None:
        keys["pressure"] = "p"
    return analyse_zone(
        hours,
        settings(**keys),
        has_pressure=head_m is not None,
        until_s=hours.calendar.edges_s[-1],
        neighbours={name: hours_of(q, first=first) for name, q in (neighbours or {}).items()},
    )


def found(result):
    return [finding for finding in result.findings if finding.kind != "learning"]


def kinds(records):
    return [record.kind for record in records]


def reason(result, day):
    """Why a day has no estimate; None if it has one."""
    record = result.days[day]
    if record["leak_m3"] is None and record["best_leak_m3"] is None:
        return record["reason_code"]["code"]
    return None


def warnings(result, day):
    return [warning["code"] for warning in result.days[day]["warning_codes"]]
