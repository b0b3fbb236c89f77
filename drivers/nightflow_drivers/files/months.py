"""Month names in any language, from Babel's copy of the Unicode CLDR."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import cache, lru_cache

from nightflow_drivers.errors import InputError
from nightflow_drivers.files.options import quoted
from nightflow_drivers.messages import message

# Tried in turn, since loading every language takes over a second.
_FIRST = ("en",), ("de", "es", "fr", "it", "nl", "pt", "ru")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")


def month(name: str) -> int:
    """The month that a word most likely names, or 0."""
    return next(iter(readings([name]).values()), {}).get(name, 0)


def readings(names: Collection[str], language: str | None = None) -> dict[str, dict[str, int]]:
    """Each different way to read all of `names`, under the first language that reads them so."""
    if all(name in _ROMAN for name in names):
        return {"": {name: _ROMAN.index(name) + 1 for name in names}}
    for loose in (False, True):
        for languages in [(language,)] if language else _groups(loose):
            found: dict[str, dict[str, int]] = {}
            for one in languages:
                months = {name: _month(name, one, loose) for name in names}
                if all(months.values()) and months not in found.values():
                    found[one] = months
            if found:
                return found
    return {}


def spoken_in(timezone: str) -> list[str]:
    """The official languages of a time zone's country."""
    from babel.core import get_global
    from babel.languages import get_official_languages

    territory = get_global("zone_territories").get(timezone, "")
    return list(get_official_languages(territory, de_facto=True))


def parse_language(text: str) -> str:
    from babel import Locale, UnknownLocaleError

    try:
        return str(Locale.parse(text.strip().replace("-", "_")))
    except (ValueError, UnknownLocaleError):
        cause = message("file.not_a_language", "{name} is not a language code, such as pl or hr")
        raise InputError(cause.format(name=quoted(text))) from None


def _groups(loose: bool) -> Iterator[tuple[str, ...]]:
    yield from _FIRST
    if not loose:
        yield _official_languages()


@cache
def _official_languages() -> tuple[str, ...]:
    from babel.core import get_global
    from babel.localedata import exists

    languages = {
        language
        for spoken in get_global("territory_languages").values()
        for language, facts in spoken.items()
        if facts.get("official_status") in ("official", "de_facto_official")
    }
    return tuple(sorted(filter(exists, languages | {"ca", "sr_Latn"})))


@lru_cache(maxsize=4096)
def _month(name: str, language: str, loose: bool) -> int:
    """By a whole name, else by its start. With `loose`, also "mrz" for "März", as Windows has."""
    word, spellings = _plain(name), _spellings(language)
    if word in spellings or len(word) < 3:
        return spellings.get(word, 0)
    pattern = re.compile((".*" if loose else "").join(map(re.escape, word)))
    fits = {number for spelling, number in spellings.items() if pattern.match(spelling)}
    return fits.pop() if len(fits) == 1 and not (loose and len(word) > 4) else 0


@cache
def _spellings(language: str) -> dict[str, int]:
    from babel import localedata
    from babel.dates import get_month_names

    spellings = {
        _plain(name.split()[-1].rpartition("’")[2]): number  # Catalan: "de març", "d’abril"
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for number, name in get_month_names(width, context, language).items()
    }
    if not any(language in group for group in _FIRST):
        # Babel keeps each language that it loads, 90 MB in all. Old versions lack `clear_caches`.
        getattr(localedata, "clear_caches", localedata._cache.clear)()
    return spellings


def _plain(name: str) -> str:
    """Without accents and dots, which exports drop."""
    return "".join(filter(str.isalpha, unicodedata.normalize("NFD", name.casefold())))
