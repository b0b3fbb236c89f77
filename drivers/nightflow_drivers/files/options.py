"""What the user can say about a file that the file does not say itself."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from nightflow_drivers.errors import InputError
from nightflow_drivers.messages import at, message

DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "kind": ("flow", "counter", "volume"),
    "stamps": ("start", "end"),
}


@dataclass(frozen=True)
class FileOptions:
    """Each field is the command-line option of the same name. None lets the file decide."""

    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    meter_column: str | None = None
    value_columns: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    skip_bad_rows: bool = False


NO_OPTIONS = FileOptions()


class Ambiguous(InputError):
    """The file cannot be read until the user settles `option`, which the message names."""

    def __init__(self, text: str, option: str = "", summary: str = "") -> None:
        super().__init__(text)
        self.option = option
        self.summary = summary or text  # one line, where the text has several


def parse_option(name: str, value: Any) -> Any:
    """The checked value of an option for reading a file, from the command line or from Python."""
    if name in ("value_columns", "missing", "zones"):
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(str, value if several else () if value is None else [value]))
    if value is None or name in ("k_reference", "skip_bad_rows"):
        return value
    text = str(value)
    if name == "timezone":
        try:
            return parse_timezone(text)
        except InputError as error:
            raise InputError(at("--timezone", str(error))) from None
    if name in _CHOICES:
        text = {".": "point", "dot": "point", ",": "comma"}.get(text, text.strip().lower())
        if text not in _CHOICES[name]:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag}: {value!r} is not one of {', '.join(_CHOICES[name])}")
    return text


def parse_timezone(text: str) -> ZoneInfo:
    """An IANA name in any letter case, or whole hours from UTC such as "+03:00" or "UTC+3"."""
    from difflib import get_close_matches

    wanted = text.strip().replace(" ", "_").casefold()
    if offset := re.fullmatch(r"(?:utc|gmt)?_?([+-])([0-9]{1,2})(?::?00)?", wanted):
        # The Etc zones count westwards.
        wanted = f"etc/gmt{-int(offset[1] + offset[2]):+d}"
    names = {name.casefold(): name for name in sorted(available_timezones())}
    if wanted in names:
        return ZoneInfo(names[wanted])
    close = [name for name in names if name.endswith(f"/{wanted}")]
    close = close or get_close_matches(wanted[:60], names, n=1, cutoff=0.8)
    if close:
        cause = message(
            "file.timezone_misspelt", "{name} is not a time zone; did you mean {names}?"
        )
    else:
        cause = message(
            "file.timezone_unknown", "{name} is not a time zone; write one such as {names}"
        )
    example = names[close[0]] if close else "Europe/Rome"
    raise InputError(cause.format(name=quoted(text), names=quoted(example)))


def printable(text: str) -> str:
    """A user's text, short and harmless enough for a message."""
    text = "".join(c if c.isprintable() else " " for c in text.strip()[:61])
    return f"{text[:57]}..." if len(text) > 60 else text


def quoted(text: str) -> str:
    return f'"{printable(text)}"'


def in_column(header: str, what: str) -> str:
    return message("file.in_column", 'column "{name}": {part}', name=printable(header), part=what)


def listed(texts: Iterable[str], most: int = 8) -> str:
    items = list(texts)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more
