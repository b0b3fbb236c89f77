"""Changes made to the text of a configuration, with its comments kept, and their difference."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any
from uuid import uuid4

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from nightflow.outputs.setup import keys
from nightflow.outputs.setup.keys import Change, Data
from nightflow_drivers import InputError
from nightflow_drivers.messages import at, message

HIDDEN = "•••"
_EXISTS = message("setup.exists", "this name is taken")
_MISSING = message("setup.missing", "it is not in the file")
_LAYOUT = message(
    "setup.layout", "the page cannot edit this part of the file as it is written; edit it by hand"
)


def edited(text: str, data: Data, changes: Sequence[Change]) -> str:
    """`text`, which parses to `data`, after the changes."""
    wanted = deepcopy(data)
    for change in changes:
        _change_data(wanted, change)
    # The result is read back, since tomlkit misplaces keys in some rare layouts.
    for append in (True, False):
        with suppress(TOMLKitError, ValueError, KeyError, TypeError):
            result = _changed_text(text, changes, append)
            if _pruned(tomllib.loads(result)) == _pruned(wanted):
                return result
    raise InputError(_LAYOUT)


def difference(before: Data, after: Data) -> list[str]:
    """Made from the values and not from the lines, since a comment too may hold a secret."""
    return [line for table in keys.EDITABLE for line in _table_difference(table, before, after)]


def _table_difference(table: str, before: Data, after: Data) -> Iterator[str]:
    olds, news = keys.entries(before, table), keys.entries(after, table)
    for name in olds | news:
        old, new = olds.get(name, {}), news.get(name, {})
        if old != new and table:
            sign = "+" if name not in olds else "-" if name not in news else " "
            yield f"{sign} [{table}.{tomlkit.key(name).as_string()}]"
        for key in old | new:
            for sign, side in (("-", old), ("+", new)):
                if key in side and old.get(key) != new.get(key):
                    shown = _item(side[key]).as_string() if keys.is_shown(table, key) else HIDDEN
                    yield f"{sign} {key} = {shown}"


def _change_data(data: Data, change: Change) -> None:
    table = data.get(change.table, {})
    entry = table.get(change.name) if change.table and isinstance(table, dict) else data
    keys.check(change, entry if isinstance(entry, dict) else {})
    if (entry is None) != (change.action == "add"):
        raise InputError(at(".".join(change.path), _MISSING if entry is None else _EXISTS))
    if change.action == "remove":
        del table[change.name]
        return
    if entry is None:
        entry = data.setdefault(change.table, {})[change.name] = {}
    try:
        _set(entry, change.values, dict, lambda value: value)
    except (TypeError, AttributeError):
        raise InputError(_LAYOUT) from None


def _changed_text(text: str, changes: Sequence[Change], append: bool) -> str:
    document: Any = tomlkit.parse(text)
    added, gone = [], uuid4().hex
    for change in changes:
        if change.action == "remove":
            _remove(document[change.table], change.name, gone)
        elif change.action == "edit":
            entry = document[change.table][change.name] if change.table else document
            _set(entry, change.values, tomlkit.inline_table, _item)
        else:
            values: Data = {}
            _set(values, change.values, dict, lambda value: value)
            if append:  # at the end, where it parts no comment from its table
                lines = (f"{key} = {_item(value).as_string()}\n" for key, value in values.items())
                name = tomlkit.key(change.name).as_string()
                added.append(f"\n[{change.table}.{name}]\n{''.join(lines)}")
            else:
                document.setdefault(change.table, {})[change.name] = _item(values)
    kept = "\n".join(line for line in document.as_string().split("\n") if gone not in line)
    return kept.removesuffix("\n") + "\n" + "".join(added)


def _remove(parent: Any, name: str, gone: str) -> None:
    """tomlkit would drop the comments down to the next header, so only the header is marked."""
    table = parent[name]
    if isinstance(table, Table) and not table.is_super_table():
        for key in list(table):
            _remove(table, key, gone)
        table.comment(gone)
    else:
        del parent[name]


def _set(entry: Any, values: Data, new: Callable[[], Any], item: Callable[[Any], Any]) -> None:
    for dotted, value in values.items():
        group, _, key = dotted.rpartition(".")
        if group and group not in entry:
            if value is None:
                continue
            entry[group] = new()
        table = entry[group] if group else entry
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = item(value)


def _item(value: object) -> Any:
    if not isinstance(value, dict):
        return tomlkit.item(value)
    pairs = (f"{tomlkit.key(k).as_string()} = {_item(v).as_string()}" for k, v in value.items())
    return tomlkit.value(f"{{ {', '.join(pairs)} }}")


def _pruned(value: object) -> object:
    """Without empty tables, which mean the same as none."""
    if not isinstance(value, dict):
        return value
    return {key: kept for key, each in value.items() if (kept := _pruned(each)) != {}}
