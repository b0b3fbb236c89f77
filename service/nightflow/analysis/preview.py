"""What a file seems to hold, for the user to confirm before it is analysed."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from nightflow.analysis.guess import known_unit, meter_kind, other_kind, zone_of_offsets
from nightflow.series.calendar import local_iso
from nightflow_drivers.files import Ambiguous, Column, FileOptions, Guess, read_series
from nightflow_drivers.files.options import NO_OPTIONS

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


@dataclass(frozen=True)
class Preview:
    """`needs` names the fields of `FileOptions` and `Assumptions` that are still to be given."""

    columns: list[ColumnPreview]
    guess: Guess
    timezone: str | None
    needs: list[str]
    notes: list[str]


def preview(source: Path | bytes, name: str, options: FileOptions = NO_OPTIONS) -> Preview:
    """Read a file as well as can be without the answers that `load_zones` would ask for.

    It still fails where nothing can be shown: with several sheets, or no time column.
    """
    needs, notes = [], []
    # With no time zone, the repeated autumn hour would pass for a bad row.
    trial = options if options.timezone else replace(options, timezone=_UTC, skip_bad_rows=True)
    while True:
        try:
            table = read_series(source, name, trial)
            break
        except Ambiguous as error:
            if error.option not in _PROVISIONAL or error.option in needs:
                raise
            needs.append(error.option)
            notes.append(error.summary)
            trial = replace(trial, **{error.option: _PROVISIONAL[error.option]})
    timezone = options.timezone or zone_of_offsets(table.offsets_s)
    columns = [_column(column, timezone) for column in table.columns]
    meters = [c for c in columns if c.readings and c.kind not in ("pressure", "level", "other")]
    needs += ["timezone"] * (timezone is None)
    needs += ["unit"] * any(column.unit is None for column in meters)
    needs += ["kind"] * any(column.unit and not column.kind for column in meters)
    notes += [note for note in table.notes if timezone or "clocks went back" not in note]
    # A zone fitted to the offsets serves, but its name would mislead.
    named = timezone and (options.timezone or timezone.key.startswith(("UTC", "Etc/")))
    return Preview(columns, table.guess, str(timezone) if named else None, needs, notes)


def _column(column: Column, timezone: ZoneInfo | None) -> ColumnPreview:
    unit = known_unit(column.unit)
    kind = other_kind(column) or (meter_kind(unit, column.values) if unit else None)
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
    )
