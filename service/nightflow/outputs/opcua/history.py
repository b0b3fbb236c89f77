"""HistoryRead of the daily values, straight from the stored days (OPC 10000-11, raw reads)."""

# asyncua annotates its constructors with wire types, such as Int32, yet takes plain values.
# mypy: disable-error-code="arg-type, attr-defined, name-defined"

import asyncio
from bisect import bisect_left, bisect_right
from datetime import date, datetime, timedelta

from asyncua import ua

from nightflow.outputs.context import OutputContext
from nightflow.outputs.opcua.nodes import Nodes, data_value
from nightflow.outputs.tags import Sample, Tag
from nightflow.series.calendar import DAY_S, day_start_s, local_date
from nightflow.store.batch import EARLIEST_S, LATEST_S
from nightflow.store.errors import Unavailable

_PAGE_VALUES = 1000
_REPLY_VALUES = 20_000  # past them, each further node gives one value and a continuation point
_Codes = ua.StatusCodes


class History:
    def __init__(self, context: OutputContext, nodes: Nodes) -> None:
        self._context, self._nodes = context, nodes

    async def read(self, asked: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        results, room = [], _REPLY_VALUES
        for wanted in asked.NodesToRead:
            result = await self._read_node(asked, wanted, min(max(room, 1), _PAGE_VALUES))
            room -= len(result.HistoryData.DataValues)
            results.append(result)
        return results

    async def _read_node(
        self, asked: ua.HistoryReadParameters, wanted: ua.HistoryReadValueId, most: int
    ) -> ua.HistoryReadResult:
        details, place = asked.HistoryReadDetails, self._nodes.place(wanted.NodeId)
        if wanted.NodeId not in self._nodes:
            return _result(_Codes.BadNodeIdUnknown)
        is_raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if not (is_raw and place and place.has_history and place.zone and place.tag):
            return _result(_Codes.BadHistoryOperationUnsupported)
        if asked.ReleaseContinuationPoints:
            return _result(_Codes.Good)
        # The point is how many values have been given, so nothing is kept for it.
        point = wanted.ContinuationPoint or b"0"
        if not point.isdigit() or len(point) > 9:
            return _result(_Codes.BadContinuationPointInvalid)
        try:
            samples = await asyncio.to_thread(self._samples, place.zone, place.tag, details)
        except Unavailable:
            return _result(_Codes.BadDataUnavailable)
        first, now_s = int(point), self._context.clock.now_s()
        last = first + min(details.NumValuesPerNode or most, most)
        result = _result(_Codes.Good if samples else _Codes.GoodNoData)
        result.HistoryData.DataValues = [
            data_value(place.tag, s, now_s) for s in samples[first:last]
        ]
        result.ContinuationPoint = str(last).encode() if last < len(samples) else None
        return result

    def _samples(self, zone: str, tag: Tag, details: ua.ReadRawModifiedDetails) -> list[Sample]:
        """All that is asked for, in the order asked for. A day's value is stamped at its end."""
        timezone = self._context.config.zone_timezone(zone)
        start_s, end_s = _seconds(details.StartTime), _seconds(details.EndTime)
        count = details.NumValuesPerNode if start_s is None or end_s is None else 0
        if start_s is None and (end_s is not None or count):
            start_s, end_s = end_s or LATEST_S, EARLIEST_S  # backwards from the end
        start_s, end_s = start_s or EARLIEST_S, end_s or LATEST_S
        first = local_date(min(start_s, end_s) - 3 * DAY_S, timezone)
        last = local_date(max(start_s, end_s) + DAY_S, timezone)
        samples = []
        for day in self._context.read_days(zone, first, last):
            value = day[tag.name]  # type: ignore[literal-required]
            time_s = day_start_s(date.fromisoformat(day["date"]) + timedelta(days=1), timezone)
            samples.append(Sample(value, "unknown" if value is None else "good", time_s))
        return _between(samples, start_s, end_s, details.ReturnBounds)[: count or None]


def _between(samples: list[Sample], start_s: float, end_s: float, bounds: bool) -> list[Sample]:
    """From `start_s`, included, towards `end_s`, left out; bounds are at or just beyond each."""
    sign = 1 if start_s <= end_s else -1
    samples = samples[::sign]
    times_s = [sign * (sample.time_s or 0) for sample in samples]
    start_s, end_s = sign * start_s, sign * end_s
    if bounds:
        first, last = max(bisect_right(times_s, start_s) - 1, 0), bisect_left(times_s, end_s) + 1
        return samples[first:last]
    last = bisect_right(times_s, end_s) if start_s == end_s else bisect_left(times_s, end_s)
    return samples[bisect_left(times_s, start_s) : last]


def _seconds(moment: datetime | None) -> float | None:
    """A time that is left out travels as the start of 1601."""
    if moment is None or moment.year <= 1601:
        return None
    return min(max(moment.timestamp(), EARLIEST_S), LATEST_S)


def _result(code: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(StatusCode=ua.StatusCode(code), HistoryData=ua.HistoryData())
