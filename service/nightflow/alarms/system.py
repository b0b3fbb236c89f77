"""Rules on what each process knows only of itself: its parts, links, spool and disk."""

from dataclasses import replace

from nightflow.alarms.plant import STEADY_S
from nightflow.alarms.record import Clear, Finding, Input, Record, Remember
from nightflow.alarms.settings import Alarms
from nightflow.alarms.types import Figures, Severity
from nightflow_drivers.messages import as_message, joined, message

_LEASE_S = 6 * STEADY_S  # after which a process that says nothing is taken to be gone
_DEADBAND = 0.1  # of the limit
_LOSS_OVER_S = 3600.0
_LOSS_STEADY_S = 10.0
_CUT_OFF = message("alarm.channels_cut_off", "Channels cut off: {n}.")
_OVERFLOW = message("alarm.spool_overflow", "When it is full, the oldest readings are dropped.")
_DISK = message("alarm.disk_filling", "The disk has {n} MB free; the limit is {limit} MB.")
_DAMAGED = message(
    "alarm.damaged", "The spool file was damaged, and an unknown part of it is lost."
)
_NO_LOSS = message("alarm.no_loss", "Nothing has been lost for an hour.")


def shared(record: Record, process: str, finding: Finding | None, now_s: float) -> Input | None:
    """One alarm for all processes: active while any of them finds it, with the worst one's message.

    `seen` holds each finder's severity and when it last said so. No finding means all is well here.
    """
    others = {
        name: (severity, said_s)
        for name, (severity, said_s) in record.seen.items()
        if name != process and abs(now_s - said_s) < _LEASE_S
    }
    if finding is None:
        return Remember(others) if others and record.active else Clear(seen={})
    severity, before = float(finding.severity == "critical"), record.seen.get(process)
    if before and before[0] == severity and abs(now_s - before[1]) < STEADY_S:
        seen = others | {process: before}
    else:
        seen = others | {process: (severity, now_s)}
    if record.active and max(seen, key=lambda name: (seen[name][0], name)) != process:
        return Remember(seen)
    return replace(finding, seen=seen, steady_s=STEADY_S if seen == record.seen else 0.0)


def link_down(error: str, since_s: float, channels: int, severity: Severity) -> Finding:
    text = message("alarm.link_down", "It is not working: {error}.", error=as_message(error))
    text = joined(text, _CUT_OFF.format(n=channels) if channels else None)
    return Finding(severity, text, Figures(since_s=since_s, channels=channels, reason=error))


def service_fault(reasons: list[str], since_s: float, severity: Severity) -> Finding:
    text = joined(*reasons)
    return Finding(severity, text, Figures(since_s=since_s, reason=text))


def spool_filling(record: Record, settings: Alarms, percent: float, now_s: float) -> Finding | None:
    if not (passed := settings.spool_percent.passed(percent, record.held, share=_DEADBAND)):
        return None
    percent = min(round(percent), 100)
    figures = Figures("spool_percent", percent, passed[1], "%", _since_s(record, now_s))
    full = message("alarm.spool_filling", "The spool is {n}% full.", n=percent)
    return Finding(passed[0], joined(full, _OVERFLOW), figures)


def disk_filling(record: Record, settings: Alarms, free_mb: float, now_s: float) -> Finding | None:
    if not (passed := settings.disk_free_mb.passed(free_mb, record.held, share=_DEADBAND)):
        return None
    figures = Figures("disk_free_mb", round(free_mb), passed[1], "MB", _since_s(record, now_s))
    return Finding(passed[0], _DISK.format(n=round(free_mb), limit=passed[1]), figures)


def readings_dropped(
    record: Record, process: str, losses: tuple[int, int], severity: Severity, now_s: float
) -> Input | None:
    """`losses` are this process's dropped readings and damaged spools, ever."""
    before = record.seen.get(process, (0, 0))
    if losses == before or not any(losses):
        is_over = record.active and abs(now_s - (record.cause_s or 0)) >= _LOSS_OVER_S
        return Clear(_NO_LOSS) if is_over else None
    if losses[0] < before[0] or losses[1] < before[1]:
        before = (0, 0)  # a new spool file counts from nothing
    dropped = losses[0] - before[0] + ((record.figures.value or 0) if record.active else 0)
    is_damaged = losses[1] > before[1] or (record.active and record.figures.reason is not None)
    reason = _DAMAGED if is_damaged else None
    count = message("alarm.readings_dropped", "Readings dropped: {n}.", n=round(dropped))
    since_s = _since_s(record, now_s)
    return Finding(
        severity,
        joined(count if dropped else None, reason),
        Figures("readings", dropped or None, since_s=since_s, reason=reason),
        now_s,
        steady_s=_LOSS_STEADY_S,
        seen=record.seen | {process: losses},
    )


def _since_s(record: Record, now_s: float) -> float | None:
    return record.figures.since_s if record.active else now_s
