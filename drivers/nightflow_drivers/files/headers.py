"""What headers say: names, units, and the part that a column plays."""

import re
import unicodedata
from functools import lru_cache

# Wider than the units that can be converted, so that a strange one is refused, not ignored.
_AMOUNT = (
    r"(?:тыс|1000|[x×]1000|thousands?|[kmhcd]|us|uk|imp|кило|мега)?"
    r"(?:m3|м3|дм3|ft3|l|lt|ltr|л|lit(?:re|er|ro|ri)s?|литр\w*|gal(?:lon)?s?|cf|cuft|cbm|mc"
    r"|кубм|мкуб|cubic(?:met(?:re|er)s?|feet)|megalit(?:re|er)s|af|acre-?ft|bbl|kg|кг|t|т"
    r"|pulses?|imp|имп)"
)
_UNIT = re.compile(
    rf"{_AMOUNT}(?:(?:/|per|в)\w{{1,10}}|[·*]?(?:h|s|d|min)[-−]1)?"
    r"|m3[hsd]|cm[hd]|lp[smh]|mld|(?:us|i)?gp[mhd]|mgd|cfs"
    r"|m?bar[sg]?|bar\(g\)|м?бар|[hkm]?pag?|[гкм]?па|psi[ga]?|atm|ат[ми]?|kgf?/cm2|кгс?/см2|mmhg"
    r"|(?:[cm]?m|ft)(?:h2o|wc|ws|ca|ce)?|[см]?м(?:в(?:од)?ст)?|met(?:re|er)s|feet|inch(?:es)?"
    r"|%|°[cfс]|deg[cf]|[km]?wh?|квт[·*]?ч?|hz|гц|rpm|m/s|м/с|ma|mg/l|мг/л|ntu|dbm?|m?v"
)
# Too short or too common to be taken for a unit unless brackets say so.
_ONLY_IN_BRACKETS = re.compile(r"\w|m[ac]|k?w|mca|mce|af|lt|pa|ат|cf|db|imp|pulses?|met(re|er)s")
_THOUSANDS = re.compile(
    r"(?i)[\s,_]*[(\[]?(?<![^\W_])(?:(?:in )?thousands?(?: of)?|[x×*] ?1[ ,]?000|тыс\w*\.?)[)\]]?$"
)
_BRACKETED = re.compile(r"(.*?)[\s,_]*[(\[{]((?:[^()\[\]{}]|\(g\))*)[)\]}](.*)")


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])")


TIME = _words(
    r"(?:date|time|stamp)+|ts|t|dt|utc|epoch|unix\w*|day|when|period\w*|дата|время|сутки|период"
    r"|datum|zeit\w*|data|fecha|giorno|tempo|horodat\w*"
)
CLOCK = _words(
    r"time|hours?|hr|hh|h|he|interval|period|время|часы?|ч|интервал|период|uhrzeit|zeit|stunde"
    r"|or[ae]|hora|heure"
)
START = _words(r"start\w*|begin\w*|from|начало|с|von|inizio|desde|inicio|début")
METER = _words(
    r"meters?|channel|sensor|device|tag\w*|station|site|zone|dma|district|name|key|id|serial|point"
    r"|user|series|variable|parameter|счетчик\w*|счётчик\w*|канал|прибор\w*|датчик|объект|зона"
    r"|адрес|станция|узел|параметр|zähler\w*|contatore|contador|compteur"
)
IDENTITY = re.compile(
    r"|#|№.{0,5}|n|nr|no|id|index|row|line|record|unnamed:? ?0|.+ (?:id|no|number|serial|key)"
    r"|serial|номер.*"
)
NOT_A_METER = _words(
    r"status|state|quality|flags?|comments?|notes?|remarks?|(?:week)?day|weekday|month|season|shift"
    r"|tariff|operator|статус|качество|примечание|комментарий|день|месяц|смена"
)
QUALITY = _words(r"quality|status|качество|статус|достоверность")
BAD_QUALITY = re.compile(r"(?:bad|invalid|error|fault|fail|плох|недостов|ошибк).*")
UNIT_COLUMN = re.compile(r"units?|uom|unit of measure\w*|ед ?изм\w*|единиц.*|einheit|unità|unidad")
READING = _words(r"value|val|reading|index|counter|значение|показани\w+|wert|valore?|lectura")
DERIVED = _words(r"diff\w*|delta|change|previous|prev|разн\w+|предыдущ\w+")
TOTAL = _words(
    r"(?:sub|grand )?totals?|sum|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|rows"
    r"|records|итого?|всего|сумма|средн\w+|мин(?:имум)?|макс(?:имум)?|summe|gesamt|mittelwert"
    r"|totale|media|somme|moyenne|σ"
)
CALENDAR_PARTS = tuple(
    re.compile(words)
    for words in (
        "year|yyyy|год|jahr|anno|año",
        "month|месяц|monat|mese|mes",
        "day|день|число|tag|giorno|día",
        "hour|час|stunde|ora|hora",
        "minute|min|минута|minuto",
    )
)


