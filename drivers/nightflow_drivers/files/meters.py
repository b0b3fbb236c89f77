"""Long files: one row for each meter and reading."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, count

import numpy as np

from nightflow_drivers.files import headers
from nightflow_drivers.files.grid import MAX_COLUMNS, SEPARATOR
from nightflow_drivers.files.layout import Layout, Part
from nightflow_drivers.files.numbers import is_missing, is_no_value_word, is_number
from nightflow_drivers.files.options import Ambiguous, FileOptions, advised, listed
from nightflow_drivers.files.types import Floats, Ints
from nightflow_drivers.messages import at, message


@dataclass(frozen=True, eq=False)
class Labels:
    """The texts of a column, or of two together."""

    columns: tuple[int, ...]
    names: list[str]
    codes: Ints  # each row's place in `names`


def read_labels(layout: Layout, column: int, same: Callable[[str], str] = str.casefold) -> Labels:
    """Spellings that differ only in spacing, or by `same`, are one label."""
    raw: dict[str, int] = defaultdict(count().__next__)
    blocks = layout.grid.column(column, layout.first_row)
    codes = np.concatenate([[raw[cell] for cell in block.split(SEPARATOR)] for block in blocks])
    if len(raw) > 4 * MAX_COLUMNS:
        return Labels((column,), list(raw), codes)
    spellings = [headers.tidy(cell) for cell in raw]
    usual: dict[str, str] = {}
    for index in np.argsort(-np.bincount(codes), kind="stable").tolist():
        usual.setdefault(same(spellings[index]), spellings[index])
    places: dict[str, int] = defaultdict(count().__next__)
    merged = np.array([places[usual[same(spelling)]] for spelling in spellings])
    return Labels((column,), list(places), merged[codes])


def sample(layout: Layout, column: int) -> list[str]:
    """Some distinct cells from all down a column, without the missing ones."""
    blocks = layout.grid.column(column, layout.first_row)
    cells = []
    for block in blocks[:: max(len(blocks) // 4, 1)]:
        filled = [cell for cell in dict.fromkeys(block.split(SEPARATOR)) if cell]
        cells += filled[:: len(filled) // 40 + 1]
    return [cell.strip() for cell in cells if not is_missing(cell.strip())]


def is_textual(cells: list[str]) -> bool:
    """Whether most cells are words. "12 m3" is not one; a serial number such as "12A7" is."""
    numbers = sum(is_number(cell) or _has_unit(cell) for cell in cells)
    return 3 * numbers < len(cells) - (numbers and sum(map(is_no_value_word, cells)))


def _has_unit(cell: str) -> bool:
    rest = cell.lstrip("+-0123456789., \u00a0")
    return rest != cell and headers.is_unit(rest)


def find_meters(layout: Layout, part: Part, times_s: Floats, options: FileOptions) -> Labels | None:
    """Each row's meter, or None for a file with a column for each."""
    if options.meter_column is not None:
        return read_labels(layout, layout.column_named(options.meter_column, "--meter-column"))
    dated = np.isfinite(times_s)
    if len(part.columns) < 2 or not dated.any():
        return None
    moments, moment = np.unique(times_s[dated], return_inverse=True)
    repeats = len(moment) - len(moments)
    candidates, named = _candidates(layout, part, len(moment) / len(moments))

    def left(labels: Labels) -> int:
        return int((np.diff(np.sort(labels.codes[dated] * len(moments) + moment)) == 0).sum())

    candidates.sort(key=lambda labels: (labels not in named, len(labels.names)))
    if repeats > 0.1 * len(moment):
        pairs = [_pair(*two) for two in combinations(candidates[:4], 2)]
        scored = [(left(labels), labels) for labels in candidates + pairs]
        fewest = min((score for score, _ in scored), default=repeats)
        if fewest < 0.9 * repeats:
            return next(one for score, one in scored if score <= fewest + 0.02 * len(moment))
    # Meters that report at their own moments, or just one meter.
    for labels in candidates:
        if _takes_turns(labels.codes[dated], times_s[dated]):
            return labels
    textual = [labels for labels in named if is_textual(labels.names)]
    several = [labels for labels in textual if np.ptp(labels.codes[dated])]
    if several:
        return several[0]
    return textual[0] if textual and len(_values(layout, part, textual[0])) == 1 else None


