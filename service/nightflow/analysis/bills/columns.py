"""Which column of a billing export holds what, by its heading."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Literal

from nightflow.analysis.periods import named_period, split_range
from nightflow.series.units import unit_factor
from nightflow_drivers import InputError
from nightflow_drivers.files import split_unit, stamps
from nightflow_drivers.files.headers import key, tidy, unit_cell
from nightflow_drivers.files.numbers import is_number
from nightflow_drivers.files.options import in_column

Role = Literal[
    "zone", "customer", "meter", "service", "unit", "basis", "first", "last", "previous_date",
    "reading_date", "date", "period", "year", "volume", "credit", "previous_reading", "reading",
]  # fmt: skip
QUANTITIES = ("volume", "credit", "previous_reading", "reading")

_DATE = r"date|dates|дата|datum"
_PREVIOUS = r"prev\w*|prior|old|opening|пред\w*|начальн\w*"
_READING = r"read|readings?|index|показани\w+|снятия"
_MONEY = re.compile(
    r"[$€£₽]|\b(?:руб\w*|р|rub|eur|usd|gbp|byn|kzt|тенге|грн|price|cost|tariff|rate|charges?|vat|tax"
    r"|due|paid|balance|сумма|тариф|цена|стоимость|ндс|оплачено|долг|сальдо)\b"
)
NOT_WATER = re.compile(
    r"sew\w+|waste ?water|drainage|водоотвед|канализ|\bсток|electric|электр|\bgas\b|\bгаз\b"
    r"|heating|отоплен"
)
# The first that fits stands. Each is the words that the heading must all have.
_ROLES: tuple[tuple[Role, tuple[str, ...]], ...] = (
    ("previous_date", (_DATE, rf"{_PREVIOUS}|last(?= read)")),
    ("reading_date", (_DATE, rf"{_READING}|current|тек\w*")),
    ("previous_reading", (_READING, rf"{_PREVIOUS}|start|last|начало")),
    ("reading", (_READING, r"^(?!.*\b(?:type|тип|вид|basis|method)\b)")),
    ("first", (r"from|start\w*|begin\w*|с|от|начал[оа]|von|first day",)),
    ("last", (r"to|end|until|through|till|по$|до|конец|конца|окончани[ея]|bis|last day",)),
    ("unit", (r"^units?$|uom|unit of measure\w*|ед изм\w*|единиц\w+ измерения",)),
    ("credit", (r"credits?|adjustments?|corrections?|перерасчет|корректировка",)),
    (
        "basis",
        (r"basis|estimated?|read(?:ing)? type|способ|(?:тип|вид) (?:начисл|расчет|показ)\w+",),
    ),
    ("service", (r"service$|commodity|utility|услуг[аи]|ресурс",)),
    ("zone", (r"zones?|dma|district|sector|area|station|зон[аы]|район|участок|станция|пнс|внс",)),
    ("meter", (r"meter|счетчика?|прибора?|ипу|одпу",)),
    ("volume", (r"volume|consum\w+|usage|use|quantity|qty|объем|потреблен\w+|расход|реализ\w+",)),
    ("customer", (r"customer|account|acct|consumer|client|абонента?|лицево\w+|лс|л с|договора?",)),
    ("period", (r"period|month|quarter|cycle|период|месяц|квартал|monat",)),
    ("year", (r"year|год|jahr",)),
    ("date", (_DATE,)),
    ("volume", (r"billed|sold|sales|начислено|отпущено|количество|кол во|verbrauch",)),
    ("customer", (r"потребитель|плательщик|контрагент|address|адрес|premises?|property|фио",)),
    ("customer", (r"category|class|group|категория|группа|квартира|кв|flat|apartment|дом",)),
)
_PATTERNS = [
    (role, [re.compile(w if w.startswith("^(?!") else rf"\b(?:{w})\b") for w in words])
    for role, words in _ROLES
]
_COUNTS = re.compile(r"\b(?:number of|count|days|дней|чел\w*|жильцов|проживающих|абонентов)\b")
_SUPPLY = re.compile(r"\b(?:suppl\w+|inflow|input|loss\w*|подача|подано|потери|norm|норматив)\b")


@dataclass
class Columns:
    headings: list[str]
    # For each role its columns, the likeliest first.
    roles: dict[Role, list[int]] = field(default_factory=dict)
    dated: list[int] = field(default_factory=list)  # headed by a month or a quarter
    unknown: list[int] = field(default_factory=list)

    def first(self, *roles: Role) -> int | None:
        return next((self.roles[role][0] for role in roles if role in self.roles), None)


def plain(text: str) -> str:
    return " ".join(re.sub(r"[/,()\[\]:#*]", " ", key(text).replace("ё", "е")).split())


def factor_m3(heading: str) -> float | None:
    """What turns a column into m³, if its heading names a volume's unit."""
    if (unit := split_unit(heading)[1]) is None:
        return None
    try:
        return unit_factor(
            "volume", re.sub(r"(?i)/ ?(?:month|mo|мес\w*|quarter|кв\w*)\.?$", "", unit)
        )
    except ValueError as error:
        raise InputError(in_column(heading, str(error))) from None


def names_volume(heading: str) -> bool:
    try:
        return factor_m3(heading) is not None
    except InputError:
        return False


def headings_of(row: list[str], below: list[str]) -> list[str]:
    """With the row below, if that gives units, or parts each heading into volume and money."""
    is_money = [bool(_MONEY.search(plain(cell))) for cell in below]
    is_units = all(not cell or unit_cell(cell) for cell in below)
    if not is_units and (not any(is_money) or any(map(is_number, below))):
        return [tidy(cell) for cell in row]
    headings, merged = [], ""
    for cell, under, money in zip_longest(row, below, is_money, fillvalue=""):
        merged = tidy(str(cell)) or merged
        unit = unit_cell(str(under)) or split_unit(str(under))[1]
        own = merged if cell or under else ""
        headings.append("" if money else f"{own} ({unit})" if unit else own)
    return headings


def find_columns(headings: list[str]) -> Columns:
    columns = Columns(headings)
    ranked: list[tuple[int, Role, int]] = []
    for index, heading in enumerate(headings):
        name, has_unit = split_unit(heading)[0], names_volume(heading)
        words = plain(heading if name == heading and not has_unit else name)
        if not words or NOT_WATER.search(words) or (_MONEY.search(words) and not has_unit):
            continue
        is_month = not name.isdigit() or int(name) > 12
        if stamps.is_date(name) or split_range(name) or (is_month and named_period(name, 2000)):
            columns.dated.append(index)
        elif _COUNTS.search(words) or _SUPPLY.search(words):
            continue
        elif found := _role(words, has_unit):
            ranked.append((*found, index))
        else:
            columns.unknown.append(index)
    for _, role, index in sorted(ranked):
        columns.roles.setdefault(role, []).append(index)
    return columns


def _role(words: str, has_unit: bool) -> tuple[int, Role] | None:
    """With its rank. A heading with a volume's unit holds a quantity, whatever else it says."""
    for rank, (role, patterns) in enumerate(_PATTERNS):
        is_quantity = role in QUANTITIES
        if (is_quantity or not has_unit) and all(each.search(words) for each in patterns):
            if role == "volume" and re.fullmatch(r"consumer.*", words):
                continue
            return (-1 if has_unit and role == "volume" else rank), role
    if has_unit and (
        (words.isascii() and len(words) <= 3) or re.search(r"вод|water|хвс|м3", words)
    ):
        return 0, "volume"
    return None
