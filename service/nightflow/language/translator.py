"""Texts, messages, numbers and dates in the reader's language."""

from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from gettext import c2py
from typing import Any, NamedTuple

from babel import Locale
from babel.dates import format_date
from babel.messages.pofile import read_po
from babel.numbers import format_decimal

from nightflow.language import FOLDER
from nightflow.rounding import decimals_for, rounded, rounded_interval
from nightflow_drivers.messages import SEPARATORS, Code, as_message, fill, in_english

Wording = str | dict[str, str]  # with plural forms, by CLDR category
_UNKNOWN = "–"


class Catalogue(NamedTuple):
    texts: dict[str, Wording]  # by their English
    codes: dict[str, Wording]
    english: dict[str, Wording]  # by code


@cache
def catalogue(language: str) -> Catalogue:
    with (FOLDER / f"{language}.po").open("rb") as file:
        entries = read_po(file, locale=language)
    category, index = Locale.parse(language).plural_form, c2py(entries.plural_expr)
    forms = {"other": -1} | {category(n): index(n) for n in range(200)}
    found = Catalogue({}, {}, {})
    for entry in list(entries)[1:]:  # after the header
        english, own = entry.id, entry.string or ""
        if entry.context:
            found.english[entry.context] = _wording(english, {"one": 0, "other": 1})
        if own and all(own) and not entry.fuzzy:
            key = entry.context or (english if isinstance(english, str) else english[0])
            (found.codes if entry.context else found.texts)[key] = _wording(own, forms)
    return found


def _wording(text: Any, forms: dict[str, int]) -> Wording:
    return text if isinstance(text, str) else {name: text[i] for name, i in forms.items()}


class Translator:
    """What a catalogue lacks stays in English."""

    def __init__(self, language: str) -> None:
        self.language, self.catalogue = language, catalogue(language)
        self.locale = Locale.parse("en_GB" if language == "en" else language)

    def t(self, text: str, /, **params: object) -> str:
        """A text that is only shown, and so needs no code."""
        return self._fill(self.catalogue.texts.get(text, text), params)

    def tn(self, one: str, many: str, /, **params: object) -> str:
        english = one if params["n"] == 1 else many
        return self._fill(self.catalogue.texts.get(one, english), params)

    def said(self, english: str, coded: Code | None = None) -> str:
        """A message. In English it is the API's sentence, letter for letter."""
        if self.language != "en":
            with suppress(KeyError):  # a code or a parameter of another release
                return self._show(coded or as_message(english).coded, "")
        return english

    def _fill(self, wording: Wording, params: dict[str, Any]) -> str:
        if not isinstance(wording, str):
            params = {"n": 1} | params
            wording = wording.get(self.locale.plural_form(params["n"]), wording["other"])
        return fill(wording, params, self._show)

    def _show(self, value: Any, spec: str) -> str:
        match value:
            case {"code": "text", "params": {"text": str(text)}}:
                return text
            case {"code": code, "params": {"parts": parts}} if code in SEPARATORS:
                return SEPARATORS[code].join(self._show(part, "") for part in parts)
            case {"code": code, "params": params}:
                _, codes, english = self.catalogue
                return self._fill(codes.get(code) or english[code], params)
            case int() | float():
                exact = Decimal(in_english(value, spec))
                decimals = len(f"{exact:f}".partition(".")[2])
                return self.number(value=exact, decimals=decimals, grouped=abs(value) >= 1e4)
        with suppress(ValueError):
            return self.day(str(value)) if spec == "date" else str(value)
        return str(value)

    def number(
        self, value: float | Decimal | None, decimals: int | None = None, grouped: bool = True
    ) -> str:
        """By default to three figures, or to whole units."""
        if value is None:
            return _UNKNOWN
        if decimals is None:
            size = abs(float(value))
            decimals = 0 if size >= 99.95 or not size else 1 if size >= 9.995 else 2
        pattern = f"#,##0.{'0' * decimals}".rstrip(".")
        return format_decimal(value, pattern, self.locale, group_separator=grouped)

    def estimate(self, value: float | None, doubt: float | None = None) -> str:
        """Rounded to what its doubt, half the width of its interval, supports."""
        if value is None:
            return _UNKNOWN
        return self.number(rounded(value, doubt), max(decimals_for(value, doubt), 0))

    def bounds(self, low: float, high: float) -> dict[str, str]:
        """An interval's ends, as the parameters `low` and `high` of a text."""
        decimals = max(decimals_for(max(abs(low), abs(high)), (high - low) / 2), 0)
        low, high = rounded_interval(low, high)
        return {"low": self.number(low, decimals), "high": self.number(high, decimals)}

    def percent(self, value: float | None) -> str:
        return _UNKNOWN if value is None else self.t("{n}%", n=self.number(value, 0))

    def day(self, iso: str, form: str = "medium") -> str:
        text = format_date(date.fromisoformat(iso[:10]), form, self.locale)
        return text.removesuffix("\u202fг.")  # as the page does: a sentence may end here

    def month(self, iso: str) -> str:
        return self.day(iso, "LLLL y")

    def moment(self, iso: str) -> str:
        return f"{self.day(iso)}, {datetime.fromisoformat(iso):%H:%M}"
