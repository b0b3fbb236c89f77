"""A file of bills, as the calibration of the zones that are analysed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nightflow.analysis.bills import read_bills
from nightflow.analysis.results import AnalysedZone
from nightflow.analysis.zones import Loaded
from nightflow.config import Config
from nightflow.method.restated import unused_bills
from nightflow_drivers.files import FileOptions
from nightflow_drivers.files.options import listed, quoted
from nightflow_drivers.messages import at, message

_NO_BILLS = message("bills.zones_without", "There are no bills for {names}.")


def with_bills(
    loaded: Loaded, source: Path | bytes, name: str, options: FileOptions, config: Config | None
) -> Loaded:
    """Of the readings' `options`, the bills share only the date order and the skipping of rows."""
    names = list(config.zones) if config else [zone.name for zone in loaded.zones]
    own = FileOptions(date_order=options.date_order, skip_bad_rows=options.skip_bad_rows)
    bills, notes = read_bills(source, name, names, own).bills()
    if without := [zone.name for zone in loaded.zones if zone.name not in bills]:
        notes.append(_NO_BILLS.format(names=listed(without)))
    zones = [replace(zone, bills=bills.get(zone.name, ())) for zone in loaded.zones]
    return replace(loaded, zones=zones, notes=[*loaded.notes, *notes])


def bill_notes(analysed: Sequence[AnalysedZone]) -> list[str]:
    """Why each bill that calibrates nothing does not."""
    return [
        at(quoted(zone.name), refusal)
        for one in analysed
        if (zone := one.zone).bills
        for refusal in unused_bills(one.days, one.events, zone.settings, zone.timezone, zone.bills)
    ]
