"""`nightflow pressure`."""

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from nightflow.cli.options import AsJson, ConfigFile
from nightflow.cli.output import printable_line
from nightflow.rounding import rounded, rounded_interval

if TYPE_CHECKING:
    from nightflow.outputs.pressure import Figure, PressureDocument

_BASES = {
    "step_test": "from the step test",
    "change": "from the change of head",
    "configured": "as configured, not measured",
    "typical": "assumed, not measured",
}
_VERDICTS = {
    "as_expected": "as expected",
    "less": "less than expected",
    "more": "more than expected",
    "unclear": "cannot be told",
}


def command(
    zone: Annotated[str, typer.Argument(metavar="ZONE")],
    config: ConfigFile,
    lower_m: Annotated[
        float, typer.Option(metavar="M", help="By how much the head would be lowered.")
    ] = 10,
    test_night: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="A stored night's step test."),
    ] = None,
    step: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEAD:FLOW", help="A test's reading in m and m³/h; repeat it, the usual first."
        ),
    ] = None,
    night_use_m3h: Annotated[
        float | None, typer.Option(metavar="FLOW", help="Night use, in place of a calibration.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit the leak exponent, say what a lower head would save, and check past changes."""
    from pydantic_core import to_json

    from nightflow.compute.current import open_results
    from nightflow.config import load_config
    from nightflow.outputs.pressure import Question, pressure_document

    asked = Question(lower_m, test_night.date() if test_night else None, step or (), night_use_m3h)
    with open_results(load_config(config)) as (database, catalog):
        found = pressure_document(database, catalog, zone, asked)
    if as_json:
        print(to_json(found, indent=2).decode())
    else:
        print("\n".join(map(printable_line, _lines(found))))


def _shown(figure: "Figure", unit: str = "") -> str:
    value = rounded(figure["value"], (figure["high"] - figure["low"]) / 2)
    low, high = rounded_interval(figure["low"], figure["high"])
    return f"{value:,.10g}{f' {unit}'.rstrip()} ({low:,.10g} to {high:,.10g})"


def _lines(found: "PressureDocument") -> Iterator[str]:
    on = f" of {found['exponent_date']}" if found["exponent_date"] else ""
    yield f"{found['zone']}: intervals are of 90%"
    yield f"Exponent: {_shown(found['exponent'])}, {_BASES[found['exponent_basis']]}{on}"
    if leak := found["leak_m3"]:
        head = f"a mean head of {found['head_m']:.1f} m"
        yield f"Leak: {_shown(leak, 'm³ a day')} at {head}, up to {found['date']}"
    if saving := found["saving_m3"]:
        yield f"{found['lower_m']:g} m less would save {_shown(saving, 'm³ a day')}"
        cost = found["yearly_saving_cost"]
        unit = f"{found['currency']} a year".strip()
        yield f"In money: {_shown(cost, unit) if cost else 'set tariff_per_m3'}"
    yield from found["notes"]
    for change in found["changes"]:
        before, after = change["head_before_m"], change["head_after_m"]
        moved = f"went from {before:.1f} to {after:.1f} m" if before and after else "changed"
        yield ""
        yield f"On {change['date']} the head {moved}. The saving: {_VERDICTS[change['verdict']]}"
        for title, figure, unit in (
            ("Expected", change["expected_m3"], "m³ a day"),
            ("Saved", change["saved_m3"], "m³ a day"),
            ("Exponent", change["exponent"], ""),
        ):
            if figure:
                yield f"  {title}: {_shown(figure, unit)}"
        if change["reason"]:
            yield f"  {change['reason']}"
