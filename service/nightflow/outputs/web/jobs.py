"""The page's heavy work, which runs in a child process: reading a file, rendering a report."""

import io
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from babel.numbers import get_decimal_symbol
from pydantic_core import to_json

from nightflow.analysis import Assumptions, analyse_zones, load_zones, preview
from nightflow.analysis.figures import ZoneFigures, zone_figures
from nightflow.analysis.zones import LoadedZone
from nightflow.language import Language
from nightflow.method.types import Day
from nightflow.outputs.column_titles import column_titles
from nightflow.outputs.refusal import refusal
from nightflow.outputs.report.files import file_history
from nightflow.outputs.report.page import report
from nightflow.outputs.table_files import Decimal, Format, Table
from nightflow.outputs.web import bills_job, repairs_job
from nightflow.outputs.web.question import MOST_ZONES, Question
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, FileOptions, parse_timezone
from nightflow_drivers.files.months import parse_language
from nightflow_drivers.files.options import without_advice
from nightflow_drivers.messages import Code, as_message, message

_MOST_ZONE_DAYS = 25_000
_T = TypeVar("_T")


def _answer(task: str, question: Question, data: bytes) -> bytes | bytearray:
    options = _options(question)
    if task == "preview":
        found = preview(data, question.name, options)
        doubts = {
            option.replace("columns", "column"): {
                "text": d.text,
                "code": _for_page(d.text),
                "choices": d.choices,
            }
            for option, d in found.doubts.items()
        }
        return _with_notes(vars(found) | {"doubts": doubts}, found.notes)
    assume = Assumptions(
        unit=question.unit,
        kind=question.kind,
        stamps=question.stamps,
        k_reference=question.k_reference,
        zones=tuple(question.zone),
        on_change=question.on_change,
        pressure=tuple(question.pressure),
        pressure_unit=question.pressure_unit,
    )
    loaded = load_zones(data, question.name, options, None, assume)
    zone_days = sum(zone.hours.calendar.days for zone in loaded.zones)
    if len(loaded.zones) > MOST_ZONES or zone_days > _MOST_ZONE_DAYS:
        raise InputError(
            message(
                "upload.too_many_columns",
                "too much for a page; choose fewer columns, or run `nightflow analyse`",
            )
        )
    figures = _figures(loaded.zones, question, compared=task == "analyse")
    if task == "report":
        return report([file_history(zone.analysed) for zone in figures], question.lang).encode()
    if task in ("csv", "xlsx"):
        return _days_file(figures, "csv" if task == "csv" else "xlsx", question.lang)
    answer = bytearray(b'{"zones":[')
    for number, zone in enumerate(figures):
        shown = {
            "history": file_history(zone.analysed),
            "methods": zone.comparison,
            "columns": zone.analysed.zone.settings.channels,
        }
        answer += b"," * bool(number) + to_json(shown, inf_nan_mode="null")
    answer += b"]," + _with_notes({}, loaded.notes).removeprefix(b"{")
    return answer


def _figures(
    zones: Sequence[LoadedZone], question: Question, *, compared: bool
) -> Iterator[ZoneFigures]:
    """The zones with days in the period, one at a time: all their days would not fit in memory."""
    refusals = []
    for zone in zones:
        analysed = analyse_zones([zone])
        try:
            found = zone_figures(
                analysed, first=question.first, last=question.last, compared=compared
            )
        except InputError as error:
            refusals.append(error.with_traceback(None))
        else:
            yield from found
    if refusals and len(refusals) == len(zones):
        raise refusals[0]


def _days_file(zones: Iterable[ZoneFigures], form: Format, language: Language) -> bytes:
    keys = [key for key in Day.__annotations__ if not key.endswith(("_code", "_codes"))]
    days: Iterator[tuple[str, dict[str, Any]]] = (
        (zone.analysed.zone.name, {**day, "date": date.fromisoformat(day["date"])})
        for zone in zones
        for day in zone.analysed.days
    )
    rows = ([name, *map(day.get, keys)] for name, day in days)
    table = Table("days", ["zone", *keys], rows, column_titles(language, ""))
    decimal: Decimal = "comma" if get_decimal_symbol(language) == "," else "point"
    return b"".join(table.pieces(form, decimal, Path(tempfile.gettempdir())))


def _for_page(text: str) -> Code:
    return without_advice(as_message(text).coded)


def _with_notes(content: dict[str, object], notes: Sequence[str]) -> bytes:
    coded = {"notes": notes, "note_codes": [*map(_for_page, notes)]}
    return to_json(content | coded, inf_nan_mode="null")


def _parsed(option: str, parse: Callable[[str], _T], text: str | None) -> _T | None:
    try:
        return parse(text) if text else None
    except InputError as error:
        raise Ambiguous(str(error), option) from None


def _options(question: Question) -> FileOptions:
    return FileOptions(
        timezone=_parsed("timezone", parse_timezone, question.timezone),
        date_language=_parsed("date_language", parse_language, question.date_language),
        delimiter=question.delimiter,
        missing=(question.missing,) if question.missing else (),
        date_order=question.date_order,
        decimal=question.decimal,
        encoding=question.encoding,
        sheet=question.sheet,
        time_column=question.time_column,
        meter_column=question.meter_column,
        value_columns=tuple(question.value_column),
        skip_bad_rows=question.skip_bad_rows,
    )


def do(task: str, line: bytes, next_piece: Callable[[], bytes]) -> tuple[int, bytes | bytearray]:
    """The reply's status and body. `line` is the question, as JSON; the pieces make the file."""
    if task == "stored-report":
        return 200, report(**json.loads(line)).encode()
    with io.BytesIO() as file:
        file.writelines(iter(next_piece, b""))
        data = file.getvalue()
    try:
        if task == "zones":
            from nightflow.outputs.setup import sheet  # only here: it takes from the limit

            return 200, sheet.answer(line, data)
        if job := {"bills": bills_job, "repairs": repairs_job}.get(task):
            return 200, job.answer(line, data)
        return 200, _answer(task, Question.model_validate_json(line), data)
    except InputError as error:
        told: dict[str, Any] = refusal(str(error)) | {"option": getattr(error, "option", "")}
        told["detail_code"] = without_advice(told["detail_code"])
        return 400, to_json(told)
