"""The present flow through each counter, from its last few minutes of repaired readings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nightflow.arrays import Floats, Ints
from nightflow.compute.catalog import Catalog
from nightflow.config import Channel
from nightflow.series.calendar import DAY_S
from nightflow.series.hours import channel_hours, sampled
from nightflow.store import readings, set_aside
from nightflow.store.binary import Connection
from nightflow.store.channels import ChannelState
from nightflow.store.damage import isolate

_READINGS = 120  # enough for counter repair to recognise an outlier
_LOOK_BACK_S = 2 * DAY_S
_WINDOW_S = 300.0  # long enough to smooth single pulses
_AT_ONCE = 200
_INTERVAL_S, _LONGEST_INTERVAL_S = 1.0, 60.0  # for each meter, as counter repair is costly


class Rate(NamedTuple):
    flow_m3h: float | None = None
    time_s: float = 0.0  # of the last reading that it covers


class CounterRates:
    """The rates under one configuration."""

    def __init__(self) -> None:
        self.by_channel: dict[str, Rate] = {}

    @property
    def interval_s(self) -> float:
        """How long a rate is kept before newer readings replace it."""
        return min(_INTERVAL_S * len(self.by_channel), _LONGEST_INTERVAL_S)

    def update(
        self,
        connection: Connection,
        catalog: Catalog,
        states: Mapping[str, ChannelState],
        now_s: float,
        limit: int | None = _AT_ONCE,
    ) -> None:
        """Recompute up to `limit` of the outdated rates, the oldest first."""
        config, ids, interval_s = catalog.config, catalog.channel_ids, self.interval_s
        due = sorted(
            (known_s, name, state.last_s)
            for name, state in states.items()
            if state.last_s is not None
            and state.last_s != (known_s := self.by_channel.get(name, _NO_RATE).time_s)
            and not 0 <= now_s - known_s < interval_s
            and config.channels[name].kind in ("counter", "volume")
            and config.channel_zones[name]
        )[:limit]

        def compute(group: Sequence[tuple[float, str, float]]) -> None:
            spans = [(ids[name], last_s - _LOOK_BACK_S, last_s + 1) for _, name, last_s in group]
            found = readings.newest(connection, spans, _READINGS)
            aside = set_aside.periods(connection, [span[0] for span in spans])
            for (_, name, last_s), (times_s, values, stamps) in zip(group, found, strict=True):
                values = set_aside.applied(aside[ids[name]], times_s, values)
                flow_m3h = _flow_m3h(config.channels[name], times_s, values, stamps)
                self.by_channel[name] = Rate(flow_m3h, last_s)

        for first in range(0, len(due), _AT_ONCE):
            for (_, name, last_s), _ in isolate(connection, due[first : first + _AT_ONCE], compute):
                self.by_channel[name] = Rate(None, last_s)


_NO_RATE = Rate()


def _flow_m3h(channel: Channel, times_s: Floats, values: Floats, stamps: Ints) -> float | None:
    if len(times_s) < 2:
        return None
    last_s = times_s.max()
    ordered_s = sampled(channel, times_s, values, stamps, np.array([last_s, last_s]))[0]
    if len(ordered_s := ordered_s[ordered_s <= last_s]) < 2:
        return None
    first = max(np.searchsorted(ordered_s, ordered_s[-1] - _WINDOW_S, "right") - 1, 0)
    hours, _ = channel_hours(channel, times_s, values, ordered_s[[first, -1]], (), stamps)
    return float(hours.mean[0]) if hours.coverage[0] > 0 and np.isfinite(hours.mean[0]) else None
