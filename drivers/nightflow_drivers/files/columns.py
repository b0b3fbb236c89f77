"""One meter's rows to series in order of time."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from nightflow_drivers.files.faults import Faults
from nightflow_drivers.files.localtime import to_utc
from nightflow_drivers.files.markers import find_markers, only_rises
from nightflow_drivers.files.options import Ambiguous, advised, in_column, listed, quoted
from nightflow_drivers.files.times import Times
from nightflow_drivers.files.types import Bools, Column, Floats, Heading, Ints
from nightflow_drivers.files.values import NO_VALUE, TOOK_FOR_NO_VALUE, complaint
from nightflow_drivers.messages import at, message

_OUTLIER_GAP_S = 366 * 86400
_SKIPPED = message(
    "file.clocks_forward",
    "{date:date} {time} did not exist in {name}: the clocks went forward "
    "(if this logger keeps one time all year, use a --timezone such as {names})",
)
_CONFLICT = message(
    "file.conflict", "{name} is {a:.12g} at {date:date} {time}, but line {n:.15g} says {b:.12g}"
)
_SHEET_CONFLICT = message(
    "file.sheet_conflict",
    "{name} is {a:.12g} at {date:date} {time}, but row {n:.15g} says {b:.12g}",
)
_MERGED = message("file.merged", "a close value at the time of the row before; counted as one")
_UNPLACED = message(
    "file.unplaced",
    "the clocks went back, and the rows are in no order to tell the two hours apart; left out",
)
_FAR = message("file.far_date", "over a year away from the other readings; is the date right?")
_NO_OFFSET = message("file.no_offset", "the time has no offset from UTC")
_CLOSE = 0.1  # of the value, or of the column's usual range
_RAW_STEP_S = 60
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
    naive, timezone = np.isnan(offset_s), times.zone_of(rows) or timezone
    if timezone is None and naive.any():
        advice = "give its time zone with --timezone, such as --timezone Europe/Rome"
        cause = faults.at_line(int(rows[naive][0]), advised(_NO_OFFSET, advice))
        raise Ambiguous(at(name, cause), "timezone")

    def contents(some: Ints) -> Floats:
        return np.column_stack([source.values[rows[some]] for source in sources])

    def with_values(some: Ints) -> Ints:
        return rows[some[np.isfinite(contents(some)).any(axis=1)]]

    instants = to_utc(wall_s, offset_s, contents, timezone)
    faults.add(
        with_values(instants.skipped),
        lambda row: _SKIPPED.format(**_shown(times.wall_s[row]), name=timezone, names="UTC+1"),
    )
    faults.note(with_values(instants.unplaced), _UNPLACED)
    order = np.argsort(instants.times_s, kind="stable")
    rows_in_time, times_s = rows[instants.rows[order]], instants.times_s[order]
    for gap in np.flatnonzero(np.diff(times_s) > _OUTLIER_GAP_S).tolist():
        few = rows_in_time[: gap + 1] if 2 * gap < len(times_s) else rows_in_time[gap + 1 :]
        if len(few) < 0.05 * len(times_s):
            faults.note(few, _FAR)
    return [_column(source, rows_in_time, times_s, times, faults) for source in sources]


def _shown(wall_s: float) -> dict[str, str]:
    date, time = str(np.datetime64(int(wall_s), "s")).split("T")
    return {"date": date, "time": time.removesuffix(":00")}


def _column(source: Source, rows: Ints, times_s: Floats, times: Times, faults: Faults) -> Column:
    """A repeated reading counts once. Readings that disagree at one time are all bad."""
    values = source.values[rows]
    no_value_s = [times_s[values == NO_VALUE]]
    if not (known := np.isfinite(values)).all():
        rows, times_s, values = rows[known], times_s[known], values[known]
    if (marked := _markers(source, rows, times_s, values, faults)).any():
        no_value_s.append(times_s[marked])
        rows, times_s, values = rows[~marked], times_s[~marked], values[~marked]
    repeats = times_s[1:] == times_s[:-1]
    if repeats.any():
        clashes = np.flatnonzero(repeats & (values[1:] != values[:-1]))
        close = _are_samples(clashes, rows, times_s, values, times)
        if close.any():
            faults.note(rows[clashes[close] + 1], _MERGED)
            values = _merged(values, repeats, np.isin(times_s, times_s[clashes[close]]))
        clashes = clashes[~close]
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
                if faults.other_times:
                    advice = f"if the readings' time is {faults.other_times}, use --time-column"
                    return advised(text, advice)
                return _SEVERAL.format(part=text)
            if times.wall_s[row] % 86400 < 4 * 3600 and np.isnan(times.offset_s[row]):
                return _CLOCKS_BACK.format(part=text)
            return text

        faults.add(rows[clashes + 1], cause)
        keep = np.append(True, ~repeats) & ~np.isin(times_s, times_s[clashes])
        no_value_s.append(times_s[clashes])
        times_s, values = times_s[keep], values[keep]
    heading = source.heading
    ends_s = np.concatenate(no_value_s)
    return Column(
        heading.header,
        heading.name,
        source.unit,
        heading.aliases,
        times_s,
        values,
        np.setdiff1d(ends_s, times_s) if len(ends_s) else ends_s,
        unit_in_doubt=heading.unit_in_doubt and source.unit == heading.unit,
        at_ends=heading.at_ends or times.at_ends,
    )


def _markers(source: Source, rows: Ints, times_s: Floats, values: Floats, faults: Faults) -> Bools:
    """Which values stand for "no value". One that only may is a bad row."""
    once = np.append(True, np.diff(times_s) > 0)[: len(values)]
    sure, doubtful = (np.isin(values, values[once][found]) for found in find_markers(values[once]))
    header = source.heading.header
    if sure.any():
        names = listed(f"{value:.12g}" for value in np.unique(values[sure]))
        faults.note(rows[sure], in_column(header, TOOK_FOR_NO_VALUE.format(names=names)))
    faults.add(
        rows[doubtful], lambda row: in_column(header, complaint(f"{source.values[row]:.12g}"))
    )
    return sure | doubtful


def _are_samples(clashes: Ints, rows: Ints, times_s: Floats, values: Floats, times: Times) -> Bools:
    """Which clashes are two samples within one tick of the stamps, and so no contradiction."""
    steps_s = np.diff(times_s)
    if not len(clashes) or not steps_s.any():
        return np.zeros(len(clashes), bool)
    is_raw = np.median(steps_s[steps_s > 0]) <= _RAW_STEP_S
    is_rare = len(clashes) <= len(times_s) / 4
    changes = np.abs(np.diff(values))
    if only_rises(values):
        close = changes[clashes] <= np.percentile(changes[steps_s > 0], 90)
    else:
        usual_range = np.ptp(np.percentile(values, [5, 95]))
        close = changes[clashes] <= _CLOSE * np.maximum(np.abs(values[clashes]), usual_range)
        close |= is_raw and is_rare
    # Any other rows between them are those of other meters at that time.
    wall_s = times.wall_s
    pairs = zip(rows[clashes].tolist(), rows[clashes + 1].tolist(), strict=True)
    together = [b - a < 1000 and (wall_s[a:b] == wall_s[a]).all() for a, b in pairs]
    # An hourly logger's two readings of the hour that autumn repeats are close too.
    moments = wall_s[rows[clashes]].astype("M8[s]")
    month = moments.astype("M8[M]").astype(int) % 12 + 1
    repeated = np.isin(month, (3, 4, 10, 11)) & np.is_busday(moments.astype("M8[D]"), "Sun")
    repeated &= (wall_s[rows[clashes]] % 86400 < 4 * 3600) & np.isnan(times.offset_s[rows[clashes]])
    repeated &= np.median(steps_s) >= 3600
    samples: Bools = close & together & ~repeated & (is_raw or is_rare)
    return samples


def _merged(values: Floats, repeats: Bools, merge: Bools) -> Floats:
    """With the values of one time replaced by their mean, or a counter's by the highest."""
    starts = np.flatnonzero(np.append(True, ~repeats))
    counts = np.diff(starts, append=len(values))
    if only_rises(values[starts]):
        one = np.maximum.reduceat(values, starts)
    else:
        one = np.add.reduceat(values, starts) / counts
    return np.where(merge, np.repeat(one, counts), values)
