"""The findings of one run, and those that a checkpoint carries over."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, isnan, nan

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.findings.evidence import Cause, kind_of, words
from nightflow.method.types import Finding, FindingKind
from nightflow.series.calendar import DAY_S

_STORED_FIELDS = 7
_RECURRING = ("meter_frozen", "no_flow", "pressure_fault")
_RECURS_S = 2 * DAY_S  # a fault that is back by the next night or the one after is the same


@dataclass(slots=True)
class Entry:
    cause: Cause
    raised_s: float
    started_s: float
    value: float = 0.0
    before: float = 0.0
    source: int = -1  # which meter or neighbour; -1 for all of them
    # Each end with the moment at which it became known. An end of NaN takes the last one back.
    ends_s: list[tuple[float, float]] = field(default_factory=list)

    def ended_s(self, now_s: float = inf) -> float:
        """Its end as known at this moment; NaN while it lasts."""
        return next((end_s for known_s, end_s in reversed(self.ends_s) if known_s <= now_s), nan)

    def is_open(self, now_s: float = inf) -> bool:
        return self.raised_s <= now_s and isnan(self.ended_s(now_s))

    def may_recur(self, now_s: float) -> bool:
        return kind_of(self.cause) in _RECURRING and now_s - self.ended_s(now_s) < _RECURS_S


class Log:
    """At most one finding of a kind is open at a time."""

    def __init__(self, stored: Floats | None = None) -> None:
        self.entries = [
            Entry(Cause(int(row[0])), row[1], row[2], row[3], row[4], int(row[5]), [(-inf, row[6])])
            for row in ([] if stored is None else stored.tolist())
        ]
        self.open = {kind_of(entry.cause): entry for entry in self.entries if entry.is_open()}

    def begin(self, entry: Entry) -> None:
        """Raise a finding, unless one of its kind is open, or has only just ended and goes on."""
        kind = kind_of(entry.cause)
        if kind in self.open:
            return
        for last in reversed(self.entries):
            if (last.cause, last.source) == (entry.cause, entry.source):
                if last.may_recur(entry.raised_s):
                    last.ends_s.append((entry.raised_s, nan))
                    self.open[kind] = last
                    return
                break
        self.entries.append(entry)
        self.open[kind] = entry

    def end(self, kind: FindingKind, ended_s: float, now_s: float) -> None:
        if entry := self.open.pop(kind, None):
            entry.ends_s.append((now_s, ended_s))

    def end_if(self, cause: Cause, source: int, ended_s: float, now_s: float) -> None:
        """End the open finding of this cause's kind, unless it is about something else."""
        entry = self.open.get(kind_of(cause))
        if entry and (entry.cause, entry.source) == (cause, source):
            self.end(kind_of(cause), ended_s, now_s)

    def expire(self, kind: FindingKind, after_s: float, now_s: float) -> None:
        """End a finding that was raised at least `after_s` ago."""
        if (entry := self.open.get(kind)) and now_s - entry.raised_s >= after_s:
            self.end(kind, now_s, now_s)

    def stored(self, time_s: float) -> Floats:
        """Those that were open at this moment, or might yet go on."""
        rows = [
            (e.cause, e.raised_s, e.started_s, e.value, e.before, e.source, e.ended_s(time_s))
            for e in self.entries
            if e.is_open(time_s) or e.may_recur(time_s)
        ]
        return np.array(sorted(rows), np.float64).reshape(-1, _STORED_FIELDS)

    def findings(self, subject_of: Callable[[FindingKind, int], str]) -> list[Finding]:
        found = []
        for e in self.entries:
            kind = kind_of(e.cause)
            subject = subject_of(kind, e.source)
            evidence = words(e.cause, subject, e.value, e.before)
            ended_s = None if e.is_open() else e.ended_s()
            found.append(Finding(kind, e.raised_s, e.started_s, ended_s, evidence, subject))
        return sorted(found, key=lambda finding: (finding.raised_at_s, finding.kind))
