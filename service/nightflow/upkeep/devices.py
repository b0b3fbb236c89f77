"""Checks of the links and the channels.

A running service holds its ports and pins, and some devices take one client, so then the
channels are judged by what it has stored. Otherwise each link is tried.
"""

from collections.abc import Iterator, Mapping

from nightflow.config import Config
from nightflow.config.model import PLUGIN_FAULTS
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.holds import looks_on_change
from nightflow.series.types import Mark
from nightflow.store import readings
from nightflow.store.binary import Connection
from nightflow.store.channels import ChannelState
from nightflow_drivers import Check, InputError

_JUDGED_READINGS = 5000
_ON_CHANGE = (
    "it seems to send only changes, and the hours in which it stands still are lost; "
    "if so, set on_change = true"
)


def examine(
    config: Config, runs: bool, states: Mapping[str, ChannelState] | None, now_s: float
) -> Iterator[Check]:
    yield from (Check("warning", "sources", fault) for fault in PLUGIN_FAULTS)
    for link, source in config.sources.items():
        try:
            yield from source.diagnose(runs)
        except (InputError, OSError) as error:
            yield Check("failed", link, str(error))
    if runs and states is not None:
        yield from _channels(config, states, now_s)
    elif runs and config.channels:
        yield Check("warning", "channels", "their state is unknown without the database")


def suggestions(config: Config, connection: Connection, now_s: float) -> Iterator[Check]:
    """The channels whose last fortnight looks as if only changes were sent."""
    for number, name in connection.execute("SELECT id, name FROM channels").fetchall():
        channel, source = config.channels.get(name), config.channel_sources.get(name)
        if not channel or channel.on_change is not None or (source and source.poll_s):
            continue
        span = (number, now_s - 14 * DAY_S, now_s)
        ((times_s, values, stamps),) = readings.newest(connection, [span], _JUDGED_READINGS)
        if (stamps < Mark.FIRST).all() and looks_on_change(channel, times_s, values):
            yield Check("warning", f"channels.{name}", _ON_CHANGE)


def _channels(config: Config, states: Mapping[str, ChannelState], now_s: float) -> Iterator[Check]:
    live = 0
    for name, zones in config.channel_zones.items():
        if zones and all(config.zones[zone].archive for zone in zones):
            continue
        state, check = states.get(name, ChannelState()), f"channels.{name}"
        if state.error:
            yield Check("failed", check, state.error)
        elif state.last_s is None:
            yield Check("warning", check, "no reading yet")
        elif now_s - state.last_s > config.silent_after_s(name):
            # One that is fed by hand may well be silent.
            message = f"no reading for {duration_text(now_s - state.last_s)}"
            yield Check("failed" if config.link(name) else "warning", check, message)
        else:
            live += 1
    if live:
        yield Check("ok", "channels", f"{live} of {len(config.channels)} are reporting")


def duration_text(seconds: float) -> str:
    for unit, size_s in (("days", DAY_S), ("hours", HOUR_S), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:,.0f} {unit}"
    return f"{seconds:.0f} s"
