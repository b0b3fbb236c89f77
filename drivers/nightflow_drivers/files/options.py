"""What the user can say about a file that the file does not say itself."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from nightflow_drivers.errors import InputError
from nightflow_drivers.messages import Code, at, message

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
    date_language: str | None = None


NO_OPTIONS = FileOptions()


class Ambiguous(InputError):
    """The file cannot be read until the user settles `option`, which the message names."""

    def __init__(
        self, text: str, option: str = "", summary: str = "", choices: Iterable[str] = ()
    ) -> None:
        super().__init__(text)
        self.option = option
        self.summary = summary or text  # one line, where the text has several
        self.choices = list(choices)  # the answers, where the file offers only some


class NoReadings(Ambiguous):
    """The file is sound, but holds no readings."""


def advised(cause: str, advice: str) -> str:
    """`cause`, and what to type about it. The page, which has controls, shows only the cause."""
    return message("file.advised", "{part}; {_advice}", part=cause, _advice=advice)


def without_advice(coded: Code) -> Code:
    def bare(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(bare, value))
        if not isinstance(value, dict):
            return value
        if value["code"] == "file.advised":
            return bare(value["params"]["part"])
        return {**value, "params": {name: bare(one) for name, one in value["params"].items()}}

    result: Code = bare(coded)
    return result


def parse_option(name: str, value: Any) -> Any:
    """The checked value of an option for reading a file, from the command line or from Python."""
    if name in ("value_columns", "missing", "zones", "pressure"):
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(str, value if several else () if value is None else [value]))
    if value is None or name in ("k_reference", "skip_bad_rows", "on_change"):
        return value
    text = str(value)
    if name in ("timezone", "date_language"):
        from nightflow_drivers.files.months import parse_language

        try:
            return parse_timezone(text) if name == "timezone" else parse_language(text)
        except InputError as error:
            raise InputError(at(f"--{name.replace('_', '-')}", str(error))) from None
    if name in _CHOICES:
        text = {".": "point", "dot": "point", ",": "comma"}.get(text, text.strip().lower())
        if text not in _CHOICES[name]:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag}: {value!r} is not one of {', '.join(_CHOICES[name])}")
    return text


@cache
def timezone_names() -> dict[str, str]:
    """IANA's names, by their lower case."""
    return {name.casefold(): name for name in sorted(available_timezones())}


def parse_timezone(text: str) -> ZoneInfo:
    """An IANA name in any letter case, or whole hours from UTC such as "+03:00" or "UTC+3"."""
    from difflib import get_close_matches

    wanted = text.strip().replace(" ", "_").casefold()
    if offset := re.fullmatch(r"(?:utc|gmt)?_?([+-])([0-9]{1,2})(?::?00)?", wanted):
        # The Etc zones count westwards.
        wanted = f"etc/gmt{-int(offset[1] + offset[2]):+d}"
    names = timezone_names()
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


def on_line(line: int, what: str) -> str:
    return message("file.at_line", "line {n:.15g}: {part}", n=line, part=what)


def in_column(header: str, what: str) -> str:
    return message("file.in_column", 'column "{name}": {part}', name=printable(header), part=what)


def listed(texts: Iterable[str], most: int = 8) -> str:
    items = list(texts)
    return and_more(", ".join(map(quoted, items[:most])), len(items) - most)


def and_more(shown: str, count: int) -> str:
    if count <= 0:
        return shown
    return message("file.and_more", "{names} and {n:.15g} more", names=shown, n=count)


def over_limit(name: str, limit: str) -> InputError:
    cause = message("file.over_limit", "it holds more than the limit of {limit}; split it")
    return InputError(at(name, cause.format(limit=limit)))
