"""Units as people spell them, and their factors to m³, m³/h, m of head and m."""

import re
import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Literal

Dimension = Literal["volume", "flow", "pressure", "length"]


@dataclass(frozen=True)
class Unit:
    name: str
    dimension: Dimension
    factor: float  # to m³, m³/h, m of head or m


_PASCAL_M = 1 / 9806.65  # the conventional metre of water
_GALLON_M3 = 0.003785411784  # US
_FOOT_M = 0.3048

# Canonical name: factor, then other spellings in the form that `_plain` gives.
_VOLUMES = {
    "m3": (1.0, "м3 кубм мкуб cbm cum mc kl кл kilolitres cubicmetre cubicmetres cubicmeters"),
    "L": (0.001, "л dm3 дм3 lt ltr litre litres liter liters litri litros литр литры литров"),
    "cL": (1e-5, "centilitres centiliters"),
    "dL": (1e-4, "decilitre decilitres deciliter deciliters"),
    "daL": (0.01, "дал decalitres decaliters dekaliter"),
    "hL": (0.1, "гл hectolitres hectoliters"),
    "ML": (1000.0, "megalitres megaliters тысм3 1000м3 1000m3 x1000m3 ×1000m3 thousandm3"),
    "gal": (_GALLON_M3, "usgal gallon gallons"),
    "kgal": (1000 * _GALLON_M3, "1000gal 1000gallons"),
    "Mgal": (1e6 * _GALLON_M3, "milliongallons"),
    "impgal": (0.00454609, "ukgal"),
    "ft3": (_FOOT_M**3, "cf cuft cubicfeet"),
    "acre-ft": (43560 * _FOOT_M**3, "acreft af"),
    "CCF": (100 * _FOOT_M**3, "hcf"),
}
_PER_HOUR = {
    "s": (3600.0, "sec second с сек"),
    "min": (60.0, "minute мин"),
    "h": (1.0, "hour std u uur ora hora ч час"),
    "d": (1 / 24, "day j jour tag сут сутки"),
}
_SHORT_FLOWS = {
    "m3/h": "m3h cmh",
    "m3/d": "m3d cmd",
    "L/s": "lps",
    "L/min": "lpm",
    "L/h": "lph",
    "ML/d": "mld",
    "gal/min": "gpm usgpm",
    "gal/h": "gph",
    "gal/d": "gpd",
    "Mgal/d": "mgd",
    "impgal/min": "igpm",
    "ft3/s": "cfs",
}
_PRESSURES = {
    "bar": (1e5 * _PASCAL_M, "бар barg bar(g) bars"),
    "mbar": (100 * _PASCAL_M, "мбар hpa гпа"),
    "Pa": (_PASCAL_M, "па"),
    "kPa": (1e3 * _PASCAL_M, "кпа kpag"),
    "MPa": (1e6 * _PASCAL_M, "мпа"),
    "psi": (6894.757293168 * _PASCAL_M, "psig"),
    "atm": (101325 * _PASCAL_M, "атм"),
    "kgf/cm2": (10.0, "kg/cm2 кгс/см2 кг/см2 at ат ати"),
    "mH2O": (1.0, "mwc mws mca mce мводст мвст"),
    "cmH2O": (0.01, "смводст"),
    "mmH2O": (0.001, "ммводст"),
    "ftH2O": (_FOOT_M, ""),
}
_LENGTHS = {
    "m": (1.0, "м metre metres meter meters"),
    "cm": (0.01, "см"),
    "mm": (0.001, "мм"),
    "ft": (_FOOT_M, "feet"),
    "inch": (0.0254, "inches"),
}

# A head is a length of water, and a level is often read by a pressure transducer.
_KINDS: dict[str, tuple[tuple[Dimension, ...], str]] = {
    "counter": (("volume",), '"m3" or "L"'),
    "volume": (("volume",), '"m3" or "L"'),
    "flow": (("flow",), '"m3/h" or "L/s"'),
    "pressure": (("pressure", "length"), '"bar", "kPa" or "m"'),
    "level": (("length", "pressure"), '"m" or "cm"'),
}


def parse_unit(text: str) -> Unit:
    """The unit that `text` spells, whatever its case, spaces and superscripts."""
    units, plain = _spellings(), _plain(text)
    if re.match(r"\s*m[lL]\s*(/\s*(s|min|h)|$)", text):
        raise ValueError(f'"{text}" is not a unit; write "ML" for megalitres, or "L" with a scale')
    if plain in units:
        return units[plain]
    # One letter more or less makes a short unit ten or a thousand times another.
    if len(plain) > 2 and (close := get_close_matches(plain[:40], units, n=1, cutoff=0.65)):
        raise ValueError(f'"{text}" is not a unit; did you mean "{units[close[0]].name}"?')
    raise ValueError(f'"{text}" is not a unit; the usual ones are m3, L, m3/h, L/s, bar, kPa and m')


@lru_cache(maxsize=256)
def unit_factor(kind: str, unit: str) -> float:
    """What turns a `kind` of value in `unit` into m³, m³/h, m of head or m of level."""
    if kind not in _KINDS:
        raise ValueError(f'"{kind}" is not a kind; use one of {", ".join(_KINDS)}')
    parsed = parse_unit(unit)
    dimensions, examples = _KINDS[kind]
    if parsed.dimension not in dimensions:
        raise ValueError(
            f'"{unit}" is a unit of {parsed.dimension}; a {kind} needs one such as {examples}'
        )
    return parsed.factor


def _plain(text: str) -> str:
    return re.sub(r"[\s.^_]", "", unicodedata.normalize("NFKC", text).casefold())


@lru_cache(maxsize=1)
def _spellings() -> dict[str, Unit]:
    tables: dict[Dimension, dict[str, tuple[float, str]]] = {
        "volume": _VOLUMES,
        "pressure": _PRESSURES,
        "length": _LENGTHS,
    }
    units = {
        spelling: Unit(name, dimension, factor)
        for dimension, table in tables.items()
        for name, (factor, others) in table.items()
        for spelling in (_plain(name), *others.split())
    }
    units |= {
        f"{spelling}{by}{per}": Unit(f"{unit.name}/{period}", "flow", unit.factor * per_hour)
        for spelling, unit in units.items()
        if unit.dimension == "volume"
        for period, (per_hour, others) in _PER_HOUR.items()
        for per in (period, *others.split())
        for by in ("/", "per")
    }
    for name, others in _SHORT_FLOWS.items():
        units |= dict.fromkeys(others.split(), units[_plain(name)])
    return units