def _candidates(layout: Layout, part: Part, per_time: float) -> tuple[list[Labels], list[Labels]]:
    """The columns that could name meters, and those of them whose header says so."""
    candidates, named = [], []
    for column in part.columns:
        heading = layout.headings[column]
        key = headers.key(heading.header)
        says = bool(headers.METER.search(key)) and not headers.READING.search(key)
        if headers.NOT_A_METER.search(key) or describes_values(key):
            continue
        cells = sample(layout, column)
        if not cells:
            continue
        most = len(layout.grid) / 2 + 2 * says
        if not is_textual(cells):
            # Serial numbers, or just the small whole readings of "meter 1"?
            says = bool(headers.METER.fullmatch(key) or (says and headers.IDENTITY.fullmatch(key)))
            if heading.unit or not all(map(str.isdigit, cells)) or not (says or per_time > 1.5):
                continue
            most = max(len(layout.grid) / 10 * says, 1.5 * per_time)
        labels = read_labels(layout, column)
        filled = np.array([bool(name) for name in labels.names])[labels.codes].mean()
        if len(labels.names) <= most + 1 and filled > 0.5:
            candidates.append(labels)
            named += [labels] * says
    return candidates, named


def describes_values(key: str) -> bool:
    """Whether a header is that of a column of units, multipliers or quality codes."""
    named = headers.UNIT_COLUMN.fullmatch(key) or headers.MULTIPLIER.fullmatch(key)
    return bool(named) or headers.is_quality(key)


def _pair(first: Labels, second: Labels) -> Labels:
    both, codes = np.unique(first.codes * len(second.names) + second.codes, return_inverse=True)
    places = (divmod(code, len(second.names)) for code in both.tolist())
    names = [f"{first.names[one]} {second.names[two]}".strip() for one, two in places]
    return Labels(first.columns + second.columns, names, codes)


def _takes_turns(codes: Ints, times_s: Floats) -> bool:
    """Whether the labels, in order of time, change all the time, as a status does not."""
    in_time = codes[np.argsort(times_s, kind="stable")]
    changes = int((in_time[1:] != in_time[:-1]).sum())
    in_file = int((codes[1:] != codes[:-1]).sum())
    shares = np.bincount(codes) / len(codes)
    same = (shares**2).sum()
    by_chance = len(codes) * (1 - same) + 4 * np.sqrt(len(codes) * same * (1 - same))
    return changes > 2 and (changes > 4 * in_file or changes > by_chance)


def holds_numbers(layout: Layout, column: int) -> bool:
    return bool(cells := sample(layout, column)) and not is_textual(cells)


def numeric(layout: Layout, part: Part, meters: Labels) -> list[int]:
    return [c for c in part.columns if c not in meters.columns and holds_numbers(layout, c)]


def _values(layout: Layout, part: Part, meters: Labels) -> list[int]:
    columns = numeric(layout, part, meters)
    keys = {column: headers.key(layout.headings[column].name) for column in columns}
    for unwanted in (
        describes_values,
        headers.IDENTITY.fullmatch,
        headers.NOT_A_METER.search,
        headers.DERIVED.search,
    ):
        columns = [c for c in columns if not unwanted(keys[c])] or columns
    water = [c for c in columns if headers.is_water_unit(layout.headings[c].unit or "")]
    return [c for c in columns if headers.READING.search(keys[c])] or water or columns


def value_column(layout: Layout, part: Part, meters: Labels) -> list[int]:
    """The column of the readings, if there is one."""
    columns = _values(layout, part, meters)
    if len(columns) > 1:
        names = [layout.headings[column].header for column in columns]
        cause = message("file.several_values", "each row has several numbers, {names}")
        told = advised(cause.format(names=listed(names)), "name the readings with --value-column")
        raise Ambiguous(at(layout.grid.name, told), "value_columns", choices=names)
    return columns
