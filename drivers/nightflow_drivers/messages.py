"""A message is a code with parameters. It is also its English sentence, so it fits any `str`.

    raise InputError(message("file.short", "line {line} has {n} cell", "line {line} has {n} cells",
                             line=7, n=3))

With two wordings, `n` chooses between them. A parameter is a number, a text, a date or another
message. `{x}` shows a number to four digits, `{x:.2f}` and `{x:.6g}` are as in Python, and
`{x:date}` marks a date. Joining or slicing a message gives plain text: use `joined`, or nest it.
"""

import re
from collections.abc import Callable, Mapping
from datetime import date
from math import isfinite
from numbers import Integral, Real
from typing import Any

from typing_extensions import TypedDict

PLACEHOLDER = re.compile(r"\{(\w+)(?::([.\w]+))?\}")
SEPARATORS = {"sentences": " ", "lines": "\n"}  # the codes that only join their `parts`


class Code(TypedDict):
    """A message apart from any language. A parameter may be a `Code` itself."""

    code: str
    params: dict[str, Any]


class Message(str):
    coded: Code
    plural: str | None = None

    def format(self, /, **params: object) -> "Message":  # type: ignore[override]
        """Fill in a message that was declared without its parameters."""
        template = self.plural if self.plural and params["n"] != 1 else self
        stored = {name: _stored(value) for name, value in params.items()}
        return with_code(fill(template, params), {"code": self.coded["code"], "params": stored})


def message(code: str, english: str, plural: str | None = None, /, **params: object) -> Message:
    """Declare a message. The code and the wordings must be literals, for the catalogue."""
    declared = with_code(english, {"code": code, "params": {}})
    declared.plural = plural
    return declared.format(**params) if params else declared


def with_code(english: str, coded: Code) -> Message:
    made = Message(english)
    made.coded = coded
    return made


def as_message(text: str) -> Message:
    """Words that have no code, such as a library's error, get the code `text`."""
    if isinstance(text, Message):
        return text
    return with_code(text, {"code": "text", "params": {"text": text}})


def code_of(text: str | None) -> Code | None:
    return as_message(text).coded if text else None


def at(place: str, what: str) -> Message:
    """What is wrong, after the file, line or key where it is."""
    return message("at_place", "{name}: {part}", name=place, part=what)


def joined(*parts: str | None, code: str = "sentences") -> Message:
    """The parts that are not empty, as one message."""
    if len(kept := [as_message(part) for part in parts if part]) == 1:
        return kept[0]
    params = {"parts": [part.coded for part in kept]}
    return with_code(SEPARATORS[code].join(kept), {"code": code, "params": params})


def in_english(value: Any, spec: str) -> str:
    if not isinstance(value, Real):
        return str(value)
    if spec:
        return format(value, spec)
    number = float(value)
    return f"{number:.0f}" if abs(number) >= 1000 else f"{round(number, 4):.4g}"


def fill(
    template: str, params: Mapping[str, Any], show: Callable[[Any, str], str] = in_english
) -> str:
    return PLACEHOLDER.sub(lambda found: show(params[found[1]], found[2] or ""), template)


def _stored(value: object) -> object:
    """As it comes back from JSON, so that a stored code equals a new one."""
    if isinstance(value, Message):
        return value.coded
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and isfinite(value):
        return round(float(value), 6) + 0.0
    return value.isoformat() if isinstance(value, date) else str(value)
