"""Numbers as people write them. Only the likes of "1,234" need to know the decimal mark."""

import re
from collections.abc import Iterable

from nightflow_drivers.errors import InputError
from nightflow_drivers.files.options import Ambiguous, Decimal, printable
from nightflow_drivers.messages import message

MARKS: dict[Decimal, str] = {"point": ".", "comma": ","}
LARGEST = 1e30  # beyond are only the "no value" markers of float32

_MISSING = re.compile(
    r"[-–—―−_?*.]*|-?nan|n\.?[/.]?[ad]\.?|#n/a|#н/д|#nv|<na>|\\n|null|none|nil|missing|no data"
    r"|н[/.]?д\.?|нет(?: данных)?",
    re.IGNORECASE,
)
# What historians and loggers write in place of a value: Home Assistant, PI, OPC, USGS and others.
_NO_VALUE_WORD = re.compile(
    r"un(available|known|defined|reliable|bekannt|gültig)|bad.*|invalid.*|err(or|eur|ore)?\b.*"
    r"|(.* )?(fail(ed|ure)?|fault|timeout)|offline|disconnected|shutdown|configure|pt created"
    r"|scan off|intf shut|(over|under) ?range|out of (range|serv(ice)?)|not (connect|avail).*"
    r"|no[ _]?(good )?(data|value|reading|result|sample|signal|comms?)|ice|eqp|ssn|k\.? ?a\.?"
    r"|keine? (daten|wert)|fehler|störung|sin datos|sem dados|nessun dato|geen (data|waarde)"
    r"|indisponible|inconnu|brak( danych)?|нет (связи|значения)|ошибка|обрыв|недосто[\w.]*|сбой",
    re.IGNORECASE,
)
_PLAIN = str.maketrans(
    "０１２３４５６７８９．，＋－−–\u00a0\u202f\u2009’", "0123456789.,+---" + "   '"
)
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _form(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[ '{thousands}][0-9]{{3}})+"
    return (
        rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
        r"(?:[eE][+-]?[0-9]{1,3})?"
    )


def _proof(decimal: str, thousands: str) -> re.Pattern[str]:
    """A whole cell of a packed column that makes sense with this decimal mark alone."""
    return re.compile(
        rf"\0 *(?!{_EITHER}(?![0-9.,eE]))[-+−]?(?:[0-9 '\u00a0\u202f{thousands}]*[{decimal}][0-9]+"
        rf"|[0-9]{{1,3}}(?:[{thousands}][0-9]{{3}}){{2,}})(?:[eE][+-]?[0-9]+)?"
        r"(?: +[^\W\d][^\0]{0,10})? *(?=\0)"
    )


_DOUBTFUL = re.compile(_EITHER)
_FORMS = (
    (re.compile(_form(".", ",")), str.maketrans("", "", " ',")),
    (re.compile(_form(",", ".")), str.maketrans(",", ".", " '.")),
)
_PROOFS: dict[Decimal, re.Pattern[str]] = {"point": _proof(".", ","), "comma": _proof(",", ".")}


def parse_number(text: str, decimal: Decimal | None = None) -> float | None:
    """The number in a cell, or None for an empty cell, a dash, NaN and their like.

    Raises `InputError` with the cause; the caller knows the place.
    """
    plain = plain_text(text)
    if is_missing(plain):
        return None
    if decimal is None and is_doubtful(plain):
        raise Ambiguous(ambiguous_mark(plain), "decimal")
    value = to_number(plain, decimal)
    if value is None:
        raise InputError(not_a_number(text))
    return value


def plain_text(text: str) -> str:
    """Without wide digits, typographic signs and the apostrophe that marks text in Excel."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip().removeprefix("'")


def is_missing(plain: str) -> bool:
    return bool(_MISSING.fullmatch(plain))


def is_no_value_word(plain: str) -> bool:
    return bool(_NO_VALUE_WORD.fullmatch(plain.strip("[]<>#() ")))


def is_doubtful(plain: str) -> bool:
    return bool(_DOUBTFUL.fullmatch(plain))


def is_number(text: str) -> bool:
    return to_number(plain_text(text), None) is not None


def to_number(plain: str, decimal: Decimal | None) -> float | None:
    for form, table in reversed(_FORMS) if decimal == "comma" else _FORMS:
        if form.fullmatch(plain):
            value = float(plain.translate(table))
            return value if abs(value) < LARGEST else None
    return None


def not_a_number(cell: str) -> str:
    return message("file.not_a_number", '"{name}" is not a number', name=printable(cell))


def ambiguous_mark(plain: str) -> str:
    return message(
        "file.decimal_mark",
        '"{name}" could be {one} or {two}; say which is the decimal mark with {_flags}',
        name=printable(plain),
        one=plain.replace(",", "."),
        two=re.sub("[.,]", "", plain),
        _flags="--decimal point or --decimal comma",
    )


def decimal_marks(blocks: Iterable[str]) -> set[Decimal]:
    """The decimal marks that cells of these packed blocks prove."""
    found: set[Decimal] = set()
    for block in blocks:
        for decimal, mark in MARKS.items():
            other = "," if mark == "." else "."
            possible = mark in block or re.search(rf"\{other}[0-9]{{3}}\{other}", block)
            if possible and decimal not in found and _PROOFS[decimal].search(f"\0{block}\0"):
                found.add(decimal)
    return found
