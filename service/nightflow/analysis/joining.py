"""Several files as one: loggers write a file a fortnight, and downloads overlap."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis.guess import known_unit
from nightflow.arrays import Floats
from nightflow.series.calendar import local_iso
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, Column, FileOptions, Guess, Table, read_series
from nightflow_drivers.files.headers import key
from nightflow_drivers.files.options import NoReadings, listed, quoted
from nightflow_drivers.messages import at, message

Source = Path | bytes | Sequence[Path]

_ROUNDING = 1e-6
_LEAST_SHARED = 12  # readings, before two files can be told to be of different meters


class _Read(Protocol):
    @property
    def guess(self) -> Guess: ...
    @property
    def notes(self) -> list[str]: ...


_R = TypeVar("_R", bound=_Read)


class Piece(NamedTuple):
    """One file's part of a series, in order of time. NaN marks a row that has no value."""

    file: str
    times_s: Floats
    values: Floats


def name_of(paths: Sequence[Path]) -> str:
    """What messages call the files together."""
    return f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else str(paths[0])


def read_each(
    source: Source,
    name: str,
    options: FileOptions,
    read: Callable[[Path | bytes, str, FileOptions], _R],
) -> tuple[dict[str, _R], list[str]]:
    """Each file's content by its name, and their notes.

    A short file may not show its order of dates or its decimal mark. It then has the others'.
    """
    if isinstance(source, Path | bytes) or len(source) == 1:
        only = read(source if isinstance(source, Path | bytes) else source[0], name, options)
        return {name: only}, list(only.notes)
    paths = {str(path): path for path in source}
    done: dict[str, _R] = {}
    waiting: dict[str, Ambiguous] = {}
    told: dict[str, list[str]] = {}
    empty = []
    for file, path in paths.items():
        try:
            done[file] = read(path, file, options)
        except NoReadings:
            empty.append(file)
        except Ambiguous as error:
            if error.option not in ("date_order", "decimal"):
                raise
            waiting[file] = error
    orders = {one.guess.date_order for one in done.values()} - {None}
    marks = {one.guess.decimal for one in done.values()} - {None}
    lent = replace(
        options,
        date_order=orders.pop() if len(orders) == 1 else options.date_order,
        decimal=options.decimal or (marks.pop() if len(marks) == 1 else None),
    )
    for file, doubt in waiting.items():
        done[file] = read(paths[file], file, lent)
        told.setdefault(f"took the {doubt.option.replace('_', ' ')} of the other files", []).append(
            file
        )
    if not done:
        raise InputError(f"no readings in {listed(empty)}")
    if empty:
        told["no readings; left out"] = empty
    for file, one in done.items():
        for note in one.notes:
            told.setdefault(note, []).append(file)
    notes: list[str] = [at(name_of(list(map(Path, files))), note) for note, files in told.items()]
    return {file: done[file] for file in paths if file in done}, notes


def with_markers(times_s: Floats, values: Floats, no_value_s: Floats) -> tuple[Floats, Floats]:
    """With a NaN at each time that has no value, which ends a value that is held."""
    places = np.searchsorted(times_s, no_value_s)
    return np.insert(times_s, places, no_value_s), np.insert(values, places, np.nan)


