"""Which keys the page may set and show. None of them can name a file or a variable."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from pydantic import BaseModel, Field

from nightflow.config import Config
from nightflow_drivers import InputError
from nightflow_drivers.messages import at, message
from nightflow_drivers.modbus.profile import built_in_profiles
from nightflow_drivers.modbus.url import SerialPort, parse_url

Form = Literal["text", "secret", "number", "names", "limit", "table"]
Data = dict[str, Any]
TOP = ""  # stands for the keys above the first table


def _keys(**forms: str) -> dict[str, Any]:
    return {key: form for form, keys in forms.items() for key in keys.split()}


_ALL: dict[str, dict[str, Form]] = {
    TOP: _keys(text="timezone currency"),
    "buses": _keys(text="url", number="poll_s timeout_s"),
    "brokers": _keys(text="username", secret="url password"),
    "opcua_servers": _keys(text="url security username", secret="password"),
    "channels": _keys(
        text="kind unit modbus.bus modbus.table modbus.type modbus.order modbus.profile "
        "modbus.point mqtt.broker mqtt.topic mqtt.preset mqtt.value mqtt.time "
        "opcua.server opcua.node",
        number="scale offset max_flow_m3h modbus.unit_id modbus.address modbus.register",
        table="modbus mqtt opcua",  # can only be removed
    ),
    "zones": _keys(
        text="label type pressure parent",
        names="inflow outflow",
        number="population connections mains_km tariff_per_m3 building_height_m alarms.nights",
        limit="alarms.leak_percent alarms.leak_m3 alarms.best_leak_m3 alarms.night_flow_m3h "
        "alarms.head_low_m alarms.head_high_m",
    ),
    "notify": _keys(text="severity language", secret="webhook secret apprise", names="zones"),
}
EDITABLE = {table: keys for table, keys in _ALL.items() if table in (TOP, *Config.model_fields)}

# What decides who receives a link's credentials, and those credentials.
_DESTINATION = {"url", "webhook", "apprise", "security"}
_CREDENTIALS = ("password", "secret", "key_file", "cert_file", "key_password")
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_SERIAL_PORT = re.compile(r"/dev/(tty[A-Za-z][\w-]*|serial\d+|serial/by-(id|path)/\w[\w.:+-]*)")
# Other services and options of apprise read templates and keys from files.
_OPTION = r"(to|cc|bcc|from|name|smtp|user|pass|mode|topic|priority)=[^?&;]*"
_APPRISE = re.compile(
    rf"(mailtos?|tgram|ntfys?|gotifys?|slack|discord|pover)://[^?;]*(\?{_OPTION}(&{_OPTION})*)?"
)
_BY_HAND = message("setup.by_hand", "this can be set only in the file itself")
_WRONG_FORM = message("setup.wrong_form", "this key does not take such a value")
_NOT_A_PORT = message("setup.not_a_port", "name a serial port, such as /dev/ttyUSB0")
_NEW_ADDRESS = message(
    "setup.new_address",
    "a stored secret is not sent to a new address; enter it again, or change the file itself",
)


class Change(BaseModel, extra="forbid"):
    """Sets keys of one entry, such as `[zones.north]`. A null value removes its key."""

    table: str
    name: str = Field("", max_length=200)
    action: Literal["add", "edit", "remove"] = "edit"
    values: Data = {}  # by dotted key

    @property
    def path(self) -> tuple[str, ...]:
        return (self.table, self.name) if self.table else ()


def check(change: Change, entry: Mapping[str, Any]) -> None:
    """Raise `InputError` unless the page may make this change to an entry that holds `entry`."""
    if change.table not in EDITABLE or (change.table == TOP and change.action != "edit"):
        raise InputError(at(change.table, _BY_HAND))
    for key, value in change.values.items():
        if cause := _refusal(change.table, key, value):
            raise InputError(at(".".join((*change.path, key)), cause))
    if any(change.values[key] != entry.get(key) for key in _DESTINATION & change.values.keys()):
        for key in _CREDENTIALS:
            if key in entry and key not in change.values:
                raise InputError(at(".".join((*change.path, key)), _NEW_ADDRESS))


def _refusal(table: str, key: str, value: Any) -> str | None:
    if (form := EDITABLE[table].get(key)) is None:
        return _BY_HAND
    if value is None:
        return None
    if not fits(form, value):
        return _WRONG_FORM
    if key == "modbus.profile" and value not in built_in_profiles():
        return _BY_HAND
    if key == "apprise" and not _APPRISE.fullmatch(value):
        return _BY_HAND
    if table == "buses" and key == "url":
        try:
            port = parse_url(value)
        except ValueError as error:
            return str(error)
        if isinstance(port, SerialPort) and not _SERIAL_PORT.fullmatch(port.path):
            return _NOT_A_PORT
    return None


def fits(form: Form, value: object) -> bool:
    """A table never passes for text: `{ file = ... }` would be read."""
    if form in ("text", "secret"):
        return isinstance(value, str) and not _NOT_TEXT.search(value)
    if form == "names":
        return isinstance(value, list) and all(fits("text", name) for name in value)
    if form == "limit" and isinstance(value, dict):
        return all(k in ("warning", "critical") and fits("number", v) for k, v in value.items())
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return form != "table" and is_number


def flattened(table: str, entry: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An entry's values by dotted key."""
    for key, value in entry.items():
        form = EDITABLE[table].get(prefix + key, "table")
        if isinstance(value, dict) and form == "table":
            yield from flattened(table, value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def is_shown(table: str, key: str) -> bool:
    """A key that is not listed may be a secret."""
    return EDITABLE[table].get(key, "secret") != "secret"


def entries(data: Data, table: str) -> dict[str, Data]:
    """Each entry of a table of the file, with its values by dotted key."""
    if table == TOP:
        return {"": {key: data[key] for key in EDITABLE[TOP] if key in data}}
    found = data.get(table)
    items = found.items() if isinstance(found, dict) else ()
    return {name: dict(flattened(table, keys)) for name, keys in items if isinstance(keys, dict)}
