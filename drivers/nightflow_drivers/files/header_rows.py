"""The rows above the data: which is the header, and each column's name and unit."""

from dataclasses import replace

from nightflow_drivers.files import headers
from nightflow_drivers.files.numbers import is_missing, is_number
from nightflow_drivers.files.types import Heading


def read_header(
    above: list[list[str]], body: list[list[str]], anchor: int
) -> tuple[int | None, list[Heading], int]:
    """The header's row, each column's heading, and the first row under the header's rows."""
    width = len(body[0])
    numeric = [c for c in range(width) if c != anchor and any(is_number(r[c]) for r in body)]
    numeric = numeric or [c for c in range(width) if c != anchor]
    # Campbell's TOA5: names, then units under "TS", then how each value was made.
    toa5 = [
        i for i, cells in enumerate(above) if i and cells[anchor] == "TS" and above[i - 1][anchor]
    ]
    row = toa5[0] - 1 if toa5 else _header_row(above, numeric, anchor)
    if row is None:
        # A first row whose date is damaged is still data.
        first_row = len(above)
        while first_row and any(is_number(above[first_row - 1][c]) for c in numeric):
            first_row -= 1
        names = [f"column {c + 1}" for c in range(width)]
        return None, [Heading(name, name, None, ()) for name in names], first_row
    names = [headers.tidy(cell) for cell in above[row]]
    names[0] = names[0].removeprefix("# ")
    units: list[str | None] = [None] * width
    at_ends, first_row = [False] * width, row + 1
    for cells in above[row + 1 :]:
        if _is_method_row(cells, numeric):
            at_ends = [bool(toa5) and cell.casefold() not in ("", "smp") for cell in cells]
        elif toa5 and first_row == toa5[0]:
            units = [headers.unit_cell(cell) or cell if cell != "RN" else None for cell in cells]
        elif _is_unit_row(cells, numeric):
            units = [headers.unit_cell(cell) or _strange_unit(cell) for cell in cells]
        elif not (cells[anchor] and _is_numbering(cells)):
            break
        first_row += 1
    upper = [headers.tidy(cell) for cell in above[row - 1]] if row and not toa5 else [""] * width
    headings = _headings(names, units, upper, numeric)
    return (
        row,
        [replace(h, at_ends=end) for h, end in zip(headings, at_ends, strict=True)],
        first_row,
    )


def _is_method_row(cells: list[str], numeric: list[int]) -> bool:
    """The row "Avg, Tot, Smp" that loggers put under the header."""
    filled = [cells[c] for c in numeric if cells[c]]
    methods = ("Avg", "Tot", "Smp", "Min", "Max", "Std", "TMn", "TMx", "WVc", "Med")
    return bool({"Avg", "Tot", "Smp"} & set(filled)) and all(cell in methods for cell in filled)


def _strange_unit(cell: str) -> str | None:
    return headers.tidy(cell) if "/" in cell and len(cell) < 20 else None


def _is_numbering(cells: list[str]) -> bool:
    """The row "1, 2, 3, ..." that printed forms put under the header."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and filled == [str(n + 1) for n in range(len(filled))]


def _is_unit_row(cells: list[str], numeric: list[int]) -> bool:
    filled = [cells[c] for c in numeric if not is_missing(cells[c])]
    units = sum(headers.unit_cell(cell) is not None for cell in filled)
    return bool(filled) and 2 * units >= len(filled)


def _header_row(above: list[list[str]], numeric: list[int], anchor: int) -> int | None:
    def names(cells: list[str]) -> list[str]:
        return [cells[c] for c in numeric if not is_missing(cells[c])]

    def is_header(cells: list[str]) -> bool:
        first = headers.key(cells[anchor])
        if _is_numbering(cells) or headers.TOTAL.fullmatch(first.rstrip(":")):
            return False
        if any(map(is_number, names(cells))):  # meters named by their serial numbers
            timely = headers.TIME.search(first) or headers.CLOCK.search(first)
            return bool(timely) or not any(letter.isdigit() for letter in first)
        return not first[:1].isdigit()

    rows = [i for i, cells in enumerate(above) if names(cells) and is_header(cells)]
    most = max((len(names(above[i])) for i in rows), default=0)
    rows = [i for i in rows if 2 * len(names(above[i])) > most] or rows
    named = [i for i in rows if not _is_unit_row(above[i], numeric)]
    if (
        len(named) > 1
        and _is_method_row(above[named[-1]], numeric)
        and not above[named[-1]][anchor]
    ):
        named.pop()
    if not named and len(rows) > 1 and headers.TIME.search(headers.key(above[rows[-2]][anchor])):
        named = rows[-2:-1]  # a meter called M3, above its unit
    worded = [i for i in named if not any(map(is_number, names(above[i])))]
    titled = [i for i in named if headers.TIME.search(headers.key(above[i][anchor]))]
    fullest = max(named or rows, key=lambda i: len(names(above[i])), default=None)
    return max(worded + titled, default=fullest)


def _headings(
    names: list[str], units: list[str | None], upper: list[str], numeric: list[int]
) -> list[Heading]:
    """A merged cell in the row above lends its unit, and its name where names repeat."""
    headings, group = [], ""
    keys = [headers.key(name) for name in names]
    title = not any(upper[column] for column in numeric)
    for column, (header, unit) in enumerate(zip(names, units, strict=True)):
        group = upper[column] or group
        name, own_unit = headers.split_unit(header)
        doubt = headers.may_be_a_name(header)
        group_name, group_unit = headers.split_unit(group)
        aliases = (upper[column], f"{group_name} {name}") if group else ()
        if not header:
            header, name = upper[column], headers.split_unit(upper[column])[0]
        elif group and keys.count(keys[column]) > 1:
            header, name = f"{group} {header}", f"{group_name} {name}"
        # A title may say "m3/h" of the readings, but "200 mm" of the pipe.
        fits = upper[column] or not title or headers.is_water_unit(group_unit or "")
        lent = group_unit if fits and column in numeric and header else None
        if doubt and (unit or lent or is_one_of_a_series(header, names)):
            name, own_unit, doubt = header, None, False
        unit = with_unit(own_unit, unit or lent)
        headings.append(Heading(header, name, unit, aliases, unit_in_doubt=doubt))
    return headings


def is_one_of_a_series(name: str, names: list[str]) -> bool:
    """Whether "M3" has the likes of "M2" beside it."""
    stem = name.casefold().rstrip("0123456789")
    return any(
        n.casefold() != name.casefold()
        and n.casefold().rstrip("0123456789") == stem != n.casefold()
        for n in names
    )


def with_unit(own: str | None, other: str | None) -> str | None:
    """`own` outranks `other`, but a bare multiplier such as "x10" multiplies it."""
    if not (own and other):
        return own or other
    (factor, unit), (other_factor, other_unit) = map(headers.split_factor, (own, other))
    if not unit and other_unit:
        return headers.multiplied(other, factor) if other_factor == 1 else other
    is_same = not other_unit or headers.key(unit) == headers.key(other_unit)
    return headers.multiplied(own, other_factor) if factor == 1 and is_same else own
