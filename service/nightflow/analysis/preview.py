"""What a file seems to hold, for the user to confirm before it is analysed."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from nightflow.analysis.channels import LOOKS_ON_CHANGE
from nightflow.analysis.columns import is_running_total
from nightflow.analysis.guess import (
    is_statistic,
    kind_by_unit,
    known_unit,
    meter_kind,
    other_kind,
    zone_of_offsets,
)
from nightflow.series.calendar import local_iso
from nightflow.series.holds import looks_on_change
from nightflow.series.settings import ChannelSeries
from nightflow_drivers.files import Ambiguous, Column, FileOptions, Guess, read_series
from nightflow_drivers.files.options import NO_OPTIONS, listed

_UTC = ZoneInfo("UTC")
_PROVISIONAL: dict[str, Any] = {"date_order": "dmy", "decimal": "point", "skip_bad_rows": True}


@dataclass(frozen=True)
class ColumnPreview:
    header: str
    unit: str | None  # None unless the file names one that is known
    kind: str | None  # counter, volume, flow; pressure, level or other, which are no zones
    readings: int
    first: str | None  # ISO 8601; without an offset while the time zone is open
    last: str | None
    sample: list[float]
    by_name: bool  # `kind` is only a guess from the header, which the user may overrule
    aside: bool  # it may be a meter's, but other columns are likelier
    rises: bool  # the numbers only rise
    on_change: bool  # it looks as if only changes were logged


@dataclass(frozen=True)
class Doubt:
    text: str
    choices: list[str]


@dataclass(frozen=True)
class Preview:
    """`needs` names the fields of `FileOptions` and `Assumptions` that are still to be given."""

    columns: list[ColumnPreview]
    guess: Guess
    timezone: str | None
    needs: list[str]
    notes: list[str]
    doubts: dict[str, Doubt]  # why each of the `needs` that reading met is asked


def preview(source: Path | bytes, name: str, options: FileOptions = NO_OPTIONS) -> Preview:
    """Read a file as well as can be without the answers that `load_zones` would ask for.

    It still fails where nothing can be shown: with no time column, or an unknown encoding.
    """
    doubts: dict[str, Doubt] = {}
    # With no time zone, the repeated autumn hour would pass for a bad row.
    trial = options if options.timezone else replace(options, timezone=_UTC, skip_bad_rows=True)
    while True:
        try:
            table = read_series(source, name, trial)
            break
        except Ambiguous as error:
            answer: Any = _PROVISIONAL.get(error.option) or next(iter(error.choices), None)
            if answer is None or error.option in doubts:
                raise
            if error.option == "value_columns":
                answer = tuple(error.choices)
            doubts[error.option] = Doubt(error.summary, error.choices)
            trial = replace(trial, **{error.option: answer})
    needs = list(doubts)
    stated = options.timezone or table.timezone
    timezone = stated or zone_of_offsets(table.offsets_s)
    columns = [_column(column, table.columns, timezone) for column in table.columns]
    meters = [c for c in columns if c.readings and c.kind not in ("pressure", "level", "other")]
    # Many systems export in UTC, wherever they stand.
    is_open = timezone is None or (not stated and timezone.key == "UTC")
    needs += ["timezone"] * is_open
    needs += ["unit"] * any(column.unit is None for column in meters)
    needs += ["kind"] * any(column.unit and not column.kind for column in meters)
    notes = [note for note in table.notes if timezone or "clocks went back" not in note]
    if held := [column.header for column in meters if column.on_change]:
        notes.append(LOOKS_ON_CHANGE.format(names=listed(held)))
    # A zone fitted to the offsets serves, but its name would mislead.
    named = timezone and not is_open and (stated or timezone.key.startswith("Etc/"))
    return Preview(columns, table.guess, str(timezone) if named else None, needs, notes, doubts)


def _column(column: Column, columns: list[Column], timezone: ZoneInfo | None) -> ColumnPreview:
    unit = None if column.unit_in_doubt and len(columns) > 1 else known_unit(column.unit)
    other, rises = other_kind(column), is_running_total(column)
    kind = other or (meter_kind(unit, column.values) if unit else None)
    aside = is_statistic(column, columns) or (
        bool(column.unit)
        and not known_unit(column.unit)
        and any(known_unit(c.unit) and not kind_by_unit(c) for c in columns)
    )
    like = (
        ChannelSeries(kind="counter", unit="m3")
        if rises
        else ChannelSeries(kind="flow", unit="m3/h")
    )
    ends = [local_iso(t, timezone or _UTC) for t in (*column.times_s[:1], *column.times_s[-1:])]
    first, last = [end if timezone else end.removesuffix("+00:00") for end in ends] or (None, None)
    return ColumnPreview(
        column.header,
        unit.name if unit else None,
        kind,
        len(column.values),
        first,
        last,
        column.values[:5].tolist(),
        by_name=bool(other) and not kind_by_unit(column),
        aside=aside,
        rises=rises and not other,
        on_change=kind != "volume" and looks_on_change(like, column.times_s, column.values),
    )
