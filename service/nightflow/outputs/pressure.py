"""What a lower head would save in a stored zone, for the route, the page and the command."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import isfinite
from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import MAX_DAYS, check_zone, read_zone_hours
from nightflow.leaks.types import Leak
from nightflow.method.pressure import notes
from nightflow.method.pressure.law import Interval
from nightflow.method.pressure.nights import USUAL_DAYS, Nights, Step
from nightflow.method.pressure.study import (
    Basis,
    Change,
    Fit,
    Verdict,
    fit_stored_test,
    fit_typed_test,
    study,
)
from nightflow.method.types import Event, Finding
from nightflow.series.calendar import HOUR_S, day_start_s, local_date
from nightflow.store import findings, leaks, zones
from nightflow.store.batch import LATEST_S
from nightflow.store.database import Database
from nightflow_drivers import InputError
from nightflow_drivers.messages import Code, code_of, message

_MOST_CHANGES = 12
_MOST_STEPS = 24
_ALL = 1_000_000
_YEAR_DAYS = 365
_BAD_STEP = message(
    "pressure.bad_step", 'step "{text}": write a head in m and a flow in m³/h, as in 52.5:31.2'
)
_STEP_COUNT = message("pressure.step_count", "give 2 to 24 steps, the usual head first")
_TWO_TESTS = message("pressure.two_tests", "give a test's night or its steps, not both")
_BAD_LOWER = message("pressure.bad_lower", "the reduction should be over 0 and at most 200 m")
_BAD_USE = message("pressure.bad_use", "the night use should be from 0 to 1,000,000 m³/h")


class Figure(TypedDict):
    """With its 90% interval."""

    value: float
    low: float
    high: float


class ChangeDocument(TypedDict):
    date: date
    head_before_m: float | None
    head_after_m: float | None
    nights_before: int
    nights_after: int
    expected_m3: Figure | None
    saved_m3: Figure | None
    saved_cost: Figure | None
    verdict: Verdict
    exponent: Figure | None
    reason: str | None
    reason_code: Code | None


class PressureDocument(TypedDict):
    """Volumes and costs are of a day, unless named otherwise. Heads are the zone's means."""

    zone: str
    exponent: Figure
    exponent_basis: Basis
    exponent_date: date | None
    date: date | None  # the last of the days that stand for the present
    head_m: float | None
    leak_m3: Figure | None
    sized: bool
    lower_m: float
    saving_m3: Figure | None
    saving_cost: Figure | None
    yearly_saving_m3: Figure | None
    yearly_saving_cost: Figure | None
    currency: str
    changes: list[ChangeDocument]
    notes: list[str]
    note_codes: list[Code]


@dataclass(frozen=True)
class Question:
    lower_m: float = 10
    test_night: date | None = None
    steps: Sequence[str] = ()  # each HEAD:FLOW
    night_use_m3h: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.lower_m <= 200:
            raise InputError(_BAD_LOWER)
        if not 0 <= (self.night_use_m3h or 0) <= 1e6:
            raise InputError(_BAD_USE)
        if self.steps and self.test_night:
            raise InputError(_TWO_TESTS)
        if self.steps and not 2 <= len([*map(_step, self.steps)]) <= _MOST_STEPS:
            raise InputError(_STEP_COUNT)


def _step(text: str) -> Step:
    try:
        head_m, flow_m3h = (float(part.replace(",", ".")) for part in text.split(":"))
    except ValueError:
        head_m = flow_m3h = -1
    if not (isfinite(head_m) and abs(head_m) <= 1000 and 0 < flow_m3h <= 1e6):
        raise InputError(_BAD_STEP.format(text=text[:60]))
    return Step(head_m, flow_m3h)


