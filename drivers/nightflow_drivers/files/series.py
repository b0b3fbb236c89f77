"""A file of readings to its series."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from nightflow_drivers.files import headers, meters, quality
from nightflow_drivers.files.across import hours_across
from nightflow_drivers.files.columns import Source, make_columns
from nightflow_drivers.files.faults import SUMMARY_ROW, Faults
from nightflow_drivers.files.grid import MAX_COLUMNS, SEPARATOR, Grid
from nightflow_drivers.files.header_rows import is_one_of_a_series, with_unit
from nightflow_drivers.files.layout import Layout, NoTable, Part, find_layout
from nightflow_drivers.files.meters import Labels
from nightflow_drivers.files.numbers import plain_text, to_number
from nightflow_drivers.files.options import (
    NO_OPTIONS,
    Ambiguous,
    FileOptions,
    NoReadings,
    advised,
    in_column,
    listed,
    over_limit,
    quoted,
)
from nightflow_drivers.files.split import read_grids
from nightflow_drivers.files.times import Times, read_times
from nightflow_drivers.files.types import Bools, Column, Floats, Guess, Heading, Ints, Table
from nightflow_drivers.files.values import BAD, NO_VALUE, ValueReader, complaint
from nightflow_drivers.messages import at, joined, message

_NO_READINGS = message("file.none_read", "no readings")
_BAD_QUALITY = message("file.bad_quality", "marked as of bad quality in {name}; left out")
_TOOK_VALUES = message("file.took_values", "took {name} for the readings, not {names}")
_OTHER_UNIT = message(
    "file.other_unit", "the unit is {name}, but {usual} in this meter's other rows"
)

Choose = Callable[[list[Heading]], Mapping[Heading, ZoneInfo]]


def read_series(
    source: Path | bytes, name: str, options: FileOptions = NO_OPTIONS, choose: Choose | None = None
) -> Table:
    """Every series in a file, or an `InputError` that names the line and the cause.

    `choose` is given the series that the file offers. It returns those to read, each with the
    time zone of its stamps; faults in the others are then ignored.
    """
    notes: list[str] = []
    layout = _only_table(read_grids(source, name, options), name, options)
    kind: Literal["wide", "long", "hours across"] = "wide"
    if (unfolded := hours_across(layout)) is not None:
        titles, kind = layout.titles, "hours across"
        layout = replace(find_layout(unfolded, replace(options, time_column=None)), titles=titles)
    faults = Faults(layout, notes)
    parts = [_PartReader(layout, part, options, faults, notes) for part in layout.parts]
    offered = [heading for part in parts for heading in part.offered]
    zones = choose(offered) if choose else dict.fromkeys(offered, options.timezone)
    columns = [column for part in parts for column in part.read(zones, strict=bool(choose))]
    faults.report(options.skip_bad_rows)
    if not any(len(column.values) for column in columns):
        lines = (at(layout.grid.name, text) for text in [*notes, _NO_READINGS])
        raise NoReadings(joined(*lines, code="lines"))

    grid, first = layout.grid, parts[0]
    times, labels = first.times, first.labels
    guess = Guess(
        layout="long" if labels and kind == "wide" else kind,
        encoding=grid.encoding,
        delimiter=grid.delimiter,
        sheet=grid.sheet,
        time_column=_named(layout, layout.parts[0].time),
        meter_column=_named(layout, labels.columns) if labels else None,
        date_order=times.order,
        value_columns=first.value_choices(),
        has_offsets=bool(np.isfinite(times.offset_s[np.isfinite(times.wall_s)]).all()),
        decimal=next(iter(first.marks)) if len(first.marks) == 1 and grid.sheet is None else None,
    )
    if options.encoding is None and (grid.encoding or "").startswith(("cp", "koi")):
        notes.append(
            message(
                "file.encoding",
                "read as {name}; if names look wrong, use --encoding",
                name=grid.encoding,
            )
        )
    notes = list(dict.fromkeys(notes))
    return Table(columns, guess, notes, times.span_s, _offsets(times), times.zone_of(slice(None)))


def _named(layout: Layout, columns: tuple[int, ...]) -> str:
    return " + ".join(layout.headings[c].header or f"column {c + 1}" for c in columns)


def _only_table(grids: list[Grid], name: str, options: FileOptions) -> Layout:
    layouts, errors = [], []
    for grid in sorted(grids, key=len, reverse=True):
        try:
            layouts.append(find_layout(grid, options))
        except NoTable as error:
            errors.append(error)
    if not layouts:
        raise errors[0]
    # A sheet of notes may well hold a date or two.
    tables = [
        layout
        for layout in layouts[1:]
        if len(layout.grid) - layout.first_row > 2
        and any(meters.holds_numbers(layout, column) for column in layout.parts[0].columns)
    ]
    if tables:
        names = [layout.grid.sheet or "" for layout in [layouts[0], *tables]]
        cause = message(
            "file.several_sheets", "{name}: sheets {names} hold readings; choose one with --sheet"
        )
        raise Ambiguous(cause.format(name=name, names=listed(names)), "sheet", choices=names)
    return layouts[0]


def _offsets(times: Times) -> tuple[tuple[float, float], ...]:
    if not times.written_offsets:
        return ()
    moments_s = times.wall_s - times.offset_s
    rows = np.argsort(moments_s)[: np.isfinite(moments_s).sum()]
    changes = np.diff(times.offset_s[rows]) != 0
    sides = rows[np.append(changes, True) | np.append(True, changes)] if len(rows) else rows
    return tuple(zip(moments_s[sides].tolist(), times.offset_s[sides].tolist(), strict=True))


class _PartReader:
    """Reads the columns that share a time."""

    def __init__(
        self, layout: Layout, part: Part, options: FileOptions, faults: Faults, notes: list[str]
    ) -> None:
        self._layout, self._part, self._options = layout, part, options
        self._faults, self._notes = faults, notes
        self.times = read_times(
            layout.grid, layout.first_row, part.time, layout.said_of(part), options, notes
        )
        self._reader = ValueReader(layout.grid, layout.first_row, part.columns, options, notes)
        self.marks = self._reader.marks
        moments_s = self.times.wall_s - np.nan_to_num(self.times.offset_s)
        self.labels = meters.find_meters(layout, part, moments_s, options)
        self._columns = self._value_columns()
        # Each series' column, and in a long file its meter's place among the labels.
        self.offered: dict[Heading, tuple[int, int | None]] = dict(self._offer())

    def _key(self, column: int) -> str:
        return headers.key(self._layout.headings[column].name)

    def _value_columns(self) -> list[int]:
        layout, part = self._layout, self._part
        if wanted := self._options.value_columns:
            named = dict.fromkeys(layout.column_named(name, "--value-column") for name in wanted)
            return [column for column in named if column in part.columns]
        if self.labels:
            columns = meters.value_column(layout, part, self.labels)
            others = [c for c in meters.numeric(layout, part, self.labels) if c not in columns]
            if others := [c for c in others if not meters.describes_values(self._key(c))]:
                took = _TOOK_VALUES.format(
                    name=quoted(layout.headings[columns[0]].header),
                    names=listed(layout.headings[c].header for c in others),
                )
                self._notes.append(advised(took, "--value-column changes that"))
            return columns
        return [column for column in part.columns if layout.headings[column].header]

    def value_choices(self) -> dict[str, bool]:
        numeric = meters.numeric(self._layout, self._part, self.labels) if self.labels else []
        return {
            self._layout.headings[column].header: column in self._columns
            for column in numeric
            if not meters.describes_values(self._key(column))
        }

    def _offer(self) -> Iterator[tuple[Heading, tuple[int, int | None]]]:
        layout, labels = self._layout, self.labels
        if labels is None:
            yield from ((layout.headings[column], (column, None)) for column in self._columns)
            return
        codes = np.flatnonzero(np.bincount(labels.codes[np.isfinite(self.times.wall_s)])).tolist()
        if len(codes) > MAX_COLUMNS:
            limit = message("file.meters", "{count} meters", count=f"{MAX_COLUMNS:,}")
            raise over_limit(layout.grid.name, limit)
        # By name, so that the order of the rows does not show in the result.
        for code in sorted(codes, key=lambda code: headers.natural(labels.names[code])):
            label = labels.names[code]
            if not label or _is_total(label):
                continue
            for column in self._columns:
                above = layout.headings[column]
                name, unit = headers.split_unit(label)
                doubt = headers.may_be_a_name(label)
                # A meter's name is no unit, unless it is set off or nothing else gives one.
                bare = unit and label.endswith(unit) and not re.search(r"[,/]", label)
                if (bare and above.unit) or (doubt and is_one_of_a_series(label, labels.names)):
                    name, unit, doubt = label, None, False
                header, aliases = label, [f"{name} {above.name}"]
                if len(self._columns) > 1:
                    header, name = f"{label} {above.header}", aliases[0]
                if len(codes) == 1:
                    aliases += [above.header, above.name]
                heading = Heading(
                    header,
                    name,
                    with_unit(unit, above.unit),
                    tuple(aliases),
                    unit_in_doubt=doubt if unit else above.unit_in_doubt,
                    at_ends=above.at_ends,
                )
                yield heading, (column, code)

    def read(self, zones: Mapping[Heading, ZoneInfo | None], *, strict: bool) -> list[Column]:
        """With `strict`, every series in `zones` is meant to hold numbers."""
        layout, faults = self._layout, self._faults
        chosen = {heading: place for heading, place in self.offered.items() if heading in zones}
        columns = list(dict.fromkeys(column for column, _ in chosen.values()))
        if not columns:
            return []
        rows_of = self._rows_by_meter(self._usable_rows(columns), {c for _, c in chosen.values()})
        used = np.zeros(len(self.times.wall_s), bool)
        for rows in rows_of.values():
            used[rows] = True
        values, beside = self._read_values(columns, used, strict or self.labels is not None)
        units, factors = (
            self._labels_under(headers.UNIT_COLUMN),
            self._labels_under(headers.MULTIPLIER),
        )
        groups: dict[tuple[int | None, ZoneInfo | None], list[Source]] = {}
        for heading, (column, code) in chosen.items():
            if column in values:
                unit = self._row_unit(units, rows_of[code], values[column]) if units else None
                if unit and layout.headings[column].unit and self._unit_is_anothers(column):
                    unit = None
                unit = with_unit(unit or beside[column], heading.unit)
                if factors and headers.split_factor(unit or "")[0] == 1:
                    unit = self._multiply(unit, factors, rows_of[code], values[column])
                source = Source(heading, unit, values[column])
                groups.setdefault((code, zones[heading]), []).append(source)
        made = {
            source.heading: column
            for (code, zone), sources in groups.items()
            for source, column in zip(
                sources,
                make_columns(sources, rows_of[code], self.times, zone, faults, layout.grid.name),
                strict=True,
            )
        }
        return [made[heading] for heading in chosen if heading in made]

    def _usable_rows(self, columns: list[int]) -> Bools:
        dated = np.isfinite(self.times.wall_s)
        self._faults.check_undated(np.flatnonzero(~dated), self._part, columns)
        numeric = [c for c in columns if not meters.is_textual(meters.sample(self._layout, c))]
        last = max(numeric, default=0) if len(self._layout.parts) == 1 else 0
        return self._faults.check_widths(dated, last)

    def _rows_by_meter(self, usable: Bools, codes: set[int | None]) -> dict[int | None, Ints]:
        rows = np.flatnonzero(usable)
        if (labels := self.labels) is None:
            return {None: rows}
        nameless = np.array([not name for name in labels.names])[labels.codes[rows]]
        self._faults.add(
            rows[nameless], lambda _: message("file.no_meter", "the meter's name is missing")
        )
        totals = np.array(list(map(_is_total, labels.names)))[labels.codes[rows]]
        self._faults.note(rows[totals], SUMMARY_ROW)
        rows = rows[np.argsort(labels.codes[rows], kind="stable")]
        counts = np.bincount(labels.codes[rows], minlength=len(labels.names))
        groups = np.split(rows, np.cumsum(counts)[:-1])
        return {code: groups[code] for code in codes if code is not None}

    def _read_values(
        self, columns: list[int], used: Bools, strict: bool
    ) -> tuple[dict[int, Floats], dict[int, str | None]]:
        layout, faults = self._layout, self._faults
        strict = strict or bool(self._options.value_columns)
        values, units, passed = {}, {}, []
        for column in columns:
            header = layout.headings[column].header
            if not strict and self._describes_rows(column):
                passed.append(header)
                continue
            read, unit = self._reader.read(column, header, used)
            bad = np.flatnonzero((read == BAD) & used)
            if not strict and len(bad) > np.isfinite(read[used]).sum():
                passed.append(header)
                continue
            faults.add(bad, partial(self._complaint, column))
            read[read == BAD] = NO_VALUE
            self._drop_bad_quality(column, read, used)
            values[column], units[column] = read, unit
        if passed:
            self._notes.append(
                message(
                    "file.not_readings", "not readings, so left out: {names}", names=listed(passed)
                )
            )
        return values, units

    def _complaint(self, column: int, row: int) -> str:
        header = self._layout.headings[column].header
        return in_column(header, complaint(self._faults.cells(row)[column]))

    def _describes_rows(self, column: int) -> bool:
        """A row number, a serial number or a quality code."""
        key = self._key(column)
        if headers.NOT_A_METER.fullmatch(key):
            return True
        if meters.describes_values(key) and not self._layout.headings[column].unit:
            # "Quality Street" has as many different values as any meter.
            return len(set(meters.sample(self._layout, column))) <= quality.MOST_CODES
        if not headers.IDENTITY.fullmatch(key) or self._layout.headings[column].unit:
            return False
        cells = self._layout.grid.column(column, self._layout.first_row)[0].split(SEPARATOR)[:40]
        cells = [cell.strip() for cell in cells]
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 16]
        return len(numbers) > len(cells) / 2 and np.median(np.abs(np.diff(numbers or [0]))) <= 1

    def _drop_bad_quality(self, column: int, values: Floats, used: Bools) -> None:
        """A historian writes a number, often 0, even beside the quality "Bad"."""
        for flag in quality.quality_columns(self._layout, self._part, column):
            rows = np.flatnonzero(quality.bad_rows(self._layout, flag, used))
            header = quoted(self._layout.headings[flag].header)
            self._faults.note(rows, _BAD_QUALITY.format(name=header))
            values[rows] = NO_VALUE

    def _multiply(
        self, unit: str | None, factors: Labels, rows: Ints, values: Floats
    ) -> str | None:
        """The unit times a meter's usual multiplier. Rows with another are restated in it."""
        if unit and not headers.is_water_unit(unit):
            return unit
        numbers = [to_number(plain_text(name).lstrip("x×*"), None) for name in factors.names]
        own = np.array([number or np.nan for number in numbers])[factors.codes[rows]]
        if not (given := own > 0).any():
            return unit
        usual = float(np.sort(own[given])[given.sum() // 2])
        values[rows[given]] *= own[given] / usual
        return headers.multiplied(unit, usual)

    def _unit_is_anothers(self, column: int) -> bool:
        """Whether a column of units serves some other column of numbers, which names none."""
        return any(
            not self._layout.headings[other].unit
            and not self._describes_rows(other)
            and meters.holds_numbers(self._layout, other)
            for other in self._part.columns
            if other != column
        )

    def _labels_under(self, header: re.Pattern[str]) -> Labels | None:
        found = [c for c in self._part.columns if header.fullmatch(self._key(c))]
        return meters.read_labels(self._layout, found[0], str) if len(found) == 1 else None

    def _row_unit(self, units: Labels, rows: Ints, values: Floats) -> str | None:
        """The unit that a meter's rows give. A row that gives another is bad."""
        rows = rows[np.array([bool(name) for name in units.names])[units.codes[rows]]]
        rows = rows[np.isfinite(values[rows])]
        if not len(rows):
            return None
        usual = units.names[int(np.bincount(units.codes[rows]).argmax())]
        same = np.array([headers.key(name) == headers.key(usual) for name in units.names])
        others = rows[~same[units.codes[rows]]]
        self._faults.add(
            others,
            lambda row: _OTHER_UNIT.format(
                name=quoted(units.names[units.codes[row]]), usual=quoted(usual)
            ),
        )
        values[others] = NO_VALUE
        return headers.unit_cell(usual) or (usual if "/" in usual else None)


def _is_total(label: str) -> bool:
    return headers.key(label).rstrip(":") in ("total", "subtotal", "sum", "итого", "всего")
