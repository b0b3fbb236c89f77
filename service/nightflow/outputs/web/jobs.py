"""The page's heavy work, as a process: reading an uploaded file, and rendering a report.

Standard input holds a line of JSON, and then the file if there is one. Status 2 is a refusal.
"""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pydantic_core import to_json

from nightflow.analysis import Assumptions, analyse_zones, load_zones, preview
from nightflow.analysis.figures import zone_figures
from nightflow.outputs.refusal import refusal
from nightflow.outputs.report.files import file_history
from nightflow.outputs.report.page import report
from nightflow.outputs.web.question import MOST_ZONES, Question
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, FileOptions, parse_timezone
from nightflow_drivers.messages import code_of, message

_MOST_ZONE_DAYS = 25_000


def _answer(task: str, question: Question, data: bytes) -> bytes:
    options = _options(question)
    if task == "preview":
        found = preview(data, question.name, options)
        return _with_notes(vars(found), found.notes)
    assume = Assumptions(
        unit=question.unit,
        kind=question.kind,
        stamps=question.stamps,
        k_reference=question.k_reference,
        zones=tuple(question.zone),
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
    figures = zone_figures(
        analyse_zones(loaded.zones),
        first=question.first,
        last=question.last,
        compared=task == "analyse",
    )
    figures = [zone for zone in figures if zone.analysed.days]
    if task == "report":
        return report([file_history(zone.analysed) for zone in figures], question.lang).encode()
    zones = [
        {"history": file_history(zone.analysed), "methods": zone.comparison} for zone in figures
    ]
    return _with_notes({"zones": zones}, loaded.notes)


def _with_notes(content: dict[str, object], notes: Sequence[str]) -> bytes:
    coded = {"notes": notes, "note_codes": [*map(code_of, notes)]}
    return to_json(content | coded, inf_nan_mode="null")


def _options(question: Question) -> FileOptions:
    try:
        timezone = parse_timezone(question.timezone) if question.timezone else None
    except InputError as error:
        raise Ambiguous(str(error), "timezone") from None
    return FileOptions(
        timezone=timezone,
        date_order=question.date_order,
        decimal=question.decimal,
        encoding=question.encoding,
        sheet=question.sheet,
        time_column=question.time_column,
        meter_column=question.meter_column,
        value_columns=tuple(question.value_column),
        skip_bad_rows=question.skip_bad_rows,
    )


def _lower_priority() -> None:
    """Yield the processor to the service, and be the first to go when memory runs out."""
    with suppress(OSError, AttributeError):
        os.nice(5)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _main() -> int:
    _lower_priority()
    line = sys.stdin.buffer.readline()
    if sys.argv[1] == "stored-report":
        sys.stdout.buffer.write(report(**json.loads(line)).encode())
        return 0
    question = Question.model_validate_json(line)
    try:
        sys.stdout.buffer.write(_answer(sys.argv[1], question, sys.stdin.buffer.read()))
    except InputError as error:
        sys.stdout.buffer.write(
            to_json(refusal(str(error)) | {"option": getattr(error, "option", "")})
        )
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(_main())
