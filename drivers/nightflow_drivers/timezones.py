"""Which rules of the time zones are in force, and where a zone lies."""

import re
import zoneinfo
from contextlib import suppress
from functools import cache
from pathlib import Path

import tzdata  # type: ignore[import-untyped]

_PACKAGED = Path(tzdata.__file__).with_name("zoneinfo")
_NO_PLACE = re.compile(r"[A-Z]{1,2}[ES]T")  # such as CET, which IANA links to Brussels


def prefer_newer_rules() -> None:
    """Python takes the system's data first, which nobody updates on a gateway."""
    if _version(_PACKAGED) > next(filter(None, map(_version, zoneinfo.TZPATH)), ""):
        zoneinfo.reset_tzpath([str(_PACKAGED), *zoneinfo.TZPATH])


def _version(folder: str | Path) -> str:
    """Such as "2025b", or nothing if the data does not say."""
    with suppress(OSError), Path(folder, "tzdata.zi").open("rb") as file:
        if found := re.match(rb"# version (\d{4}[a-z]+)", file.readline()):
            return found[1].decode()
    return ""


@cache
def country_of(timezone: str) -> str | None:
    """The ISO 3166 code, also by an old name such as Asia/Calcutta."""
    for line in (_PACKAGED / "zone.tab").read_text("utf-8").splitlines():
        if not line.startswith("#") and (cells := line.split("\t"))[2] == timezone:
            return cells[0]
    if timezone == "UTC" or timezone.startswith("Etc/") or _NO_PLACE.fullmatch(timezone):
        return None
    # IANA's own links cross borders, where two countries' clocks agree. CLDR's do not.
    from babel.core import get_global

    name = get_global("zone_aliases").get(timezone, timezone)
    country: str = get_global("zone_territories").get(name, "ZZ")
    return country if country.isalpha() and country != "ZZ" else None
