"""Tables and paragraphs that fit the terminal. No markup: users' text stays text."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len, set_cell_size

_GAP = "  "
_SHORTEST_NAME = 10


@dataclass(frozen=True)
class Field:
    """A column of a table."""

    title: str
    unit: str
    cells: Sequence[str]
    text: bool = False  # set to the left, and cut short rather than dropped
    drop_order: int = 0  # the highest goes first when the table is too wide; 0 stays


def number(value: float | None, places: int | None = None) -> str:
    """Three figures or more, unless `places` are given; a dash for the unknown."""
    if value is None:
        return "-"
    if places is None:
        places = 0 if abs(value) >= 100 or value == 0 else 1 if abs(value) >= 10 else 2
        places += 0 < abs(value) < 0.1
    return f"{value:.{places}f}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def paragraph(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        _printable(text),
        width,
        initial_indent=indent,
        subsequent_indent=indent + _GAP,
        break_on_hyphens=False,
    )


def table(fields: Sequence[Field], width: int) -> list[str]:
    """The table's lines. An optional column that is all unknown is left out."""
    shown = [
        f for f in fields if not f.drop_order or any(cell not in ("-", "") for cell in f.cells)
    ]
    texts = {id(f): [f.title, f.unit, *map(_printable, f.cells)] for f in shown}
    widths = {id(f): max(map(cell_len, texts[id(f)])) for f in shown}

    def excess() -> int:
        return sum(widths[id(f)] + len(_GAP) for f in shown) - len(_GAP) - width

    def shorten(least: int) -> None:
        for f in shown:
            if f.text and excess() > 0:
                widths[id(f)] = min(widths[id(f)], max(widths[id(f)] - excess(), least))

    shorten(3 * _SHORTEST_NAME)
    while excess() > 0 and any(f.drop_order for f in shown):
        shown.remove(max(shown, key=lambda f: f.drop_order))
    shorten(_SHORTEST_NAME)
    columns = [[_fit(text, widths[id(f)], f.text) for text in texts[id(f)]] for f in shown]
    lines = (_GAP.join(cells).rstrip() for cells in zip(*columns, strict=True))
    return [line for line in lines if line]


def _fit(text: str, width: int, left: bool) -> str:
    if cell_len(text) > width:
        # Names often differ only at their ends.
        tail = text[-3:]
        return set_cell_size(text, width - 1 - cell_len(tail)) + "~" + tail
    padding = " " * (width - cell_len(text))
    return text + padding if left else padding + text


def encodable(text: str, encoding: str) -> str:
    """The text with plain stand-ins for the signs that the terminal lacks."""
    for sign, plain in (("³", "3"), ("–", "-"), ("−", "-"), ("×", "x"), ("±", "~"), ("’", "'")):
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, plain)
    return text.encode(encoding, "replace").decode(encoding)
