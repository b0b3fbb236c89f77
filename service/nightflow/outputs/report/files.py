"""The history and the report of zones that were read from a file."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from nightflow.analysis import AnalysedZone
from nightflow.language import Language
from nightflow.outputs.report.history import History, history
from nightflow.outputs.report.page import report
from nightflow_drivers import InputError


def file_history(analysed: AnalysedZone) -> History:
    """Over the days that `analysed` holds, of which there is at least one."""
    zone, days = analysed.zone, analysed.days
    period = date.fromisoformat(days[0]["date"]), date.fromisoformat(days[-1]["date"])
    return history(
        zone.name,
        zone.settings,
        zone.hours,
        days,
        [*analysed.events, *analysed.found_later],
        analysed.findings,
        zone.repairs,
        period,
    )


def write_report(
    path: Path,
    zones: Sequence[AnalysedZone],
    language: Language,
    currency: str,
    inputs: Sequence[Path | None],
) -> None:
    try:
        if path.exists() and any(read and path.samefile(read) for read in inputs):
            raise InputError(f"--report: {path} is an input; choose another name")
        html = report([file_history(zone) for zone in zones if zone.days], language, currency)
        path.write_bytes(html.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"--report: {path} cannot be written: {error.strerror}") from None
