"""A line of the journal that belongs to no alarm: what an operator or the service did."""

from dataclasses import dataclass, field
from typing import Any, Literal

from nightflow_drivers.messages import Code

Topic = Literal[
    "leak", "finding", "exclusion", "exchange", "calibration", "bill", "channel", "system"
]


@dataclass(frozen=True)
class Step:
    topic: Topic
    action: str  # a past participle, such as "repaired": the webhook's type is "leak.repaired"
    time_s: float  # when it was done
    subject: str  # a zone or a channel
    message: str  # a coded sentence that says what was done
    author: str | None = None  # None for the service
    comment: str = ""
    data: dict[str, Any] = field(default_factory=dict)  # JSON, with times as ISO 8601
    zones: tuple[str, ...] = ()  # those that it concerns; by default the subject's


@dataclass(frozen=True)
class StepNotice:
    id: str  # the same at every attempt
    step: Step
    zones: tuple[str, ...]
    message_code: Code