def tidy(header: str) -> str:
    """A header on one line, without terminal codes or extra spaces."""
    header = re.sub(r"\x1b\[[0-9;]*m|[\u200b\u200e\u200f]", "", header)
    header = "".join(c if c.isprintable() else " " for c in header[:300])
    wide = {0xFF01 + i: 0x21 + i for i in range(94)}
    return " ".join(unicodedata.normalize("NFC", header).translate(wide).split())


def key(text: str) -> str:
    """A name normalised for comparison: case, spacing and typography are ignored."""
    text = unicodedata.normalize("NFKC", tidy(text).replace("№", "\0")).replace("\0", "№")
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID$)", " ", text).casefold().replace("’", "'")
    return " ".join(re.sub(r"[_.\-–—]", " ", text).split())


def natural(name: str) -> tuple[str, str]:
    """A sorting key that puts "meter 2" before "meter 10"."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name


def _unit_key(text: str) -> str:
    return re.sub(r"[\s.^_]", "", unicodedata.normalize("NFKC", text).casefold())


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    return len(text) < 40 and bool(_UNIT.fullmatch(_unit_key(text)))


def is_water_unit(text: str) -> bool:
    return bool(re.fullmatch(rf"{_AMOUNT}(?:/\w+|h)?", _unit_key(text)))


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of "Q (m3/h)", "Q [m3/h]", "Q, m3/h", "Q m3/h" or "q_m3h"."""
    name, unit = _split_unit(tidy(header))
    unit = unit and re.sub(r"(?i)/hrs?$", "/h", unit)
    if unit and is_water_unit(unit) and (thousands := _THOUSANDS.search(name)):
        return (name[: thousands.start()] + name[thousands.end() :]).strip() or name, f"1000 {unit}"
    return name, unit


def _split_unit(header: str) -> tuple[str, str | None]:
    before, rest = "", header
    while bracketed := _BRACKETED.fullmatch(rest):
        inner = bracketed[2].strip()
        for unit in (inner, inner.rpartition(",")[2].strip(), inner.removeprefix("in ")):
            if is_unit(unit):
                return (before + bracketed[1] + bracketed[3]).strip() or header, unit
        before, rest = before + rest[: bracketed.start(3)], bracketed[3]
    if is_unit(header) and not _ONLY_IN_BRACKETS.fullmatch(_unit_key(header)):
        return header, header
    for gap in re.finditer(r"(?: in|,| /| -|:)? |[,_]", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        if gap[0] == "_":
            unit = re.sub(r"(?i)^(m3|l)_(?:per_)?(s|min|h|d)$", r"\1/\2", unit)
        sure = "," in gap[0] or not _ONLY_IN_BRACKETS.fullmatch(_unit_key(unit))
        if name and is_unit(unit) and sure:
            return name, unit
    return header, None


def unit_cell(cell: str) -> str | None:
    """The unit in a cell that holds nothing else."""
    inner = tidy(cell).removeprefix("in ").strip("()[] ")
    return inner if is_unit(inner) else None
