"""Present flow and head, from the channels' last readings."""

import math

import numpy as np

from nightflow.arrays import Floats
from nightflow.config import Channel, Config
from nightflow.series.calendar import DAY_S
from nightflow.series.hours import channel_hours
from nightflow.series.pace import OVERLOAD
from nightflow.series.units import unit_factor
from nightflow.status.snapshot import ChannelSnapshot, Live, Quality
from nightflow.store.channels import ChannelState

RATE_READINGS = 120  # enough for counter repair to know a wild reading
RATE_LOOK_BACK_S = 2 * DAY_S
_RATE_WINDOW_S = 300.0  # long enough to smooth single pulses


def channel_snapshot(
    config: Config, name: str, state: ChannelState, now_s: float
) -> ChannelSnapshot:
    channel, raw = config.channels[name], state.last_value
    quality: Quality = "unknown"
    if state.last_s is not None:
        quality = "good" if now_s - state.last_s <= config.silent_after_s(name) else "stale"
    value = None if raw is None else raw * channel.scale + channel.offset
    return ChannelSnapshot(
        channel=name,
        link=config.link(name),
        raw=raw,
        value=value if value is not None and math.isfinite(value) else None,
        time_s=state.last_s,
        quality=quality,
        error=state.error,
        error_since_s=state.error_since_s,
        errors=state.errors,
    )


def recent_rate(channel: Channel, times_s: Floats, values: Floats) -> Live:
    """The flow through a counter, or a meter of volumes, over its last few minutes."""
    if len(times_s) < 2:
        return Live()
    ordered_s = np.sort(times_s)
    first = max(np.searchsorted(ordered_s, ordered_s[-1] - _RATE_WINDOW_S, "right") - 1, 0)
    hours, _ = channel_hours(channel, times_s, values, ordered_s[[first, -1]])
    if not (hours.coverage[0] > 0 and np.isfinite(hours.mean[0])):
        return Live()
    return Live(float(hours.mean[0]), float(ordered_s[-1]), "good")


def converted(channel: Channel, snapshot: ChannelSnapshot) -> Live:
    """A flow in m³/h, or a pressure in metres of head."""
    if snapshot.value is None:
        return Live()
    value = snapshot.value * unit_factor(channel.kind, channel.unit)
    if not math.isfinite(value) or abs(value) > OVERLOAD * (channel.max_flow_m3h or math.inf):
        return Live()
    return Live(value, snapshot.time_s, snapshot.quality)


def net_flow(inflows: list[Live], outflows: list[Live]) -> Live:
    total, oldest_s, quality = 0.0, math.inf, "good"
    for sign, flows in ((1, inflows), (-1, outflows)):
        for value, time_s, its_quality in flows:
            if value is None or time_s is None:
                return Live()
            total, oldest_s = total + sign * value, min(oldest_s, time_s)
            quality = quality if its_quality == "good" else "stale"
    return Live(total, oldest_s, "good" if quality == "good" else "stale")
