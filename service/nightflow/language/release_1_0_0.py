"""Finds the code of a sentence that release 1.0.0 stored, which is finished English.

This is the only place where a sentence is parsed.
"""

import re
import tomllib
from functools import cache, lru_cache
from typing import Any

from nightflow.language import FOLDER
from nightflow_drivers.messages import PLACEHOLDER, Code, Message, as_message, joined, with_code

_NESTED = ("part", "error", "relation", "basis")
_LONGEST = 600  # matching takes time that grows faster than the length


def stored_message(text: str, coded: Code | None = None) -> Message:
    """`coded` is what was stored with the text: nothing, if release 1.0.0 stored it."""
    if coded:
        return with_code(text, coded)
    if isinstance(text, Message):
        return text
    return joined(*map(_read, re.split(r"(?<=\.) (?=[A-Z])", text)))


def wordings() -> dict[str, str | list[str]]:
    return tomllib.loads((FOLDER / "release_1_0_0.toml").read_text(encoding="utf-8"))


@cache
def _patterns() -> list[tuple[str, list[str], re.Pattern[str]]]:
    found = []
    for code, forms in wordings().items():
        for form in [forms] if isinstance(forms, str) else forms:
            pieces = PLACEHOLDER.split(form)
            literals, groups = pieces[::3], [f"(?P<{name}>.+?)" for name in pieces[1::3]]
            pairs = zip(map(re.escape, literals), [*groups, ""], strict=True)
            found.append((code, literals, re.compile("".join(map("".join, pairs)))))
    return found


@lru_cache(maxsize=1024)
def _read(text: str) -> Message:
    for code, literals, pattern in _patterns() if len(text) <= _LONGEST else ():
        if all(piece in text for piece in literals) and (found := pattern.fullmatch(text)):
            params = {name: _value(name, value) for name, value in found.groupdict().items()}
            return with_code(text, {"code": code, "params": params})
    return as_message(text)


def _value(name: str, text: str) -> Any:
    if name in _NESTED:
        return _read(text).coded
    if name == "name" or not re.fullmatch(r"-?\d{1,15}(\.\d+)?", text):
        return text
    return float(text) if "." in text else int(text)
