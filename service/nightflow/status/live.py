"""Present flow and head, from the channels' last readings."""

import math
from collections.abc import Mapping

from nightflow.config import Channel, Config
from nightflow.series.rates import OVERLOAD
from nightflow.series.units import unit_factor
from nightflow.status.snapshot import ChannelSnapshot, Live, Quality
from nightflow.store.channels import ChannelState


def channel_snapshot(
    config: Config, name: str, state: ChannelState, now_s: float
) -> ChannelSnapshot:
    channel, raw = config.channels[name], state.last_value
    quality: Quality = "unknown"
    if state.last_s is not None:
        is_recent = now_s - state.last_s <= config.silent_after_s(name)
        quality = "good" if is_recent and not state.has_ended else "stale"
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


def converted(channel: Channel, snapshot: ChannelSnapshot) -> Live:
    """A flow in m³/h, or a pressure in metres of head."""
    if snapshot.value is None:
        return Live()
    value = snapshot.value * unit_factor(channel.kind, channel.unit)
    if not math.isfinite(value) or abs(value) > OVERLOAD * (channel.max_flow_m3h or math.inf):
        return Live()
    return Live(value, snapshot.time_s, snapshot.quality)


def head(config: Config, channels: Mapping[str, ChannelSnapshot], zone: str) -> Live:
    name = config.zones[zone].pressure
    return converted(config.channels[name], channels[name]) if name else Live()


def doubted(present: Live) -> Live:
    """A value that still arrives, from an instrument that is not believed."""
    return present._replace(quality="stale") if present.quality == "good" else present


def net_flow(inflows: list[Live], outflows: list[Live]) -> Live:
    total, oldest_s, quality = 0.0, math.inf, "good"
    for sign, flows in ((1, inflows), (-1, outflows)):
        for value, time_s, its_quality in flows:
            if value is None or time_s is None:
                return Live()
            total, oldest_s = total + sign * value, min(oldest_s, time_s)
            quality = quality if its_quality == "good" else "stale"
    return Live(total, oldest_s, "good" if quality == "good" else "stale")
