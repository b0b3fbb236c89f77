"""Zones that do not fit the night method as they are measured. Judged when a day ends."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.findings.evidence import Cause, kind_of
from nightflow.method.findings.head import ZERO_M
from nightflow.method.findings.log import Entry, Log
from nightflow.method.findings.memory import LEAST_HOURS, NETWORK_M3H, STILL, Memory, Today
from nightflow.series.calendar import DAY_S

_DAYS = 3  # with a pause in a week make a regime, and as many in a row without a sign end it
_DRY_HOURS = 6  # longer than the quiet of a night
_DRY_HOURS_WITHOUT_HEAD = 3
_LEAST_STARTS = 4  # a day; a supply by the timetable has up to three
_PUMP_SPREAD = 0.2  # a pump's flow between its cut-in and cut-out heads
_MOST_SAMPLES = 3  # in a quarter hour; more average out


@dataclass
class SupplyCheck(Memory):
    pauses_s: list[float] = field(default_factory=list)  # the last week's days that had one
    was_dry: float = 0
    plain_days: float = 0  # in a row
    plain_since_s: float = 0

    @staticmethod
    def regime(log: Log) -> Cause | None:
        entry = log.open.get("pump_cycling") or log.open.get("intermittent_supply")
        return entry.cause if entry else None

    def judge(
        self, today: Today, log: Log, quarters_m3h: Floats, pulse_m3: Floats, *, network: bool
    ) -> Cause | None:
        """What spoils the whole of this day, if anything."""
        known = [flow for flow in today.flow_m3h if flow == flow]
        regime, (start_s, *_, end_s) = self.regime(log), today.edges_s
        was_dry, mean_m3h = self.was_dry, sum(known) / max(len(known), 1)
        self.was_dry = bool(known) and abs(known[-1]) <= STILL * mean_m3h
        if len(known) < LEAST_HOURS or not mean_m3h > 0:
            return regime
        still_m3h = STILL * mean_m3h
        if min(known) <= still_m3h or quarters_m3h.min() <= still_m3h or regime:
            pulse = float(np.fmax.reduce(pulse_m3, initial=0))
            if not pulse and (pump_m3h := _pump_m3h(np.array(known), quarters_m3h, still_m3h)):
                log.end("intermittent_supply", start_s, end_s)
                log.begin(Entry(Cause.CYCLING, end_s, start_s, float(f"{pump_m3h:.3g}")))
                self.plain_days = 0
                return Cause.CYCLING
            dry_h = _dry_hours(today, still_m3h, pulse, network=network, was_dry=bool(was_dry))
            if dry_h and regime != Cause.CYCLING:
                self.pauses_s = [*(s for s in self.pauses_s if start_s - s < 6.5 * DAY_S), start_s]
                if len(self.pauses_s) >= _DAYS:
                    log.begin(Entry(Cause.INTERMITTENT, end_s, self.pauses_s[0], dry_h))
                self.plain_days = 0
                return self.regime(log) or (None if any(today.flow_fault) else Cause.INTERMITTENT)
        if regime:
            self.plain_days += 1
            if self.plain_days == 1:
                self.plain_since_s = start_s
            if self.plain_days >= _DAYS:
                log.end(kind_of(regime), self.plain_since_s, end_s)
                self.pauses_s = []
        return self.regime(log)


def _pump_m3h(hours_m3h: Floats, quarters_m3h: Floats, still_m3h: float) -> float:
    """The pump's flow, if the day is made of a few samples of a pump that is on or off; else 0."""
    values = quarters_m3h[np.isfinite(quarters_m3h)]
    fine = len(values) >= 4 * LEAST_HOURS
    values = values if fine else hours_m3h
    on = values > still_m3h
    if np.count_nonzero(on[1:] & ~on[:-1]) < _LEAST_STARTS:
        return 0.0
    lowest = values[on][values[on] < (1 + 2 * _PUMP_SPREAD) * np.quantile(values[on], 0.1)]
    one_m3h = float(np.median(lowest))
    samples = np.round(values / one_m3h)
    whole = np.abs(values[on] / one_m3h - samples[on]) <= _PUMP_SPREAD
    most = float(samples.max())
    # A coarse meter also gives whole steps, but moves by one at a time.
    switches = most == 1 or (most <= _MOST_SAMPLES and np.abs(np.diff(samples)).max() > 1)
    is_pump = switches and whole.mean() >= 0.9 and one_m3h * most >= NETWORK_M3H / 2
    return one_m3h * most if is_pump else 0.0


def _dry_hours(
    today: Today, still_m3h: float, pulse_m3: float, *, network: bool, was_dry: bool
) -> int:
    """The hours for which the supply was off, if it came on again; else 0.

    Use fades away and starts slowly, and leaves the mains under pressure. A supply is cut.
    """
    hours = [pair for pair in zip(today.flow_m3h, today.head_m, strict=True) if pair[0] == pair[0]]
    dry = [abs(flow_m3h) <= still_m3h for flow_m3h, _ in hours]
    starts = [i for i, (was, now) in enumerate(pairwise([was_dry, *dry])) if was and not now]
    if not starts:
        return 0
    headless = sum(is_dry and head <= ZERO_M for is_dry, (_, head) in zip(dry, hours, strict=True))
    if headless >= _DRY_HOURS_WITHOUT_HEAD:
        return sum(dry)
    on_m3h = sum(flow_m3h for flow_m3h, _ in hours) / (len(hours) - sum(dry))
    # The first hour may be only a part of one.
    first_m3h = min(max(flow_m3h for flow_m3h, _ in hours[i : i + 2]) for i in starts)
    abrupt = first_m3h > max(on_m3h / 2, 3 * pulse_m3) and len(starts) < _LEAST_STARTS
    cut = network and on_m3h >= NETWORK_M3H and sum(dry) >= _DRY_HOURS and abrupt
    return sum(dry) if cut else 0
