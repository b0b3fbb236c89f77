"""A leak, the operators' steps on it, and what a zone could recover."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

LeakState = Literal["open", "repaired", "verified", "ended", "dismissed"]
Origin = Literal["leak_rise", "burst", "operator"]
Action = Literal["open", "assign", "repair", "dismiss"]
Cause = Literal["use", "valve", "meter", "other"]
Verdict = Literal["waiting", "saved", "unchanged", "unclear"]


@dataclass(frozen=True)
class Step:
    """What an operator did. It is the record; leaks are derived from steps and from the flow."""

    action: Action
    leak: str  # the leak's id; "" for a row of a repair log, which finds its leak by its time
    started_s: float  # the leak's start as then known, by which a recomputation finds it again
    time_s: float  # of the repair; for other actions, when it was recorded
    span_s: float = 0.0  # a repair known only by its date lies within this much after `time_s`
    size_m3h: float | None = None  # the leak's size as then known, or as the operator gave it
    assignee: str = ""
    cause: Cause | None = None
    comment: str = ""
    author: str = ""
    made_s: float = 0.0
    id: str = ""  # the key of its record


class Estimate(NamedTuple):
    """A flow with its 90% interval."""

    m3h: float
    low_m3h: float
    high_m3h: float


@dataclass(frozen=True)
class Repair:
    """A recorded repair, and what the flow says of it."""

    step: Step
    verdict: Verdict
    days: int  # measured since
    saved: Estimate | None  # the fall in flow, whatever the verdict; None while too little is known
    remaining: Estimate | None  # None if the leak's size is unknown


@dataclass(frozen=True)
class Leak:
    id: str
    origin: Origin
    state: LeakState
    started_s: float
    raised_s: float
    ended_s: float | None
    until_s: float  # the end of the data that these figures rest on
    sizes_m3h: tuple[tuple[float, float], ...]  # from each time on; empty if never measured
    steps: tuple[Step, ...] = ()  # oldest first
    repairs: tuple[Repair, ...] = ()

    @property
    def runs(self) -> bool:
        """Whether it still loses water, as far as is known."""
        return self.ended_s is None and self.state != "dismissed"

    @property
    def size_m3h(self) -> float | None:
        """Its present size: 0 once it is over or dismissed."""
        if not self.runs:
            return 0.0
        return self.sizes_m3h[-1][1] if self.sizes_m3h else None

    @property
    def peak_m3h(self) -> float | None:
        return max((size for _, size in self.sizes_m3h), default=None)

    @property
    def lost_m3(self) -> float | None:
        if self.state == "dismissed":
            return 0.0
        return self.volume_m3(self.started_s, self.until_s) if self.sizes_m3h else None

    @property
    def saved(self) -> Estimate | None:
        """What its verified repairs save between them."""
        parts = [r.saved for r in self.repairs if r.verdict == "saved" and r.saved]
        if not parts or self.state == "dismissed":
            return None
        return Estimate(*map(sum, zip(*parts, strict=True)))

    def last(self, action: Action) -> Step | None:
        return next((step for step in reversed(self.steps) if step.action == action), None)

    def flow_m3h(self, time_s: float) -> float:
        """What it added to the zone's flow at that time, be it a leak or dismissed."""
        return next((size for since_s, size in reversed(self.sizes_m3h) if since_s <= time_s), 0.0)

    def volume_m3(self, start_s: float, end_s: float) -> float:
        """What it added to the zone's supply between two times, be it a leak or dismissed."""
        ends_s = [*(since_s for since_s, _ in self.sizes_m3h[1:]), end_s]
        return sum(
            size * max(min(until_s, end_s) - max(since_s, start_s), 0) / 3600
            for (since_s, size), until_s in zip(self.sizes_m3h, ends_s, strict=False)
        )


@dataclass(frozen=True)
class Recovery:
    """A zone's leak above its target. None means unknown."""

    recoverable_m3: float | None = None  # a day
    target_m3h: float | None = None  # of the night flow: as set, or else the zone's best level
    night_m3h: float | None = None  # the night flow's present level
    since_s: float | None = None  # when the excess began
    lost_m3: float | None = None  # of the excess, since then
    unsearched_m3: float | None = None  # the part of that since the last recorded repair
    dismissed_m3h: float = 0.0  # of the present flow, which operators put down to other causes
    open_leaks: int = 0  # that still run
    leak_started_s: float | None = None  # of the oldest among them
    states: int = 0  # a checksum of the leaks' states, so that any change shows in a snapshot