def pressure_document(
    database: Database, catalog: Catalog, name: str, asked: Question
) -> PressureDocument:
    config = catalog.config
    check_zone(config, name)
    zone, number, timezone = config.zones[name], catalog.zone_ids[name], config.zone_timezone(name)
    with database.connect() as connection:
        days = zones.days(connection, number, date.min, date.max, MAX_DAYS)
        events = zones.events(connection, number, 0, LATEST_S, _ALL)
        found = findings.during(connection, number, 0, LATEST_S, _ALL)
        cases = [leak for _, leak in leaks.list_leaks(connection, [number])]
    nights = Nights.of(days, zone, asked.night_use_m3h, None if zone.pressure else zone.mean_head_m)
    moves = {local_date(f.started_at_s, timezone) for f in found if f.kind == "pressure_change"}
    changed = sorted(moves)[-_MOST_CHANGES:]
    disturbed = [*moves.difference(changed), *_disturbed(events, found, cases, timezone)]

    test = None
    if asked.steps:
        test = fit_typed_test(nights, [*map(_step, asked.steps)])
    elif night := asked.test_night:
        if not days or not days[0]["date"] <= night.isoformat() <= days[-1]["date"]:
            raise InputError(message("pressure.no_night", "{day:date} is not stored", day=night))
        first = night - timedelta(days=USUAL_DAYS)
        hours = read_zone_hours(database, catalog, name, first, night, quarters=False)
        start_s, end_s = (day_start_s(night, timezone) + HOUR_S * hour for hour in zone.night_h)
        is_spoilt = any(
            f.started_at_s < end_s and (f.ended_at_s or LATEST_S) > start_s
            for f in found
            if f.kind not in ("learning", "pressure_change", "transfer")
        )
        test = Fit(reason=notes.FAULT_IN_TEST) if is_spoilt else fit_stored_test(nights, hours)

    result = study(nights, asked.lower_m, changed, disturbed, test, asked.test_night)
    present, saving, tariff = result.present, result.saving_m3, zone.tariff_per_m3
    said = result.notes
    if zone.pressure and "elevation_offset_m" not in zone.model_fields_set and present:
        said = [*said, notes.NO_OFFSET]
    return PressureDocument(
        zone=name,
        exponent=_rounded(result.exponent),
        exponent_basis=result.basis,
        exponent_date=result.measured_on,
        date=present.last if present else None,
        head_m=round(present.day_head_m, 2) if present else None,
        leak_m3=_figure(result.leak_m3),
        sized=bool(present and present.is_sized),
        lower_m=asked.lower_m,
        saving_m3=_figure(saving),
        saving_cost=_figure(saving, tariff),
        yearly_saving_m3=_figure(saving, _YEAR_DAYS),
        yearly_saving_cost=_figure(saving, tariff and tariff * _YEAR_DAYS),
        currency=config.currency,
        changes=[_change_document(change, tariff) for change in result.changes],
        notes=list(said),
        note_codes=[note.coded for note in said],
    )


def _disturbed(
    events: Sequence[Event], found: Sequence[Finding], cases: Sequence[Leak], timezone: ZoneInfo
) -> Iterator[date]:
    """The days on which something else than the head moved the night's flow."""
    times_s: list[float | None] = [event.started_at_s for event in events]
    times_s += [repair.step.time_s for leak in cases for repair in leak.repairs]
    times_s += [leak.ended_s for leak in cases]
    for finding in found:
        if finding.kind not in ("learning", "pressure_change"):
            times_s += [finding.started_at_s, finding.ended_at_s]
    return (local_date(time_s, timezone) for time_s in times_s if time_s is not None)


def _change_document(change: Change, tariff: float | None) -> ChangeDocument:
    before, after, (exponents, reason) = change.before, change.after, change.fit
    return ChangeDocument(
        date=change.day,
        head_before_m=round(before.day_head_m, 2) if before else None,
        head_after_m=round(after.day_head_m, 2) if after else None,
        nights_before=before.days if before else 0,
        nights_after=after.days if after else 0,
        expected_m3=_figure(change.expected_m3),
        saved_m3=_figure(change.saved_m3),
        saved_cost=_figure(change.saved_m3, tariff),
        verdict=change.verdict,
        exponent=None if exponents is None else _rounded(Interval.of(exponents)),
        reason=reason,
        reason_code=code_of(reason),
    )


def _figure(interval: Interval | None, times: float | None = 1) -> Figure | None:
    return None if interval is None or times is None else _rounded(interval, times)


def _rounded(interval: Interval, times: float = 1) -> Figure:
    value, low, high = (round(each * times, 3) for each in interval)
    return Figure(value=value, low=low, high=high)
