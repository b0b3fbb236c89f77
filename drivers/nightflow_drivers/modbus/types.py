"""The ways in which registers hold a number."""

from difflib import get_close_matches
from typing import NamedTuple

MAX_REGISTERS = 125  # in one read, by the application protocol
BIT_TABLES = ("coil", "discrete")
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")


class Type(NamedTuple):
    code: str  # for `struct`
    words: int
    markers: tuple[int, ...] = ()  # what devices send for "no value"
    modulus: int | None = None


TYPES = {
    # 0xFFFF is a marker only where the channel is known not to be a counter.
    "u16": Type("H", 1, (), 2**16),
    "s16": Type("h", 1, (2**15 - 1, -(2**15))),
    "u32": Type("I", 2, (2**32 - 1,), 2**32),
    "s32": Type("i", 2, (2**31 - 1, -(2**31))),
    "f32": Type("f", 2),
    "u64": Type("Q", 4, (2**64 - 1,)),
    "s64": Type("q", 4, (2**63 - 1, -(2**63))),
    "f64": Type("d", 4),
    "bcd16": Type("H", 1, (), 10**4),
    "bcd32": Type("I", 2, (), 10**8),
    "bcd64": Type("Q", 4),
}

_ALIASES = {"float": "f32", "real": "f32", "double": "f64", "word": "u16", "dword": "u32"} | {
    f"{alias}{bits}": f"{letter}{bits}"
    for alias, letter in {"uint": "u", "int": "s", "i": "s", "float": "f"}.items()
    for bits in (16, 32, 64)
    if f"{letter}{bits}" in TYPES
}


def type_name(text: str) -> str:
    """The usual name of a type, however it was written."""
    name = text.strip().lower()
    name = _ALIASES.get(name, name)
    if name in TYPES:
        return name
    if name == "bcd":
        raise ValueError("say how long the number is: bcd16 (4 digits), bcd32 (8) or bcd64 (16)")
    close = get_close_matches(name, [*TYPES, *_ALIASES], n=1, cutoff=0.75)
    cure = f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(TYPES)}"
    raise ValueError(f'"{text}" is not a type; {cure}')
