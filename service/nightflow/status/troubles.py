"""What both the service and `doctor` say about damage."""

import os
from collections.abc import Sequence

from nightflow.config import Config
from nightflow.store import damage, mending, tokens
from nightflow.store.binary import Connection
from nightflow.store.examining import Harm, unreadable_pages
from nightflow_drivers import InputError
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
_UNSOUND = message(
    "alarm.unsound",
    "The database is damaged. These tables and their indexes disagree: {tables}. "
    "Make a backup, which saves the rest, and restore it on a new card.",
)
_MENDED = message(
    "alarm.tables_mended",
    "These tables were damaged, and may have lost rows: {tables}. "
    "Make a backup and replace the card, or remove {path} to end this alarm.",
)
_LOCKED = message(
    "alarm.tokens_damaged",
    "The API refuses every request, as {path} cannot be read. "
    "Restore that file, or remove it and issue new tokens.",
)
_REPLACED = message(
    "alarm.file_replaced",
    "This file was damaged, and has been written anew. Check the card, then remove {path}.",
)


def locked_api(config: Config) -> str | None:
    try:
        tokens.load(config.tokens_path)
    except InputError:
        return _LOCKED.format(path=str(config.tokens_path))
    return None


def replaced_files(config: Config) -> dict[str, str | None]:
    copies = {n: config.data_dir / f"{n}.damaged" for n in ("PG_VERSION", "installation-id")}
    return {
        name: _REPLACED.format(path=str(path)) if os.path.lexists(path) else None
        for name, path in copies.items()
    }


def mended_tables(config: Config) -> str | None:
    if (tables := mending.noted_tables(config.data_dir)) is None:
        return None
    return _MENDED.format(tables=", ".join(tables), path=str(config.data_dir / mending.NOTE))


def harmed(found: Sequence[Harm]) -> str | None:
    if pages := unreadable_pages(found):
        return _UNREADABLE.format(pages=", ".join(f"{table} ({n})" for table, n in pages.items()))
    tables = ", ".join(dict.fromkeys(harm.table for harm in found))
    return _UNSOUND.format(tables=tables) if found else None


def failed_work(connection: Connection, config: Config) -> list[str]:
    """Of the channels and zones that are configured."""
    subjects = (subject.split(".", 1) for subject in damage.failed_work(connection))
    return [f"{table}.{name}" for table, name in subjects if name in getattr(config, table)]
