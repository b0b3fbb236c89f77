"""Reading what the report on the utility or a group needs from the database."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NoReturn

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import data_days
from nightflow.config.groups import Members
from nightflow.leaks.flow import Flow, Nights
from nightflow.leaks.recovery import recoverable_then_m3
from nightflow.leaks.types import Leak
from nightflow.outputs.report.periods import Period
from nightflow.outputs.report.totals import Totals, totals
from nightflow.outputs.report.utility import (
    Gap,
    LeakRow,
    MeterFault,
    RepairRow,
    UtilityReport,
    ZoneRow,
)
from nightflow.series.calendar import DAY_S, HOUR_S, Calendar, day_start_s, local_date, local_iso
from nightflow.store import findings, leaks, reports, zones
from nightflow.store.binary import Connection
from nightflow.store.database import Database
from nightflow_drivers import InputError
from nightflow_drivers.messages import code_of, message

_USUAL_DAYS = 30
_FIRST_DAY = date(1990, 1, 2)
_METER_FINDINGS = ("meter_frozen", "no_flow", "reverse_flow", "pressure_fault", "clock_shift")
_MOST_FINDINGS = 1000
_ENOUGH_PERCENT = 95
_SAME_S = 2 * DAY_S  # within which an inner and an outer zone date one leak or repair
_RECORDED_LATE_S = 90 * DAY_S  # a repair may be dated well after its leak ended
_DAY = timedelta(days=1)
_REVERSED = message("api.from_after_to", '"from" is after "to"')
_NO_DAYS = message("report.no_days", "no day of this period has ended, or can have readings")


def data_period(database: Database, catalog: Catalog, group: str | None) -> Period | None:
    """From the first to the last day on which any of the zones has an hour."""
    with database.connect() as connection:
        extents = data_days(connection, catalog, catalog.config.members(group).zones).values()
    days = [day for extent in extents for day in extent]
    return Period(min(days), max(days)) if days else None


def asked_period(
    first: date | None, last: date | None, with_data: Period | None, today: date
) -> Period:
    """It ends by yesterday; unless told, with the data, and lasts 30 days."""
    if first and last and first > last:
        raise InputError(_REVERSED)
    if not last and with_data and with_data.last >= (first or date.min):
        last = with_data.last
    last = min(last or today, today - _DAY)
    if max(first or _FIRST_DAY, _FIRST_DAY) > last:
        raise InputError(_NO_DAYS)
    return Period(max(first or last - (_USUAL_DAYS - 1) * _DAY, _FIRST_DAY), last)


def read_report(
    database: Database, catalog: Catalog, group: str | None, period: Period, now_s: float
) -> UtilityReport:
    config, members = catalog.config, catalog.config.members(group)
    with database.connect() as connection:
        reader = _Reader(connection, catalog, members, period)
        rows = sorted(reader.zones(), key=_rank)
        names = [row.zone for row in rows]
        gaps = {gap.channel: gap for name in names for gap in reader.gaps(name)}
        faults = [fault for name in names for fault in reader.faults(name)]
    return UtilityReport(
        title=members.settings.label or group or "",
        period=period,
        made_on=local_date(now_s, config.timezone),
        currency=config.currency,
        target_m3=members.settings.target_loss_m3_per_day,
        target_percent=members.settings.target_loss_percent,
        zones=rows,
        leaks=sorted(
            (row for name in names for row in reader.leaks(name)),
            key=lambda row: (not row.runs, -(row.lost_m3 or 0)),
        ),
        repairs=sorted(
            (row for name in names for row in reader.repairs(name)),
            key=lambda row: (-row.saved.m3h if row.saved else 0, row.repaired_at),
        ),
        gaps=sorted(gaps.values(), key=lambda gap: gap.measured_percent),
        faults=sorted(faults, key=lambda fault: (fault.ended_at is not None, fault.started_at)),
    )


def _rank(row: ZoneRow) -> tuple[float, float, str]:
    recoverable_m3 = -1 if row.recoverable_m3 is None else row.recoverable_m3
    return -recoverable_m3, -row.present.leak_m3 if row.present else 1, row.zone


class _Reader:
    def __init__(
        self, connection: Connection, catalog: Catalog, members: Members, period: Period
    ) -> None:
        self._connection, self._catalog, self._config = connection, catalog, catalog.config
        self._members, self._period = members, period
        self._ids = {name: catalog.zone_ids[name] for name in members.zones}
        self._leaks: dict[str, list[Leak]] = {name: [] for name in self._ids}
        start_s = day_start_s(period.first, self._config.timezone)
        around_s = start_s - _RECORDED_LATE_S, start_s + (period.days + 2) * DAY_S
        for zone_id, leak in leaks.list_leaks(connection, list(self._ids.values()), (), around_s):
            self._leaks[catalog.zone_names[zone_id]].append(leak)

    def zones(self) -> Iterator[ZoneRow]:
        for name, zone_id in self._ids.items():
            zone = self._config.zones[name]
            present = self._totals(name, self._period)
            if present or not zone.archive:
                yield ZoneRow(
                    name,
                    self._members.within.get(name),
                    zone.tariff_per_m3,
                    present,
                    self._totals(name, self._period.previous),
                    self._recoverable_m3(name, zone_id),
                )

    def leaks(self, name: str) -> Iterator[LeakRow]:
        start_s, end_s = self._span_s(name)
        outer_s = [leak.started_s for leak in self._real(self._members.within.get(name))]
        for leak in self._real(name):
            is_new = start_s < leak.raised_s <= end_s
            runs = leak.started_s < end_s and (leak.ended_s is None or leak.ended_s >= end_s)
            if is_new or runs:
                assigned = leak.last("assign")
                yield LeakRow(
                    name,
                    leak.state,
                    self._iso(name, leak.started_s),
                    is_new,
                    runs,
                    leak.peak_m3h,
                    leak.volume_m3(start_s, min(end_s, leak.until_s)) if leak.sizes_m3h else None,
                    assigned.assignee if assigned else "",
                    is_counted=not _is_near(leak.started_s, outer_s),
                )

    def repairs(self, name: str) -> Iterator[RepairRow]:
        start_s, end_s = self._span_s(name)
        outer = [r for leak in self._real(self._members.within.get(name)) for r in leak.repairs]
        for repair in (repair for leak in self._real(name) for repair in leak.repairs):
            if start_s <= (time_s := repair.step.time_s) < end_s:
                is_saved = repair.verdict == "saved"
                alike_s = [r.step.time_s for r in outer if r.verdict == "saved" or not is_saved]
                yield RepairRow(
                    name,
                    self._iso(name, time_s),
                    repair.verdict,
                    repair.saved if is_saved else None,
                    self._config.zones[name].tariff_per_m3,
                    repair.step.comment,
                    is_counted=not _is_near(time_s, alike_s),
                )

    def gaps(self, name: str) -> Iterator[Gap]:
        start_s, end_s = self._span_s(name)
        ids = {c: self._catalog.channel_ids[c] for c in self._config.zones[name].channels}
        hours = reports.measured_hours(self._connection, list(ids.values()), start_s, end_s)
        for channel, channel_id in ids.items():
            percent = 100 * hours.get(channel_id, 0) * HOUR_S / (end_s - start_s)
            if percent < _ENOUGH_PERCENT:
                yield Gap(channel, name, percent)

    def faults(self, name: str) -> Iterator[MeterFault]:
        start_s, end_s = self._span_s(name)
        for f in findings.during(self._connection, self._ids[name], start_s, end_s, _MOST_FINDINGS):
            if f.kind in _METER_FINDINGS:
                times = self._times(name, f.started_at_s, f.ended_at_s)
                yield MeterFault(name, f.kind, *times, str(f.evidence), code_of(f.evidence))
        for leak in self._leaks[name]:
            step = leak.last("dismiss")
            ran = leak.started_s < end_s and (leak.ended_s or end_s) > start_s
            if ran and leak.state == "dismissed" and step and step.cause == "meter":
                times = self._times(name, leak.started_s, leak.ended_s)
                yield MeterFault(name, None, *times, step.comment, None)

    def _recoverable_m3(self, name: str, zone_id: int) -> float | None:
        stored = leaks.load(self._connection, [zone_id])[zone_id]
        if not stored.state:
            return None
        nights = Nights.from_state(zones.decode_state(stored.state)).until(self._period.last + _DAY)
        zone, timezone = self._config.zones[name], self._config.zone_timezone(name)
        flow = Flow(zone, timezone, nights, stored.findings, _no_hours)
        return recoverable_then_m3(flow, list(stored.leaks.values()))

    def _real(self, name: str | None) -> list[Leak]:
        return [leak for leak in self._leaks[name] if leak.state != "dismissed"] if name else []

    def _totals(self, name: str, period: Period) -> Totals | None:
        return totals(zones.days(self._connection, self._ids[name], *period, period.days))

    def _span_s(self, name: str) -> tuple[float, float]:
        timezone, (first, last) = self._config.zone_timezone(name), self._period
        return day_start_s(first, timezone), day_start_s(last + _DAY, timezone)

    def _iso(self, name: str, time_s: float) -> str:
        return local_iso(round(time_s), self._config.zone_timezone(name))

    def _times(self, name: str, start_s: float, end_s: float | None) -> tuple[str, str | None]:
        return self._iso(name, start_s), self._iso(name, end_s) if end_s else None


def _no_hours(_calendar: Calendar) -> NoReturn:
    raise LookupError("recoverable water rests on the nights alone")


def _is_near(time_s: float, others_s: Sequence[float]) -> bool:
    return any(abs(time_s - other_s) < _SAME_S for other_s in others_s)
