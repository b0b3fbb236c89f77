"""Columns that say whether a row's value can be believed."""

import re

import numpy as np

from nightflow_drivers.files import headers
from nightflow_drivers.files.layout import Layout, Part
from nightflow_drivers.files.meters import read_labels
from nightflow_drivers.files.numbers import is_no_value_word
from nightflow_drivers.files.types import Bools, Ints

_BAD = re.compile(
    r"(?:q(?:uality)? ?|opc ?|status ?)?(?:bad|invalid|error|err\b|fault|fail|uncertain|doubt"
    r"|questionable|suspect|stale|missing|reject|not? ?(?:ok|good|valid|conn)"
    r"|(?:comm?s?|device|sensor) ?(?:fail|err|loss|lost)|out of service|last ?known"
    r"|плох|недостов|ошибк|сомнит|неиспр|обрыв"
    r"|schlecht|ungültig|unsicher|gestört|störung|fehler|mauvais|douteu|mal[ao]$|inválid|errat"
    r"|non valid|cattiv|slecht|ongeldig|fout|zł[ay]|błąd).*"
)
_YES, _NO = ("true", "yes", "y", "1", "да", "ja"), ("false", "no", "n", "0", "нет", "nein")
_UA_UNCERTAIN = 0x4000_0000  # OPC 10000-4, 7.39: the two highest bits of a StatusCode
_DA_GOOD = 0xC0  # OPC DA 3.0, 6.8: the two highest bits of the low byte
_WINCC_GOOD = 0x80
MOST_CODES = 12
_RARE = 0.2


def quality_columns(layout: Layout, part: Part, column: int) -> list[int]:
    """Those that speak of `column`: by its name, as the only ones, or by standing after it."""
    keys = {c: headers.key(layout.headings[c].name) for c in part.columns}
    flags = [c for c in keys if c != column and headers.is_quality(keys[c])]
    flags = [c for c in flags if not layout.headings[c].unit]
    others = [c for c in keys if c not in flags and keys[c]]

    def owner(flag: int) -> int | None:
        named = [c for c in others if f" {keys[c]} " in f" {keys[flag]} "]
        if named:
            return max(named, key=lambda c: len(keys[c]))
        if all(c in flags for c in range(flags[0], flags[-1])):
            return None
        return max((c for c in others if c < flag), default=flag + 1)

    return [flag for flag in flags if owner(flag) in (column, None)]


def bad_rows(layout: Layout, flag: int, used: Bools) -> Bools:
    labels, header = read_labels(layout, flag), headers.key(layout.headings[flag].name)
    words = [headers.key(name) for name in labels.names]
    if headers.VALID.fullmatch(header):
        bad = np.isin(words, _NO)
    elif headers.INVALID.fullmatch(header):
        bad = np.isin(words, _YES)
    else:
        codes = np.array([_code(name) for name in labels.names])
        counts = np.bincount(labels.codes[used], minlength=len(codes)) * (codes >= 0)
        bad = _bad_codes(codes, counts, header) & (counts > 0)
    bad |= [bool(_BAD.fullmatch(word)) or is_no_value_word(word) for word in words]
    # A column that is "unknown" throughout was never filled in.
    bad &= np.array(words) != "unknown"
    marked: Bools = bad[labels.codes] & used
    return marked


def _code(name: str) -> int:
    """The number in "192", "0xC0", "192.0" or "Good (192)"; else -1."""
    found = re.fullmatch(r"(?:\D+\()?(0x[0-9a-f]{1,8}|-?[0-9]{1,10})(?:[.,]0+)?\)?", name.lower())
    return int(found[1], 16 if "x" in found[1] else 10) % 2**32 if found else -1


def _bad_codes(codes: Ints, counts: Ints, header: str) -> Bools:
    """The codes that occur show whose they are. Those of no known system are judged by number."""
    seen, usual = codes[counts > 0], int(codes[counts.argmax()])
    if (seen >= _UA_UNCERTAIN).any() and usual & 0xFF != _DA_GOOD:
        return codes >= _UA_UNCERTAIN
    if len(seen) > 4 * MOST_CODES:
        return np.zeros(len(codes), bool)
    if _DA_GOOD in seen or usual & 0xC0 == _DA_GOOD:
        return np.asarray(codes >> 6 != (_DA_GOOD if _DA_GOOD in seen else usual) >> 6)
    if usual == _WINCC_GOOD:
        return np.asarray(codes >> 7 != 1)
    # A status of 0 may be a pump that stands, and its flow of 0 is then true.
    if len(seen) > MOST_CODES or not headers.QUALITY_ONLY.search(header):
        return np.zeros(len(codes), bool)
    rare: Bools = (counts < _RARE * counts.sum()) & (codes != usual)
    return rare
