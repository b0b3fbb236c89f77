"""Which leaks there are: events that belong together, the steps on each, and their ids."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from nightflow.leaks.flow import Flow
from nightflow.leaks.types import Origin, Repair, Step
from nightflow.method.types import Event
from nightflow.rounding import five_digits
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow_drivers.messages import as_message

# A recomputation may move a start this far, and it is still the same leak.
_SAME_BURST_S, _SAME_RISE_S, _SAME_GROWTH_S = 6 * HOUR_S, 3 * DAY_S, 21 * DAY_S


@dataclass(eq=False)
class Case:
    """A leak while it is being worked out."""

    origin: Origin
    started_s: float
    raised_s: float
    first_m3h: float | None  # as its event or its operator gave it
    id: str = ""
    is_detected: bool = True
    is_gradual: bool = False
    burst_end_s: float | None = None
    steps: list[Step] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    sizes_m3h: list[tuple[float, float]] = field(default_factory=list)
    sigma_m3h: float = 0.0  # of its size
    ended_s: float | None = None

    @property
    def size_m3h(self) -> float:
        return self.sizes_m3h[-1][1] if self.sizes_m3h else 0.0

    def resize(self, time_s: float, size_m3h: float) -> None:
        time_s = max(time_s, self.started_s)
        kept = [point for point in self.sizes_m3h if point[0] < time_s]
        self.sizes_m3h = [*kept, (time_s, five_digits(size_m3h))]

    def end(self, time_s: float) -> None:
        self.ended_s = max(time_s, self.started_s + 1)
        if self.sizes_m3h:
            self.resize(self.ended_s, 0.0)

    def is_near(self, started_s: float) -> bool:
        same_s = _SAME_BURST_S if self.origin == "burst" else _SAME_RISE_S
        return abs(started_s - self.started_s) <= (_SAME_GROWTH_S if self.is_gradual else same_s)


def new_id(zone: str, started_s: float, salt: str = "") -> str:
    """Such as 250301-K7QD2MXA. `zone` is its name at the centre, so that both give the same."""
    digest = hashlib.blake2b(f"{zone}\0{started_s:.0f}\0{salt}".encode(), digest_size=5).digest()
    return f"{datetime.fromtimestamp(started_s, UTC):%y%m%d}-{base64.b32encode(digest).decode()}"


def from_events(events: Sequence[Event], flow: Flow) -> list[Case]:
    """One for each rise or burst, unless it is an earlier one seen again."""
    cases: list[Case] = []
    for event in sorted(events, key=lambda event: (event.raised_at_s, event.kind)):
        if event.kind == "leak_drop":
            continue
        is_gradual = as_message(event.evidence).coded["code"] == "event.growth"
        case = next((c for c in reversed(cases) if _is_again(c, event, is_gradual)), None)
        if case is None:
            case = Case(event.kind, event.started_at_s, event.raised_at_s, event.size_m3h)
            case.is_gradual = is_gradual
            if event.kind == "burst":
                case.first_m3h, case.burst_end_s = flow.burst(event.started_at_s, event.size_m3h)
            cases.append(case)
        elif event.kind == "leak_rise" and case.origin == "burst":
            # It has lasted, though perhaps smaller than it began.
            case.first_m3h, case.burst_end_s = flow.burst(case.started_s, event.size_m3h)
    return cases


def _is_again(case: Case, event: Event, is_gradual: bool) -> bool:
    apart_s = abs(event.started_at_s - case.started_s)
    if event.kind == "burst":
        return apart_s <= _SAME_BURST_S and case.origin != "burst"
    if case.origin == "burst":
        lasts = (case.burst_end_s or event.raised_at_s) > event.started_at_s + 2 * DAY_S
        is_alike = event.size_m3h < 2 * (case.first_m3h or 0)
        return apart_s <= _SAME_BURST_S or (apart_s <= _SAME_RISE_S and lasts and is_alike)
    if is_gradual and event.started_at_s < case.raised_s:
        return case.is_gradual or apart_s <= _SAME_GROWTH_S
    return apart_s < 2 * DAY_S


def attach_steps(cases: list[Case], steps: Sequence[Step], known: Mapping[str, float]) -> None:
    """Give each step to its leak. One whose event is gone, or never was, stands by itself.

    `known` holds the start of each leak, by its id, as last computed.
    """
    by_leak: dict[str, list[Step]] = {}
    for step in sorted(steps, key=lambda step: (step.made_s, step.action != "open")):
        if step.leak:
            by_leak.setdefault(step.leak, []).append(step)
    detected, logged_s = list(cases), {step.time_s for step in steps if not step.leak}
    for leak_id, own in by_leak.items():
        first, by_hand = own[0], own[0].action == "open"
        starts_s = (own[-1].started_s, known.get(leak_id, first.started_s))
        near = [
            case
            for case in detected
            if any(map(case.is_near, starts_s))
            and first.started_s not in logged_s
            # Whoever opens a leak beside one that is listed means another.
            and not (by_hand and (case.raised_s <= first.made_s or case.steps))
        ]
        case = min(near, key=lambda case: abs(case.started_s - starts_s[0]), default=None)
        if case is None:
            size_m3h = first.size_m3h
            case = Case("operator", first.started_s, first.made_s, size_m3h, is_detected=False)
            cases.append(case)
        case.id = case.id or leak_id
        case.steps = sorted([*case.steps, *own], key=lambda step: step.made_s)


def give_ids(cases: Sequence[Case], zone: str, known: Mapping[str, float]) -> None:
    """A leak keeps the id of the known one that starts nearest, or gets one from its start."""
    taken = {case.id for case in cases}
    pairs = sorted(
        (abs(started_s - case.started_s), leak_id, index)
        for index, case in enumerate(cases)
        for leak_id, started_s in known.items()
        if not case.id and case.is_near(started_s)
    )
    for _, leak_id, index in pairs:
        if not cases[index].id and leak_id not in taken:
            cases[index].id = leak_id
            taken.add(leak_id)
    for case in cases:
        salt = ""
        while not case.id:
            if (leak_id := new_id(zone, case.started_s, salt)) not in taken:
                case.id = leak_id
                taken.add(leak_id)
            salt += "+"
