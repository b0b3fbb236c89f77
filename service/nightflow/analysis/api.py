"""`nightflow.analyse` and its results. All of this is public: add to it, and never take away."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, TypeVar
from zoneinfo import ZoneInfo

from nightflow.analysis import frames
from nightflow.analysis.billed import bill_notes, with_bills
from nightflow.analysis.guess import Assumptions
from nightflow.analysis.joining import Source, name_of
from nightflow.analysis.results import analyse_zones, zone_json
from nightflow.analysis.zones import load_zones
from nightflow.config import load_config
from nightflow.method.types import EventKind, FindingKind, Status
from nightflow_drivers import InputError
from nightflow_drivers.files.options import DateOrder, Decimal, FileOptions, parse_option

_T = TypeVar("_T")
_FLAG = re.compile(
    r"--([a-z][a-z-]+)"
    r"(?: (\w+/\w+|counter|volume|flow|start|end|bar|UTC(?![-+])|[dmy]{3}|point|comma)\b)?"
)


@dataclass(frozen=True, kw_only=True)
class Day:
    """One local day of a zone. None means unknown."""

    date: date
    status: Status
    reason: str
    warnings: list[str]
    supplied_m3: float | None
    leak_m3: float | None  # by the paper's formula
    leak_percent: float | None
    calibrated: bool
    best_leak_m3: float | None  # filtered, with its 90% interval
    best_low_m3: float | None
    best_high_m3: float | None
    restated_leak_m3: float | None  # as known at the end of the data, bursts included
    restated_low_m3: float | None
    restated_high_m3: float | None
    restated_calibrated: bool
    formula: int
    k_night: float | None
    k_reference: float | None
    k_leak: float | None
    hours: float
    coverage: float
    night_flow_m3h: float | None
    day_flow_m3h: float | None
    lowest_flow_m3h: float | None
    lowest_span_h: float | None
    night_head_m: float | None
    day_head_m: float | None


@dataclass(frozen=True, kw_only=True)
class Event:
    """A change in a zone's leakage."""

    kind: EventKind
    raised_at: datetime
    started_at: datetime
    size_m3h: float
    evidence: str


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What else than a leak explains or spoils a zone's data."""

    kind: FindingKind
    raised_at: datetime
    started_at: datetime
    ended_at: datetime | None  # None while it lasts
    evidence: str
    subject: str  # the channels or the neighbour that it names


@dataclass(frozen=True, kw_only=True)
class Repair:
    """A correction made to a channel's readings."""

    channel: str
    kind: str
    start: datetime
    end: datetime
    detail: str


@dataclass(frozen=True, kw_only=True)
class ZoneAnalysis:
    """One zone's results, oldest first."""

    name: str
    days: list[Day] = field(repr=False)
    events: list[Event] = field(repr=False)
    repairs: list[Repair] = field(repr=False)
    findings: list[Finding] = field(default_factory=list, repr=False)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The zones by name, and notes on what was guessed or left out."""

    zones: dict[str, ZoneAnalysis]
    notes: list[str]


def analyse(
    data: object,
    *,
    config: str | os.PathLike[str] | None = None,
    bills: object = None,
    timezone: str | ZoneInfo | None = None,
    unit: str | None = None,
    kind: Literal["flow", "counter", "volume"] | None = None,
    stamps: Literal["start", "end"] | None = None,
    on_change: bool = False,
    pressure: str | Mapping[str, str] | None = None,
    pressure_unit: str | None = None,
    k_reference: float | None = None,
    zones: str | Sequence[str] = (),
    time_column: str | None = None,
    meter_column: str | None = None,
    value_columns: str | Sequence[str] = (),
    missing: str | Sequence[str] = (),
    skip_bad_rows: bool = False,
    date_order: DateOrder | None = None,
    date_language: str | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Analysis:
    """Each zone's daily leak estimates and events, as `nightflow analyse` gives them.

    `data` is the path of a CSV, TSV or XLSX file, a list of paths, a pandas DataFrame or Series,
    or a dict of arrays such as `{"time": times, "north": flows}`. Without `config`, each numeric
    column is a zone, and `pressure` names the pressure column of all, or of each by its name.
    Times without an offset need `timezone`, and columns without a unit need `unit`.

    `bills` calibrates the zones: the path of a billing export, or a DataFrame or dict with the
    columns `zone`, `from`, `to` and `volume_m3`.

    Each keyword is the command's option of the same name. Bad input raises `InputError`.
    """
    given = dict(locals())
    if isinstance(pressure, Mapping):
        given["pressure"] = [f"{zone}={column}" for zone, column in pressure.items()]

    def parsed(group: Any) -> Any:
        return group(**{key.name: parse_option(key.name, given[key.name]) for key in fields(group)})

    paths = _paths(data)
    try:
        options = parsed(FileOptions)
        source: Source
        if paths:
            source = paths
        else:
            columns = frames.named_columns(data)
            source = frames.as_csv(columns)
            options = replace(options, encoding="utf-8", delimiter=",", decimal="point")
            if timezone is None and config is None:
                own = frames.named_timezone(columns)
                options = replace(options, timezone=parse_option("timezone", own))
        settings = None if config is None else load_config(Path(config).expanduser())
        name = name_of(paths) if paths else "data"
        loaded = load_zones(source, name, options, settings, parsed(Assumptions))
        if isinstance(bills, str | os.PathLike):
            loaded = with_bills(loaded, Path(bills).expanduser(), str(bills), options, settings)
        elif bills is not None:
            table = frames.as_csv(frames.named_columns(bills))
            loaded = with_bills(loaded, table, "bills", options, settings)
    except InputError as error:
        raise InputError(_for_python(str(error), paths)) from None
    analysed = analyse_zones(loaded.zones)
    notes = [_for_python(note, paths) for note in [*loaded.notes, *bill_notes(analysed)]]
    for note in notes:
        logging.getLogger("nightflow").warning("note: %s", note)
    results = {
        entry["zone"]: ZoneAnalysis(
            name=entry["zone"],
            days=[_typed(Day, day) for day in entry["days"]],
            events=[_typed(Event, event) for event in entry["events"]],
            repairs=[_typed(Repair, repair) for repair in entry["repairs"]],
            findings=[_typed(Finding, finding) for finding in entry["findings"]],
        )
        for entry in map(zone_json, analysed)
    }
    return Analysis(zones=results, notes=notes)


def _paths(data: object) -> list[Path]:
    """The files that `data` names; none where it holds the readings itself."""
    items = list(data) if isinstance(data, list | tuple | set | Iterator) else [data]
    if not items:
        raise InputError("data: the list of files is empty")
    paths = [Path(item).expanduser() for item in items if isinstance(item, str | os.PathLike)]
    return paths if len(paths) == len(items) else []


def _typed(record: type[_T], entry: dict[str, Any]) -> _T:
    """A record from its JSON, with the dates and times parsed."""

    def typed(kind: Any, value: Any) -> Any:
        if value is None or kind not in (date, datetime, datetime | None):
            return value
        return (date if kind is date else datetime).fromisoformat(value)

    return record(**{key: typed(kind, entry[key]) for key, kind in record.__annotations__.items()})


def _for_python(message: str, paths: list[Path]) -> str:
    """A message of the command, with keywords for its options and row positions for CSV lines."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        name += "s" * (name in ("zone", "value_column"))
        if name not in analyse.__annotations__:
            return flag[0]
        return f'{name}="{flag[2]}"' if flag[2] else f"`{name}`"

    if not paths:
        message = re.sub(r"\bline (\d+)", lambda line: f"row {int(line[1]) - 2}", message)
    return _FLAG.sub(keyword, message)
