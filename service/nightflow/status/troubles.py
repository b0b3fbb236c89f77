"""What both the service and `doctor` say about damage."""

from collections.abc import Mapping

from nightflow.config import Config
from nightflow.store import damage
from nightflow.store.binary import Connection
from nightflow_drivers.messages import message

WORK_FAILS = message(
    "alarm.work_fails",
    "Some of its results cannot be computed, and are tried again every hour. "
    "Run nightflow doctor, and see the service's log.",
)
_UNREADABLE = message(
    "alarm.unreadable",
    "The database is damaged. Pages that cannot be read: {pages}. "
    "Make a backup, which saves the rest, and restore it on a new card.",
)


def unreadable(pages: Mapping[str, int]) -> str | None:
    listed = ", ".join(f"{table} ({count})" for table, count in pages.items())
    return _UNREADABLE.format(pages=listed) if pages else None


def failed_work(connection: Connection, config: Config) -> list[str]:
    """Of the channels and zones that are configured."""
    subjects = (subject.split(".", 1) for subject in damage.failed_work(connection))
    return [f"{table}.{name}" for table, name in subjects if name in getattr(config, table)]
