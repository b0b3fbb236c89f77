"""What headers say: names, units, and the part that a column plays."""

import re
import unicodedata
from functools import lru_cache

# Wider than the units that can be converted, so that a strange one is refused, not ignored.
_AMOUNT = (
    r"(?:тыс|1000|[x×]1000|thousands?|[kmhcd]|da|de[ck][ai]|centi|hecto|kilo|million"
    r"|us|uk|imp|кило|мега)?"
    r"(?:m3|м3|дм3|ft3|l|lt|ltr|л|lit(?:re|er|ro|ri)s?|литр\w*|gal(?:lon)?s?|cf|cuft|cbm|mc"
    r"|кубм|мкуб|cubic(?:met(?:re|er)s?|feet)|megalit(?:re|er)s|af|acre-?ft|bbl|kg|кг|t|т"
    r"|pulses?|imp|имп|дал|кл|гл|cum)"
)
# Of what loggers and heat meters record beside the water.
OTHER_UNIT = (
    r"[oо°º][cсf]|degrees?[cf]?|celsius|fahrenheit|volts?|vdc|amps?|mah|[kmg]j|gcal"
    r"|гкал(?:/ч)?|гдж|мвт[·*]?ч?|h|hrs?|hours|ч|час|min|мин|sec|сек"
    r"|[μu]s/cm|ppm|%rh"
)
_UNIT = re.compile(
    rf"{_AMOUNT}(?:(?:/|per|в)\w{{1,10}}|[·*]?(?:h|s|d|min)[-−]1)?"
    r"|m3[hsd]|cm[hd]|lp[smh]|mld|(?:us|i)?gp[mhd]|mgd|cfs"
    r"|m?bar[sg]?|bar\(g\)|м?бар|[hkm]?pag?|[гкм]?па|psi[ga]?|atm|ат[ми]?|kgf?/cm2|кгс?/см2|mmhg"
    r"|(?:[cm]?m|ft)(?:h2o|wc|ws|ca|ce)?|[см]?м(?:в(?:од)?ст)?|met(?:re|er)s|feet|inch(?:es)?"
    r"|%|°[cfс]|deg[cf]|[km]?wh?|квт[·*]?ч?|hz|гц|rpm|m/s|м/с|ma|mg/l|мг/л|ntu|dbm?|m?v"
    rf"|{OTHER_UNIT}"
)
# Too short or too common to be taken for a unit unless brackets say so.
_ONLY_IN_BRACKETS = re.compile(
    r"\w|m[ac]|k?w|mca|mce|af|lt|pa|ат|cf|db|imp|pulses?|met(re|er)s|dal|cum|кл|гл"
    r"|[oо][cсf]|degrees?|hrs?|hours|час|min|мин|sec|сек|amps?|[kmg]j|volts?"
)
_LIKE_A_NAME = re.compile(r"[^\W\d_]{1,2}3|[A-ZА-Я]{2}")  # meter M3, transmitter FT3, district ML
_FACTOR = r"(?:10\^-?\d|1e-?\d|10[²³]|1(?:[ ,]?000)+|\d+(?:[.,]\d+)?)"
_TIMES = r"(?:(?<![^\W\d_])[xх]|[×*]) ?"
_MULTIPLIED = (
    re.compile(rf"(?i)(?:{_TIMES}|in )?(?P<factor>{_FACTOR}) ?[xх×*]? ?(?P<unit>[^\W\d].*)"),
    re.compile(rf"(?i)(?P<unit>[^\W\d].*?),? ?[xх×*] ?(?P<factor>{_FACTOR})"),
)
_MULTIPLIER = re.compile(
    rf"(?i)[\s,_]*[(\[]?(?:(?:{_TIMES}|(?:multiplier|factor|множитель)[:= ]+)(?P<factor>{_FACTOR})"
    r"|(?<![^\W_])(?:in )?(?P<word>tens|hundreds?|thousands?|millions?|тыс\w*|млн)"
    r"\.?(?: of)?)[)\]]?$"
)
_FACTOR_WORDS = {"ten": 10, "hun": 100, "tho": 1000, "тыс": 1000, "mil": 10**6, "млн": 10**6}
_PER_PULSE = re.compile(r"(?i) ?(?:/| per | на )(?:pulse|imp(?:uls)?|count|имп\w*)\.?$")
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
END = _words(
    r"end(?:ing|ed|e|time|date)?|to|until|bis|fine?|hasta|tot|eind\w*|конец|окончани\w|^he$"
)
ENDS_IN_TITLE = re.compile(
    r"\b(?:stamp|time|zeit|метк|врем)\w*\b.{0,30}"
    r"(?:end of (?:the |each |its )?(?:interval|period|hour)"
    r"|(?:interval|period|hour) ?end|кон(?:ец|цу|це) (?:интервала|периода|часа))"
    r"|\bhour ending\b"
)
# When a row was handled, and not when it was measured.
HANDLED = _words(
    r"(?:fetch|download|export|receiv|retriev|insert|upload|ingest|import|creat|updat|modif|sync"
    r"|transmi|arriv|process|выгру|загру|получен|abruf|abgeruf|empfang)\w*|sent|loaded|stored"
)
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
QUALITY_ONLY = _words(
    r"\w*quality\w*|qual|qc|qa|качеств\w|достоверность|qualit[äéà]t?|calidad|qualidade|kwaliteit"
    r"|jakość|güte"
)
_STATUS = _words(r"\w*status(?:code)?|flags?|статус|statut|stato|estado")
VALID = re.compile(r"(?:is )?(?:valid(?:ity)?|good|ok|gültig|достоверно)")
INVALID = re.compile(
    r"(?:is )?(?:invalid|bad|error|fault|questionable|suspect|ошибка|недостоверно)"
)
MULTIPLIER = re.compile(
    r"(?:meter |reading )?(?:multiplier|mult|factor|faktor)|scal(?:e|ing)(?: factor)?|множитель"
)
SENSOR = re.compile(
    r"\b(p?temp(erature?|eratura)?|batt?(ery|erie|eria)?( ?v(olts?|oltage)?| level)?|voltage"
    r"|rssi|snr|signal( strength| level)?|humidity|turbidity|chlorine|cl|ph|conductivity"
    r"|coverage|rain(fall)?"
    r"|(run(ning)?|operating|pump|up) ?(time|hours)|duration|starts|betriebsstunden|laufzeit|cost"
    r"|price|lat(itude)?|lon(gitude)?|температура|батарея|напряжение|наработка|моточасы"
    r"|время (работы|наработки|простоя)|ток|(motor|pump) current|стоимость)"
    r"( ?\d+| avg| min| max)?(,? [(\[]?[acsав][)\]]?)?$"
)
PRESSURE = re.compile(
    r"\b(press(ure|ione|ion|ão)?|presión|druck|druk|ciśnienie|давление|напор)(?![^\W\d])"
)
LEVEL = re.compile(r"\b(level|livello|nivel|niveau|füllstand|уровень)\b")
UNIT_COLUMN = re.compile(
    r"(?:eng(?:ineering)? ?)?units?|eenheid|unité|uom"
    r"|unit of measure\w*|ед ?изм\w*|единиц.*|einheit|unità|unidad"
)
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


