"""One meter's rows to series in order of time."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from nightflow_drivers.files.faults import Faults
from nightflow_drivers.files.localtime import to_utc
from nightflow_drivers.files.options import Ambiguous, quoted
from nightflow_drivers.files.times import Times
from nightflow_drivers.files.types import Column, Floats, Heading, Ints
from nightflow_drivers.messages import message

_OUTLIER_GAP_S = 366 * 86400
_SKIPPED = message(
    "file.clocks_forward",
    "{date:date} {time} did not exist in {name}: the clocks went forward "
    "(if this logger keeps one time all year, use a --timezone such as {names})",
)
_CONFLICT = message(
    "file.conflict", "{name} is {a:.12g} at {date:date} {time}, but line {n:.15g} says {b:.12g}"
)
_SHEET_CONFLICT = "{name} is {a:.12g} at {date} {time}, but row {n} says {b:.12g}"
_SEVERAL = message(
    "file.several_meters", "{part} (if rows are of several meters, use --meter-column)"
)
_CLOCKS_BACK = message("file.clocks_back", "{part} (if the clocks went back, check the time zone)")


@dataclass(frozen=True, eq=False)
class Source:
    heading: Heading
    unit: str | None
    values: Floats  # for every row of the table


def make_columns(
    sources: list[Source],
    rows: Ints,
    times: Times,
    timezone: ZoneInfo | None,
    faults: Faults,
    name: str,
) -> list[Column]:
    """The series that `rows` hold."""
    wall_s, offset_s = times.wall_s[rows], times.offset_s[rows]
    naive = np.isnan(offset_s)
    if timezone is None and naive.any():
        raise Ambiguous(
            f"{name}: {faults.line(int(rows[naive][0]))}: the time has no offset from UTC; "
            "give its time zone with --timezone, such as --timezone Europe/Rome",
            "timezone",
        )

    def contents(some: Ints) -> Floats:
        return np.column_stack([source.values[rows[some]] for source in sources])

    def with_values(some: Ints) -> Ints:
        return rows[some[np.isfinite(contents(some)).any(axis=1)]]

    instants = to_utc(wall_s, offset_s, contents, timezone)
    faults.add(
        with_values(instants.skipped),
        lambda row: _SKIPPED.format(**_shown(times.wall_s[row]), name=timezone, names="UTC+1"),
    )
    faults.note(
        with_values(instants.unplaced),
        "the clocks went back, and the rows are in no order to tell the two hours apart; left out",
    )
    order = np.argsort(instants.times_s, kind="stable")
    rows_in_time, times_s = rows[instants.rows[order]], instants.times_s[order]
    for gap in np.flatnonzero(np.diff(times_s) > _OUTLIER_GAP_S).tolist():
        few = rows_in_time[: gap + 1] if 2 * gap < len(times_s) else rows_in_time[gap + 1 :]
        if len(few) < 0.05 * len(times_s):
            faults.note(few, "over a year away from the other readings; is the date right?")
    return [_column(source, rows_in_time, times_s, times, faults) for source in sources]


def _shown(wall_s: float) -> dict[str, str]:
    date, time = str(np.datetime64(int(wall_s), "s")).split("T")
    return {"date": date, "time": time.removesuffix(":00")}


def _column(source: Source, rows: Ints, times_s: Floats, times: Times, faults: Faults) -> Column:
    """A repeated reading counts once. Readings that disagree at one time are all bad."""
    values = source.values[rows]
    if not (known := np.isfinite(values)).all():
        rows, times_s, values = rows[known], times_s[known], values[known]
    repeats = times_s[1:] == times_s[:-1]
    if repeats.any():
        clashes = np.flatnonzero(repeats & (values[1:] != values[:-1]))
        earlier = dict(zip(rows[clashes + 1].tolist(), rows[clashes].tolist(), strict=True))

        def cause(row: int) -> str:
            text = (_SHEET_CONFLICT if faults.in_sheet else _CONFLICT).format(
                name=quoted(source.heading.header),
                a=source.values[row],
                b=source.values[earlier[row]],
                n=faults.line_number(earlier[row]),
                **_shown(times.wall_s[row]),
            )
            if len(clashes) > len(times_s) / 4:
                return _SEVERAL.format(part=text)
            if times.wall_s[row] % 86400 < 4 * 3600 and np.isnan(times.offset_s[row]):
                return _CLOCKS_BACK.format(part=text)
            return text

        faults.add(rows[clashes + 1], cause)
        keep = np.append(True, ~repeats) & ~np.isin(times_s, times_s[clashes])
        times_s, values = times_s[keep], values[keep]
    heading = source.heading
    return Column(heading.header, heading.name, source.unit, heading.aliases, times_s, values)
