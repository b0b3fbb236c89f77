"""Rules on a zone's findings: those that blame an instrument are alarms."""

from nightflow.alarms.days import FLOW_FAULTS, ZoneNow
from nightflow.alarms.record import EXCLUDED, Clear, Finding, Input, Record
from nightflow.alarms.types import Figures, Kind
from nightflow.method.types import FindingKind
from nightflow_drivers.messages import joined, message

FINDINGS: dict[Kind, tuple[FindingKind, ...]] = {
    "meter_fault": FLOW_FAULTS,
    "pressure_fault": ("pressure_fault",),
    "clock_shift": ("clock_shift",),
}
# These ask nobody to go and mend anything, so they are only journalled.
JOURNALLED = ("pressure_change", "transfer", "intermittent_supply", "pump_cycling")
_INSTRUMENT = message("alarm.instrument", "Instrument: {name}.")


def instrument_alarm(record: Record, zone: ZoneNow) -> Input | None:
    """Active while a finding of the record's kind lasts. It shows the latest."""
    own = [it for it in zone.findings if it.kind in FINDINGS[record.kind]]
    if not (lasting := [it for it in own if it.ended_at_s is None]):
        if not record.active:
            return None
        span_s = record.figures.since_s or 0.0, record.cause_s or 0.0
        return EXCLUDED if not own and zone.is_excluded(*span_s) else Clear()
    it = lasting[-1]
    is_named = not it.subject or it.subject in it.evidence
    text = joined(None if is_named else _INSTRUMENT.format(name=it.subject), it.evidence)
    figures = Figures(
        it.kind, since_s=it.started_at_s, reason=it.evidence, instrument=it.subject or None
    )
    # Unlike an event, a fault is news for as long as new readings show it.
    fresh = zone.is_fresh(max(it.raised_at_s, (zone.last_reading_s or 0) - 1))
    anew = record.active and it.kind != record.figures.figure
    anew = anew and it.raised_at_s > (record.cause_s or 0)
    severity = zone.settings.severity(record.kind)
    fresh = fresh or (record.active and record.fresh and not anew)
    return Finding(severity, text, figures, it.raised_at_s, fresh, anew)