def is_quality(key: str) -> bool:
    found = QUALITY_ONLY.search(key) or _STATUS.search(key)
    return bool(found or VALID.fullmatch(key) or INVALID.fullmatch(key))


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
    return bool(re.fullmatch(rf"{_AMOUNT}(?:(?:/|per)\w+|h)?", _unit_key(split_factor(text)[1])))


def split_factor(unit: str) -> tuple[float, str]:
    """The number and the unit of "10 L", "x0.1 m3" or "L x 10". A bare "x10" has no unit."""
    if alone := _MULTIPLIER.fullmatch(unit):
        return _factor(alone), ""
    for pattern in _MULTIPLIED:
        found = pattern.fullmatch(unit)
        if found and is_unit(found["unit"]) and (factor := _factor(found)):
            return factor, found["unit"]
    return 1, unit


def _factor(found: re.Match[str]) -> float:
    if not (text := found["factor"]):
        return _FACTOR_WORDS[found["word"][:3].casefold()]
    text = re.sub(r"10\^|10(?=[²³])", "1e", re.sub(r"(?<!^0)[ ,](?=000)", "", text))
    return float(unicodedata.normalize("NFKC", text).replace(",", "."))


def multiplied(unit: str | None, factor: float) -> str | None:
    """A unit, or none, `factor` times as large."""
    own, plain = split_factor(unit or "")
    if factor == 1 or not factor:
        return unit
    number = f"{own * factor:.12f}".rstrip("0").rstrip(".")
    return f"{number} {plain}" if plain else f"x{number}"


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of "Q (m3/h)", "Q [m3/h]", "Q, m3/h", "Q m3/h" or "q_m3h".

    A multiplier goes before the unit: "10 L" for "Reading (x10 L)", and "x10" without one.
    """
    header, factor = tidy(header), 1.0
    name, unit = _split_unit(header)
    if not unit and (last := _MULTIPLIER.search(header)) and last.start():
        name, unit = _split_unit(header[: last.start()])
        # Only signs or brackets tell a multiplier from a name such as "Pipe X 200".
        if not unit and not re.search(r"[×*(\[]|x10*$", last[0]):
            return header, None
        factor = _factor(last)
    elif unit and is_water_unit(unit) and (before := _MULTIPLIER.search(name)):
        # "Pumps x2" and "Main 2x300" count no water: a dial goes by powers of ten.
        is_dial = f"{_factor(before):e}".startswith("1.000000") and not re.search(
            r"\d$", name[: before.start()] if before[0][0] in "x×" else ""
        )
        if is_dial:
            name, factor = name[: before.start()].strip() or name, _factor(before)
    return name, multiplied(unit and re.sub(r"(?i)/hrs?$", "/h", unit), factor)


def may_be_a_name(header: str) -> bool:
    """Whether the unit that `split_unit` finds may as well be part of the meter's name."""
    unit = split_unit(header)[1] or ""
    bare = re.search(rf"(?:^|(?<!,)(?<! in) |_){re.escape(unit)}$", tidy(header))
    alone = unit == tidy(header)
    return bool(bare and _LIKE_A_NAME.fullmatch(unit) and (alone or unit.isupper()))


