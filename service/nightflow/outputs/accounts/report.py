"""One numbered, worded view of the sections, which every format shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nightflow.accounts.description import Description
from nightflow.accounts.lines import Line, Section
from nightflow.accounts.regulation import Point
from nightflow.accounts.terms import Input, Notation, Operation, Term, write
from nightflow.outputs.accounts.words import Words, printable

_HEADLINES = {
    "volumes": ("supplied", "delivered"),
    "transport": (
        "total_percent",
        "losses_percent",
        "uses_percent",
        "unregistered_percent",
        "hidden",
    ),
    "production": ("plant_total", "plant_percent"),
    "belarus": ("norm_percent", "actual_percent"),
    "iwa": ("non_revenue_percent", "real", "ili"),
    "cross_check": ("by_night", "gap"),
}


@dataclass(frozen=True)
class Row:
    line: Line
    number: str
    depth: int
    is_part: bool
    title: str
    formula: str  # empty where the figure was simply given
    inputs: list[Input]


@dataclass(frozen=True)
class Table:
    section: Section
    title: str
    rows: list[Row]

    @property
    def has_clauses(self) -> bool:
        return any(row.line.clause for row in self.rows)

    @property
    def has_errors(self) -> bool:
        return any(row.line.error for row in self.rows)

    @property
    def is_incomplete(self) -> bool:
        return any(row.line.incomplete for row in self.rows)


class Report:
    """An account if it has a description; otherwise one section of sizing."""

    def __init__(
        self,
        sections: Sequence[Section],
        language: str,
        description: Description | None = None,
        curve: Sequence[Point] = (),
    ) -> None:
        self.words = words = Words(language)
        self.description, self.curve = description, curve
        self.title = words("balance") if description else words(sections[0].key, "sections")
        self.subtitle = ""
        if description:
            period = words("period").format(
                first=words.date(description.first),
                last=words.date(description.last),
                days=description.days,
            )
            self.subtitle = " · ".join(filter(None, (printable(description.name), period)))

        self._numbers: dict[Term, str] = {}
        lines = (line for section in sections for _, line in section.walk())
        for number, line in enumerate(lines, 1):
            self._numbers[line] = str(number)
            self._numbers |= {part: f"{number}.{n}" for n, part in enumerate(line.parts, 1)}
        comma = "; " if words.decimal_mark == "," else ", "
        self._notation = Notation(
            leaf=lambda leaf: (
                leaf.symbol if isinstance(leaf, Input) else f"[{self._numbers[leaf]}]"
            ),
            number=words.short,
            signs={
                "+": " + ",
                "-": " − ",
                "*": " · ",
                "/": " / ",
                "^": "^",
                "min": f"min({{}}{comma}{{}})",
                "max": f"max({{}}{comma}{{}})",
            },
            square="²",
            root="√{}",
        )
        self.tables = [Table(s, words(s.key, "sections"), list(self._rows(s))) for s in sections]

    def _rows(self, section: Section) -> Iterator[Row]:
        for depth, line in section.walk():
            yield self._row(line, depth, False)
            for part in line.parts:
                yield self._row(part, depth + 1, True)

    def _row(self, line: Line, depth: int, is_part: bool) -> Row:
        formula = ""
        if len(line.parts) > 1:
            formula = f"Σ [{self._numbers[line.parts[0]]}] … [{self._numbers[line.parts[-1]]}]"
        elif isinstance(line.term, Operation | Line):
            formula = write(line.term, self._notation)
        leaves = dict.fromkeys(line.term.leaves() if line.term else ())
        inputs = [leaf for leaf in leaves if isinstance(leaf, Input)]
        title = self.words.title(line)
        return Row(line, self._numbers[line], depth, is_part, title, formula, inputs)

    def decimals(self, line: Line) -> int:
        if line.unit in ("", "rate") and not self.description:
            return 4 if line.unit else 3
        return 1 if self.description and line.unit in ("m3", "L/d") else 2

    def value(self, line: Line) -> str:
        return self.words.fixed(line.value, self.decimals(line)) if line.term else "—"

    def error(self, line: Line) -> str:
        return self.words.rough(line.error) if line.error > 1e-6 else ""

    def given(self, term: Input) -> str:
        """An input as in `d = 0.1 m`."""
        digits = 5 if term.source == "calculated" else 9
        value = self.words.short(term.value, digits)
        return f"{term.symbol} = {value} {self.words(term.unit, 'units')}".rstrip()

    def headlines(self) -> Iterator[tuple[Table, list[Row]]]:
        for table in self.tables:
            keys = _HEADLINES.get(table.section.key, ())
            if rows := [row for key in keys for row in table.rows if row.line.key == key]:
                yield table, rows

    def warnings(self) -> list[str]:
        return [
            f"{self.words(table.section.key, 'sheets')}: {self.words.note(note)}"
            for table in self.tables
            for note in table.section.notes
            if note.level == "warning"
        ]
