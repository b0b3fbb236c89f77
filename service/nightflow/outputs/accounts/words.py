"""An account's labels, which the catalogues hold by key, and its way of writing figures."""

from datetime import date
from decimal import Decimal

from babel.numbers import get_decimal_symbol, get_group_symbol

from nightflow.accounts.lines import Line, Note
from nightflow.language.translator import Translator, catalogue


def printable(text: str) -> str:
    """A user's text on one line, with nothing in it that a terminal would obey."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


class Words(Translator):
    def __init__(self, language: str) -> None:
        super().__init__(language)
        self.decimal_mark = get_decimal_symbol(self.locale)
        self._marks = str.maketrans({",": get_group_symbol(self.locale), ".": self.decimal_mark})

    def __call__(self, key: str, table: str = "ui") -> str:
        code = f"accounts.{table}.{key}"
        return key and str(self.catalogue.codes.get(code) or catalogue("en").english[code])

    def _local(self, text: str) -> str:
        return text.translate(self._marks).replace("-", "−")

    def fixed(self, value: float, decimals: int) -> str:
        """With this many decimals, or more for a small figure, which must not read as zero."""
        if 1e-6 < abs(value) < 10**-decimals:
            return self.short(value, 2)
        return self._local(f"{value:z,.{decimals}f}")

    def short(self, value: float, digits: int = 9) -> str:
        """Without trailing zeros or an exponent, and grouped from five digits on."""
        exact = Decimal(f"{value:z.{digits}g}")
        return self._local(f"{exact:,f}" if abs(value) >= 1e4 else f"{exact:f}")

    def rough(self, error: float) -> str:
        """An error is itself uncertain: two digits of it are enough."""
        return self._local(f"{Decimal(f'{error:.2g}'):,f}")

    def date(self, day: date) -> str:
        return day.isoformat() if self.language == "en" else self.day(day.isoformat(), "short")

    def title(self, line: Line) -> str:
        facts = line.facts
        pieces = [self._fact(key, facts[key]) for key in ("date", "name") if key in facts]
        pieces += [self(str(facts[key]), "kinds") for key in ("kind", "material") if key in facts]
        if "diameter_mm" in facts:
            pieces.append(f"{self._fact('', facts['diameter_mm'])} {self('mm', 'units')}")
        return ", ".join(pieces) or self(line.key, "lines")

    def note(self, note: Note) -> str:
        facts = {key: self._fact(key, value) for key, value in note.facts.items()}
        return self(note.key, "notes").format(**facts)

    def _fact(self, key: str, value: object) -> str:
        match value:
            case str() if key == "item":
                return self(value, "lines")
            case list():
                titles = dict.fromkeys(self(item, "lines") for item in value)
                return "; ".join(title[0].lower() + title[1:] for title in titles)
            case float() if key == "error":
                return self.rough(value)
            case date():
                return self.date(value)
            case int() | float():
                return self.short(round(value, 0 if abs(value) >= 100 else 2) or value)
        return printable(str(value))