def _written_unit(text: str) -> str | None:
    """The unit that `text` is, with any multiplier put first."""
    text = _PER_PULSE.sub("", text) or text
    if is_unit(text):
        return text if text != "H" else None  # "Block (H)"
    factor, unit = split_factor(text)
    # "200 mm" and "30 m" describe the pipe.
    return multiplied(unit, factor) if unit != text and is_water_unit(unit) else None


def _split_unit(header: str) -> tuple[str, str | None]:
    before, rest = "", header
    while bracketed := _BRACKETED.fullmatch(rest):
        inner = bracketed[2].strip()
        for text in (inner, inner.rpartition(",")[2].strip(), inner.removeprefix("in ")):
            if unit := _written_unit(text):
                return (before + bracketed[1] + bracketed[3]).strip() or header, unit
        before, rest = before + rest[: bracketed.start(3)], bracketed[3]
    if is_unit(header) and not _ONLY_IN_BRACKETS.fullmatch(_unit_key(header)):
        return header, header
    for gap in re.finditer(r"(?: in|,| /| -|:)? |[,_]", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        if gap[0] == "_":
            unit = re.sub(r"(?i)^(m3|l)_(?:per_)?(s|min|h|d)$", r"\1/\2", unit)
        sure = "," in gap[0] or not _ONLY_IN_BRACKETS.fullmatch(_unit_key(unit))
        if name and is_unit(unit) and sure and unit != "Cl":  # chlorine
            return name, unit
        if (
            name
            and re.match(_TIMES, unit if "," not in gap[0] else "*")
            and (scaled := _written_unit(unit))
        ):
            return name, scaled
    return header, None


def unit_cell(cell: str) -> str | None:
    """The unit in a cell that holds nothing else."""
    inner = tidy(cell).removeprefix("in ").strip("()[] ")
    return _written_unit(inner)