def join(
    series: str, pieces: list[Piece], options: FileOptions, notes: list[str]
) -> tuple[Floats, Floats]:
    """One series, whatever the order of its files. A reading that two hold counts once."""
    pieces = sorted((p for p in pieces if len(p.times_s)), key=lambda p: (p.times_s[-1], p.file))
    if len(pieces) < 2:
        return pieces[0][1:] if pieces else (np.empty(0), np.empty(0))
    for later, piece in enumerate(pieces):
        for earlier in pieces[:later]:
            if earlier.times_s[-1] >= piece.times_s[0]:
                _check_one_meter(series, earlier, piece)
    origin = np.repeat(np.arange(len(pieces)), [len(piece.times_s) for piece in pieces])
    times_s = np.concatenate([piece.times_s for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    # A download's last row may be of an interval that had not ended: a later file has it whole.
    ends_s = np.array([piece.times_s[-1] for piece in pieces])
    unfinished = (times_s == ends_s[origin]) & (times_s < ends_s[-1])
    trust = np.where(np.isnan(values), 0, 2 - unfinished)
    order = np.lexsort((trust, times_s))
    times_s, values, origin, trust = times_s[order], values[order], origin[order], trust[order]
    repeats = times_s[1:] == times_s[:-1]
    differ = ~np.isclose(values[1:], values[:-1], rtol=_ROUNDING, atol=0)
    clashes = np.flatnonzero(repeats & differ & (trust[:-1] == 2))
    if len(clashes):
        row = clashes[0]
        told = (
            f"{pieces[origin[row + 1]].file}: {quoted(series)} is {values[row + 1]:.12g} at "
            f"{local_iso(times_s[row], options.timezone or ZoneInfo('UTC'))}, but "
            f"{pieces[origin[row]].file} says {values[row]:.12g}; "
            f"readings that differ: {len(clashes)}"
        )
        if not options.skip_bad_rows:
            advice = "mend them, or leave them out with --skip-bad-rows"
            raise Ambiguous(f"{told}; {advice}", "skip_bad_rows")
        notes.append(f"{told}; left out")
        values[np.isin(times_s, times_s[clashes])] = np.nan
    last = np.append(~repeats, True)
    return times_s[last], values[last]


def _check_one_meter(series: str, first: Piece, second: Piece) -> None:
    """Two loggers may use one header. Mixed, their readings zigzag as neither's own do."""
    start_s, end_s = max(first.times_s[0], second.times_s[0]), first.times_s[-1]
    shared = [
        (p.times_s >= start_s) & (p.times_s <= end_s) & np.isfinite(p.values)
        for p in (first, second)
    ]
    if min(rows.sum() for rows in shared) < _LEAST_SHARED:
        return
    own, other = first.values[shared[0]], second.values[shared[1]]
    expected = np.interp(first.times_s[shared[0]], second.times_s[shared[1]], other)
    step = max(np.abs(np.diff(values)).mean() for values in (own, other))
    if np.median(np.abs(own - expected)) > step + _ROUNDING * np.abs(own).mean():
        raise InputError(
            f"{first.file} and {second.file} both have {quoted(series)} for the same hours, with "
            "other values; if these are two meters, give their columns different names"
        )


def read_table(source: Source, name: str, options: FileOptions) -> Table:
    """The files' series. Columns of one name are one series, in the first one's unit."""
    tables, notes = read_each(source, name, options, read_series)
    first = next(iter(tables.values()))
    if len(tables) == 1:
        return replace(first, notes=notes)
    found: dict[str, list[tuple[str, Column]]] = {}
    names = [[key(column.name) for column in table.columns] for table in tables.values()]
    repeated = {one for own in names for one in own if own.count(one) > 1}
    at_ends = any(column.at_ends for table in tables.values() for column in table.columns)
    for file, table in tables.items():
        check_headers(table, file)
        for column in table.columns:
            if at_ends and table.span_s:
                ends_s, no_value_s = column.times_s + table.span_s, column.no_value_s + table.span_s
                column = replace(column, times_s=ends_s, no_value_s=no_value_s, at_ends=True)
            called = column.header if key(column.name) in repeated else key(column.name)
            found.setdefault(called, []).append((file, column))
    spans_s = {table.span_s for table in tables.values()}
    timezones = {table.timezone for table in tables.values()} - {None}
    return Table(
        [_one_column(parts, options, notes) for parts in found.values()],
        first.guess,
        notes,
        first.span_s if None not in spans_s and not at_ends else None,
        tuple(sorted(side for table in tables.values() for side in table.offsets_s)),
        timezones.pop() if len(timezones) == 1 else None,
    )


def check_headers(table: Table, name: str) -> None:
    seen = set()
    for column in table.columns:
        if column.header in seen:
            cause = message("file.same_name", "two columns are named {name}; rename one")
            raise InputError(at(name, cause.format(name=quoted(column.header))))
        seen.add(column.header)


def _one_column(parts: list[tuple[str, Column]], options: FileOptions, notes: list[str]) -> Column:
    parts = sorted(parts, key=lambda part: part[1].times_s[0] if len(part[1].times_s) else np.inf)
    model_file, model = parts[0]
    pieces = []
    for file, column in parts:
        own, wanted, ratio = known_unit(column.unit), known_unit(model.unit), 1.0
        if own and wanted and own.dimension == wanted.dimension:
            ratio = own.factor / wanted.factor
        elif len(column.values) and key(column.unit or "") != key(model.unit or ""):
            raise InputError(
                f"{file}: {quoted(column.header)} is in {column.unit or 'no unit'}, but in "
                f"{model.unit or 'no unit'} in {model_file}; write the unit in both headers, "
                "or rename one of the columns"
            )
        pieces.append(
            Piece(file, *with_markers(column.times_s, column.values * ratio, column.no_value_s))
        )
    times_s, values = join(model.header, pieces, options, notes)
    known = np.isfinite(values)
    return replace(
        model,
        times_s=times_s[known],
        values=values[known],
        no_value_s=times_s[~known],
        at_ends=any(column.at_ends for _, column in parts),
    )
