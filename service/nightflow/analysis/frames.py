"""Arrays and data frames as CSV, so that they get the same checks and results as a file."""

import csv
import io
from collections.abc import Mapping, Sized
from typing import Any

from nightflow_drivers import InputError
from nightflow_drivers.files.options import quoted

_MISSING = frozenset(("None", "NaT", "<NA>", "--"))  # as Python, pandas and numpy print it


def named_columns(data: Any) -> list[tuple[str, Any]]:
    """The columns of a mapping or a pandas object, with the index unless it only numbers rows."""
    if hasattr(data, "to_frame") and hasattr(data, "index"):
        data = data.to_frame("zone" if data.name is None else data.name)
    columns = []
    if hasattr(data, "columns") and hasattr(data, "index"):
        for level, name in enumerate(data.index.names):
            values = data.index.get_level_values(level)
            if name not in data.columns and (name is not None or values.dtype.kind not in "iu"):
                columns.append(("time" if name is None else name, values))
    elif not isinstance(data, Mapping):
        raise TypeError(
            "data must be paths, a pandas DataFrame or Series, or a dict of arrays such as "
            f'{{"time": times, "north": flows}}, not {type(data).__name__}'
        )
    return [
        (" ".join(map(str, name)) if isinstance(name, tuple) else str(name), values)
        for name, values in (*columns, *data.items())
    ]


def as_csv(columns: list[tuple[str, Any]]) -> bytes:
    if len(columns) < 2:
        raise InputError("data: it needs times, as the index or a column, and a column of readings")
    for name, values in columns:
        flat = isinstance(values, Sized) and getattr(values, "ndim", 1) == 1
        if not flat or isinstance(values, str | bytes | Mapping | set):
            raise InputError(f"data: column {quoted(name)} is not a one-dimensional array")
        if len(values) != len(columns[0][1]):
            raise InputError(
                f"data: column {quoted(name)} has {len(values)} values, "
                f"but {quoted(columns[0][0])} has {len(columns[0][1])}"
            )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(name for name, _ in columns)
    for row in zip(*(map(str, _cells(values)) for _, values in columns), strict=True):
        writer.writerow("" if cell in _MISSING else cell for cell in row)
    return text.getvalue().encode()


def _cells(values: Any) -> Any:
    """pandas prints its own times three times slower than Python does."""
    array: Any = getattr(values, "array", None)
    return array.to_pydatetime() if hasattr(array, "to_pydatetime") else values


def named_timezone(columns: list[tuple[str, Any]]) -> str | None:
    """The IANA zone of aware times. UTC is not taken for local time without a note."""
    for _, values in columns:
        zones = (cell.tzinfo for cell in values if getattr(cell, "tzinfo", None))
        # zoneinfo calls the name `key`, and pytz `zone`.
        if (zone := next(zones, None)) is not None:
            name = getattr(zone, "key", None) or getattr(zone, "zone", "")
            return name if "/" in name and not name.startswith("Etc/") else None
    return None
