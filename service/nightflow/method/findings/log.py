"""The findings of one run, and those that a checkpoint carries over."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.findings.evidence import Cause, kind_of, words
from nightflow.method.types import Finding, FindingKind

_STORED_FIELDS = 6


@dataclass(slots=True)
class Entry:
    cause: Cause
    raised_s: float
    started_s: float
    value: float = 0.0
    before: float = 0.0
    source: int = -1  # which meter or neighbour; -1 for all of them
    ended_s: float | None = None
    closed_s: float = inf  # when its end became known


class Log:
    """At most one finding of a kind is open at a time."""

    def __init__(self, stored: Floats | None = None) -> None:
        rows = [] if stored is None else stored.tolist()
        self.entries = [Entry(Cause(int(r[0])), r[1], r[2], r[3], r[4], int(r[5])) for r in rows]
        self.open = {kind_of(entry.cause): entry for entry in self.entries}

    def begin(self, entry: Entry) -> None:
        """Raise a finding, unless one of its kind is open."""
        if self.open.setdefault(kind_of(entry.cause), entry) is entry:
            self.entries.append(entry)

    def end(self, kind: FindingKind, ended_s: float, now_s: float) -> None:
        if entry := self.open.pop(kind, None):
            entry.ended_s, entry.closed_s = ended_s, now_s

    def expire(self, kind: FindingKind, after_s: float, now_s: float) -> None:
        """End a finding that was raised at least `after_s` ago."""
        if (entry := self.open.get(kind)) and now_s - entry.raised_s >= after_s:
            self.end(kind, now_s, now_s)

    def stored(self, time_s: float) -> Floats:
        """Those that were open at this moment."""
        rows = [
            (e.cause, e.raised_s, e.started_s, e.value, e.before, e.source)
            for e in self.entries
            if e.raised_s <= time_s < e.closed_s
        ]
        return np.array(sorted(rows), np.float64).reshape(-1, _STORED_FIELDS)

    def findings(self, subject_of: Callable[[FindingKind, int], str]) -> list[Finding]:
        found = []
        for e in self.entries:
            kind = kind_of(e.cause)
            subject = subject_of(kind, e.source)
            evidence = words(e.cause, subject, e.value, e.before)
            found.append(Finding(kind, e.raised_s, e.started_s, e.ended_s, evidence, subject))
        return sorted(found, key=lambda finding: (finding.raised_at_s, finding.kind))
