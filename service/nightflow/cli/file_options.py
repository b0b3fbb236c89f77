"""The options of the commands that read a file of readings."""

import inspect
import sys
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import Annotated, Any

import typer

from nightflow_drivers.files.options import FileOptions, parse_option


def _option(kind: Any, flag: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind, typer.Option(flag, metavar=metavar, help=text, show_default=False)]


_TEXT, _TEXTS = str | None, list[str] | None

_FILE = {
    "timezone": _option(
        _TEXT, "--timezone", "TZ", "Time zone of the file's clock, such as Europe/Rome or UTC+3."
    ),
    "date_order": _option(_TEXT, "--date-order", "dmy|mdy|ymd", "How to read 01/02/2024."),
    "date_language": _option(_TEXT, "--date-language", "CODE", "Language of month names: pl, hr."),
    "decimal": _option(_TEXT, "--decimal", "point|comma", "The decimal mark: how to read 1,234."),
    "encoding": _option(_TEXT, "--encoding", "NAME", "Code page of a text file, such as cp1251."),
    "delimiter": _option(_TEXT, "--delimiter", "CHAR", 'What separates the cells; also "tab".'),
    "sheet": _option(_TEXT, "--sheet", "NAME", "The workbook's sheet, by name or number."),
    "time_column": _option(_TEXT, "--time-column", "NAME", "The column of dates or times."),
    "meter_column": _option(_TEXT, "--meter-column", "NAME", "The column naming each row's meter."),
    "value_columns": _option(_TEXTS, "--value-column", "NAME", "A column of readings; repeatable."),
    "missing": _option(_TEXTS, "--missing", "TEXT", 'A cell that means "no value"; repeatable.'),
    "skip_bad_rows": _option(
        bool, "--skip-bad-rows", None, "Leave out what cannot be read, and list it."
    ),
}
_ASSUME = {
    "unit": _option(_TEXT, "--unit", "UNIT", "Unit of columns that name none: m3/h, L/s, m3, ..."),
    "kind": _option(
        _TEXT, "--kind", "flow|counter|volume", "A rate, a running total, or each row's volume."
    ),
    "stamps": _option(_TEXT, "--stamps", "start|end", "Which end of its interval a time marks."),
    "on_change": _option(bool, "--on-change", None, "Only changes are logged: silence is no gap."),
    "pressure": _option(
        _TEXTS, "--pressure", "[ZONE=]COLUMN", "The column of a zone's pressure; repeatable."
    ),
    "pressure_unit": _option(_TEXT, "--pressure-unit", "UNIT", "Unit of pressures that name none."),
    "k_reference": _option(
        float | None, "--k-reference", "K", "Night coefficient without leaks. [default: 0.31]"
    ),
    "zones": _option(_TEXTS, "--zone", "NAME", "Only this zone; repeatable."),
}
_LOG = ("timezone", "date_order", "encoding", "delimiter", "sheet", "time_column")


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """As `with_file_options`, for a file that holds dates and words but no numbers."""
    return with_file_options(command, _LOG)


def with_file_options(
    command: Callable[..., None], of_file: Collection[str] = tuple(_FILE)
) -> Callable[..., None]:
    """Give a command flags in place of its parameters `options` and, if it has one, `assume`."""
    parameters = inspect.signature(command, eval_str=False).parameters
    flags = (_ASSUME if "assume" in parameters else {}) | {name: _FILE[name] for name in of_file}

    @wraps(command)
    def run(**given: Any) -> None:
        values = {name: parse_option(name, given.pop(name)) for name in flags}
        given["options"] = FileOptions(**{name: values[name] for name in of_file})
        if "assume" in parameters:
            from nightflow.analysis import Assumptions

            given["assume"] = Assumptions(**{name: values[name] for name in _ASSUME})
        command(**given)

    named = inspect.Parameter.KEYWORD_ONLY
    own = [
        p.replace(kind=named) for p in parameters.values() if p.name not in ("options", "assume")
    ]
    own += [
        inspect.Parameter(
            name,
            named,
            default=False if name in ("skip_bad_rows", "on_change") else None,
            annotation=kind,
        )
        for name, kind in flags.items()
    ]
    run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return run


def show_notes(notes: Iterable[str]) -> None:
    """Tell what was guessed or left out, away from standard output."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
