"""What is remembered of an alarm, and the inputs that move it."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal, NamedTuple

from nightflow.alarms.types import Action, Alarm, Figures, Kind, Severity
from nightflow_drivers.messages import message

Seen = dict[str, tuple[float, float]]
"""By process, what a rule about that process's own links, spool or disk must remember."""
_NOT_RAISED = message("alarm.not_raised", "It has not been raised.")


class Key(NamedTuple):
    kind: Kind
    subject: str


@dataclass(frozen=True)
class Record(Alarm):
    """The latest occurrence of one kind of alarm on one subject. Id 0 has not been given one."""

    cause_s: float | None = None  # the time of the data behind it
    fresh: bool = False
    withdrawn: bool = False  # it was ended by something that can be undone
    turned_s: float = 0.0  # when it last became active or inactive
    revised_s: float = 0.0  # when its figures were taken
    raises: int = 0
    seen: Seen = field(default_factory=dict)
    # What people were last told, and when. None once they know that it is over.
    told: Severity | None = None
    told_s: float = 0.0
    repeats: int = 0

    @property
    def key(self) -> Key:
        return Key(self.kind, self.subject)

    @property
    def held(self) -> Severity | None:
        return self.severity if self.active else None

    @property
    def waits(self) -> bool:
        """Whether time alone can change it: an expiry, a reminder or a late word of its end."""
        if self.told and not self.active:
            return True
        return self.state == "shelved" or (self.told == "critical" and not self.acknowledged)

    @cached_property
    def public(self) -> Alarm:
        return Alarm(**{each.name: getattr(self, each.name) for each in fields(Alarm)})


def blank(key: Key, zone: str | None = None, zones: tuple[str, ...] = ()) -> Record:
    return Record(
        id=0,
        kind=key.kind,
        zone=zone,
        zones=zones,
        subject=key.subject,
        severity="warning",
        state="normal",
        active=False,
        acknowledged=True,
        message=_NOT_RAISED,
        message_code=_NOT_RAISED.coded,
        raised_at_s=0.0,
        changed_at_s=0.0,
    )


@dataclass(frozen=True)
class Finding:
    """The condition is there. A rule that cannot tell gives nothing, so no gap clears an alarm."""

    severity: Severity
    message: str
    figures: Figures
    cause_s: float | None = None
    fresh: bool = True  # False for history, which is shown and not sent
    anew: bool = False  # another event, though the alarm may still stand for the last
    steady_s: float = 0.0  # figures that always move are stored no more often than this
    seen: Seen | None = None


@dataclass(frozen=True)
class Clear:
    """Data shows that the condition is over."""

    reason: str = ""
    seen: Seen | None = None
    withdrawn: bool = False  # by a recomputation or a record, and not by new data
    attended: bool = False  # an operator ended it, so nobody need acknowledge that


@dataclass(frozen=True)
class Remember:
    """Only a rule's memory changes."""

    seen: Seen


@dataclass(frozen=True)
class Command:
    """An operator's action, or with no author the service's own."""

    action: Action
    author: str | None = None
    comment: str = ""
    until_s: float | None = None


Input = Finding | Clear | Remember | Command | Literal["tick"]
SUPPRESS = Command("suppressed")
EXCLUDED = Clear(
    message("alarm.excluded", "The hours behind it are excluded."), withdrawn=True, attended=True
)
RETIRE = Command("retired", comment=message("alarm.retired", "It is no longer configured."))


class Entry(NamedTuple):
    """A line of the journal, with the alarm as the action left it."""

    time_s: float
    action: Action
    author: str | None
    comment: str
    alarm: Alarm
