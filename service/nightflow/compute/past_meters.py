"""A zone's hours from before its meters or its transducer were changed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nightflow.series.regrid import overlay
from nightflow.series.types import ZoneHours
from nightflow.series.zone import zone_hours
from nightflow.store import hours
from nightflow.store.binary import Connection
from nightflow.store.layouts import Layout, earlier


def with_past(
    connection: Connection,
    series: ZoneHours,
    layouts: Sequence[Layout],
    excluded_s: Sequence[tuple[float, float]],
) -> ZoneHours:
    """`series` is by the layout in force. Each earlier hour is given that of its own time."""
    calendar, head_m = series.calendar, series.head_m
    edges_s = calendar.edges_s
    if edges_s[0] >= (layouts[-2].until_s or 0):
        return series

    def balanced(layout: Layout, pressure: int | None = None) -> ZoneHours:
        ids = [*layout.meters, *([pressure] if pressure else [])]
        loaded = hours.load(connection, [(number, edges_s) for number in ids])
        zone = layout.balance.model_copy(update={"pressure": pressure and str(pressure)})
        return zone_hours(zone, calendar, dict(zip(map(str, ids), loaded, strict=True)), excluded_s)

    ids = list({number for layout in layouts for number in layout.meters})
    extents_s = {span[0]: span[1:] for span in hours.extents(connection, ids)}
    for layout, end_s in earlier(layouts, extents_s):
        series = overlay(series, balanced(layout), edges_s[1:] <= end_s)
    for layout in reversed(layouts[:-1]):
        if layouts[-1].pressure and layout.pressure not in (None, layouts[-1].pressure):
            is_lacking = np.isnan(head_m) & (edges_s[1:] <= (layout.until_s or 0))
            head_m = np.where(is_lacking, balanced(layout, layout.pressure).head_m, head_m)
    return replace(series, head_m=head_m)
