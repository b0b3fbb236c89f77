"""Events and findings as JSON, the same from `analyse` and from the service."""

from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from nightflow.method.types import Event, EventKind, Finding, FindingKind
from nightflow.series.calendar import local_iso
from nightflow_drivers.messages import Code, code_of


class EventDocument(TypedDict):
    kind: EventKind
    raised_at: str
    started_at: str
    size_m3h: float
    evidence: str
    evidence_code: Code | None


class FindingDocument(TypedDict):
    kind: FindingKind
    raised_at: str
    started_at: str
    ended_at: str | None  # null while it lasts
    subject: str  # the channels or the neighbour that it names
    evidence: str  # what was seen, and what to check
    evidence_code: Code | None


def event_document(event: Event, timezone: ZoneInfo) -> EventDocument:
    return {
        "kind": event.kind,
        "raised_at": local_iso(event.raised_at_s, timezone),
        "started_at": local_iso(event.started_at_s, timezone),
        "size_m3h": event.size_m3h,
        "evidence": event.evidence,
        "evidence_code": code_of(event.evidence),
    }


def finding_document(finding: Finding, timezone: ZoneInfo) -> FindingDocument:
    ended_s = finding.ended_at_s
    return {
        "kind": finding.kind,
        "raised_at": local_iso(finding.raised_at_s, timezone),
        "started_at": local_iso(finding.started_at_s, timezone),
        "ended_at": None if ended_s is None else local_iso(ended_s, timezone),
        "subject": finding.subject,
        "evidence": finding.evidence,
        "evidence_code": code_of(finding.evidence),
    }
