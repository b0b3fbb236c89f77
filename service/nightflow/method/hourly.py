"""Telling cheaply that a zone's new hours raise no event and no finding, as most do not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Floats, State
from nightflow.method.detection.outlook import may_be_bursts
from nightflow.method.detection.table import HOURS
from nightflow.method.findings.screening import finds_nothing
from nightflow.method.settings import ZoneMethod
from nightflow.series.calendar import HOUR_S
from nightflow.series.types import ZoneHours


class NewHours(NamedTuple):
    hours: ZoneHours  # its calendar ends with the day of the outlook
    zone: ZoneMethod
    outlook: State  # of `ZoneResult`; no hour that its run saw may have changed since
    until_s: float  # before that day's end


def are_ordinary(zones: Sequence[NewHours]) -> list[bool]:
    """True where `analyse_zone` would give the results of its last run again."""
    if not zones:
        return []
    start_s = np.array([each.hours.calendar.edges_s[-HOURS - 1] for each in zones])
    times_s = np.array([(each.outlook["judged_s"][0], each.until_s) for each in zones])
    first, count = ((times_s - start_s[:, None]) // HOUR_S).astype(np.int64).T
    to_come = np.arange(HOURS) >= count[:, None]

    def today(name: str) -> Floats:
        values = np.array([getattr(each.hours, name)[-HOURS:] for each in zones])
        values[to_come] = np.nan
        return values

    flow_m3h, quarters_m3h = today("flow_m3h"), today("quarters_m3h")
    outlooks = [each.outlook for each in zones]
    doubtful = may_be_bursts(outlooks, flow_m3h, quarters_m3h, today("resolution_m3"), first)
    learning_changes = np.array([outlook["learning_changes"][0] for outlook in outlooks])
    doubtful |= learning_changes & (flow_m3h == flow_m3h).any(1)
    return [
        not is_doubtful and finds_nothing(each.hours, each.zone, each.outlook, hours)
        for each, is_doubtful, hours in zip(zones, doubtful.tolist(), count.tolist(), strict=True)
    ]
