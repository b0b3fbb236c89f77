"""Acknowledgements from an HMI. They change an alarm's state and its journal, and nothing else."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from nightflow.alarming.manager import AlarmManager
from nightflow.alarms.machine import Refused
from nightflow.alarms.record import Command
from nightflow.alarms.types import ANNUNCIATED, Alarm

MAX_COMMENT = 2000


def is_awaiting(alarm: Alarm) -> bool:
    return alarm.state in ANNUNCIATED and not alarm.acknowledged


def concerns(alarm: Alarm, zone: str | None) -> bool:
    """Whether it shows in this zone's tags or, with no zone, in the service's."""
    if zone is None:
        return not alarm.zone and not alarm.zones
    return zone == alarm.zone or zone in alarm.zones


def acknowledge(
    manager: AlarmManager, is_meant: Callable[[Alarm], bool], author: str, comment: str = ""
) -> int:
    """How many it acknowledged. It waits for the database, and raises `Unavailable`."""
    command, count = Command("acknowledged", _storable(author), _storable(comment)), 0
    with manager.lock:  # or an alarm could grow graver between the choice and the step
        for alarm in manager.standing:
            if is_awaiting(alarm) and is_meant(alarm):
                with suppress(Refused):  # another process has just shelved it
                    count += manager.act(alarm.id, command) is not None
    return count


def _storable(text: Iterable[str]) -> str:
    return "".join(sign if sign.isprintable() or sign == "\n" else " " for sign in text)
