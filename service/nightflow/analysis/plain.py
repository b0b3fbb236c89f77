"""The results as a short text for an engineer."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from nightflow.analysis.figures import Measure, ZoneFigures
from nightflow.analysis.terminal import Field, number, paragraph, table
from nightflow.analysis.zones import LoadedZone
from nightflow.method.priorities import LossSplit, day_loss_m3
from nightflow.method.types import Day

_RECENT_DAYS = 14
_RECENT_EVENTS = 10
_UNWATCHED = "No events. The first weeks were not fully watched: see the findings."
_LISTED_REPAIRS = 5
_EVENTS = {"leak_rise": "leak rose", "leak_drop": "leak fell", "burst": "burst"}
_STATUSES = {
    "ok": "",
    "below_reference": "below reference",
    "not_applicable": "not applicable",
    "insufficient_data": "too little data",
}
_PER: dict[Measure, tuple[str, str]] = {
    "l_per_person": ("Person", "L/d"),
    "l_per_connection": ("Conn.", "L/d"),
    "m3_per_km": ("Km", "m³/d"),
}


def plain_text(
    zones: Sequence[ZoneFigures], width: int, rank_by: Measure = "loss_m3", currency: str = ""
) -> str:
    ranked = sorted(zones, key=lambda zone: zone.rank or len(zones) + 1)
    sections = [_ranking(ranked, width, rank_by, currency)]
    if len(zones) == 1:
        sections.append(_recent_days(zones[0].analysed.days, width))
    for zone in ranked:
        if zone.split and zone.latest:
            sections.append(_split(zone.analysed.zone.name, zone.latest, zone.split, width))
    sections += [_comparison(zone, width) for zone in ranked if zone.comparison]
    sections += [part(ranked, width) for part in (_events, _findings, _repairs, _warnings)]
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in sections)))


def _marked(day: Day, value: float | None) -> str:
    return number(value) + ("" if value is None else " " if day["calibrated"] else "*")


def _interval(day: Day) -> str:
    low, high = day["best_low_m3"], day["best_high_m3"]
    return "-" if low is None else f"{number(low)}-{number(high)}"


def _share(day: Day) -> str:
    loss_m3, supplied_m3 = day_loss_m3(day), day["supplied_m3"]
    return number(100 * loss_m3 / supplied_m3 if loss_m3 is not None and supplied_m3 else None, 0)


def _ranking(
    zones: Sequence[ZoneFigures], width: int, rank_by: Measure, currency: str
) -> Iterator[str]:
    def latest(cell: Callable[[Day], str]) -> list[str]:
        return [cell(zone.latest) if zone.latest else "-" for zone in zones]

    def loss(measure: Measure, title: str, unit: str, drop_order: int) -> Field:
        cells = [number(zone.loss[measure] if zone.loss else None) for zone in zones]
        return Field(title, unit, cells, drop_order=0 if measure == rank_by else drop_order)

    dates = [day["date"] for zone in zones for day in zone.analysed.days]
    yield from paragraph(
        f"{min(dates)} to {max(dates)}. Leak on the last day with an estimate:", width
    )
    yield ""
    yield from table(
        [
            Field("Zone", "", [zone.analysed.zone.name for zone in zones], text=True),
            Field("Day", "", latest(lambda day: day["date"]), drop_order=2),
            Field("Supplied", "m³/d", latest(lambda day: number(day["supplied_m3"])), drop_order=6),
            Field("K", "", latest(lambda day: number(day["k_night"], 2)), drop_order=5),
            Field("Leak ", "m³/d ", latest(lambda day: _marked(day, day_loss_m3(day)))),
            Field("", "%", latest(_share), drop_order=1),
            Field("90% range", "m³/d", latest(_interval), drop_order=3),
            loss("cost", "Cost", f"{currency}/d" if currency else "a day", 4),
            *(loss(measure, f"/{title}", unit, 7) for measure, (title, unit) in _PER.items()),
        ],
        width,
    )
    if any(zone.latest and not zone.latest["calibrated"] for zone in zones):
        yield ""
        yield from paragraph(
            "* Uncalibrated: lawful night use may pass for a leak, so the size may be far out. "
            "Events need no calibration. See --bills and nightflow calibrate.",
            width,
        )


def _recent_days(all_days: list[Day], width: int) -> Iterator[str]:
    days = all_days[-_RECENT_DAYS:]
    yield from table(
        [
            Field("Day", "", [day["date"] for day in days], text=True),
            Field("Supplied", "m³", [number(day["supplied_m3"]) for day in days], drop_order=4),
            Field("K", "", [number(day["k_night"], 2) for day in days]),
            Field("Formula", "m³", [number(day["leak_m3"]) for day in days]),
            Field("", "%", [number(day["leak_percent"], 0) for day in days], drop_order=3),
            Field(
                "Best ", "m³ ", [_marked(day, day["best_leak_m3"]) for day in days], drop_order=1
            ),
            Field("90% range", "m³", list(map(_interval, days)), drop_order=5),
            Field("", "", [_STATUSES[day["status"]] for day in days], text=True, drop_order=2),
        ],
        width,
    )


def _split(name: str, day: Day, split: LossSplit, width: int) -> Iterator[str]:
    yield from paragraph(
        f"{name} on {day['date']}: {number(split['street_m3'])} m³ lost in the street network, "
        f"{number(split['buildings_m3'])} m³ in the metered buildings, which take "
        f"{number(split['metered_percent'], 0)}% of the supply:",
        width,
    )
    buildings = split["buildings"]
    yield from table(
        [
            Field("Building", "", [building["zone"] for building in buildings], text=True),
            Field("Leak", "m³/d", [number(building["loss_m3"]) for building in buildings]),
            Field("/Person", "L/d", [number(b["l_per_person"]) for b in buildings], drop_order=1),
        ],
        width,
    )


def _comparison(zone: ZoneFigures, width: int) -> Iterator[str]:
    methods = zone.comparison or []
    lacks = [", ".join(method["missing"]) for method in methods]
    yield from paragraph(f"{zone.analysed.zone.name}: mean leak by each method", width)
    yield from table(
        [
            Field("No.", "", [method["method"] for method in methods]),
            Field("Method", "", [method["name"] for method in methods], text=True),
            Field("Leak", "m³/d", [number(method["leak_m3"]) for method in methods]),
            Field("Days", "", [str(method["days"] or "-") for method in methods], drop_order=1),
        ],
        width,
    )
    for lack in dict.fromkeys(filter(None, lacks)):
        numbers = [m["method"] for m, own in zip(methods, lacks, strict=True) if own == lack]
        yield from paragraph(f"No. {', '.join(numbers)}: needs {lack}", width, "  ")


def _moment(time_s: float, zone: LoadedZone) -> str:
    return datetime.fromtimestamp(time_s, zone.timezone).strftime("%Y-%m-%d %H:%M")


def _events(zones: Sequence[ZoneFigures], width: int) -> Iterator[str]:
    found = [(event, zone.analysed.zone) for zone in zones for event in zone.analysed.events]
    found.sort(key=lambda pair: (pair[0].raised_at_s, pair[1].name))
    if not found:
        learning = any(f.kind == "learning" for zone in zones for f in zone.analysed.findings)
        yield from paragraph(_UNWATCHED if learning else "No events.", width)
        return
    last = found[-_RECENT_EVENTS:]
    more = f" (the last {len(last)} of {len(found)}; --json has all)" * (len(found) > len(last))
    yield from paragraph(f"Events{more}:", width)
    yield from table(
        [
            Field("Raised", "", [_moment(event.raised_at_s, zone) for event, zone in last]),
            *[Field("Zone", "", [zone.name for _, zone in last], text=True)] * (len(zones) > 1),
            Field("Event", "", [_EVENTS[event.kind] for event, _ in last], text=True),
            Field("Size", "m³/h", [number(event.size_m3h) for event, _ in last], drop_order=1),
            Field("Since", "", [_moment(e.started_at_s, zone) for e, zone in last], drop_order=2),
        ],
        width,
    )


def _findings(zones: Sequence[ZoneFigures], width: int) -> Iterator[str]:
    """Those that last come last. What zones share, as they do `learning`, is said once."""
    zones_of: dict[tuple[bool, str, str], list[str]] = {}
    for zone in zones:
        own = zone.analysed.zone
        for finding in zone.analysed.findings:
            since, end_s = _moment(finding.started_at_s, own), finding.ended_at_s
            period = f"since {since}" if end_s is None else f"{since} to {_moment(end_s, own)}"
            said = f"{finding.kind.replace('_', ' ')}, {period}. {finding.evidence}"
            zones_of.setdefault((end_s is None, since, said), []).append(own.name)
    last = sorted(zones_of)[-_RECENT_EVENTS:]
    if last:
        more = f" (the last {len(last)} of {len(zones_of)}; --json has all)"
        yield from paragraph(f"Findings{more * (len(zones_of) > len(last))}:", width)
    for key in last:
        yield from paragraph(f"{_some(zones_of[key])}: {key[2]}", width, "  ")


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _repairs(zones: Sequence[ZoneFigures], width: int) -> Iterator[str]:
    channels = {
        channel: (repairs, zone.analysed.zone)
        for zone in zones
        for channel, repairs in zone.analysed.zone.repairs.items()
        if repairs
    }
    if channels:
        yield "Repairs to the readings:"
    listed = sum(len(repairs) for repairs, _ in channels.values()) <= _LISTED_REPAIRS
    for channel, (repairs, zone) in channels.items():
        lines = [f"{channel}, {_moment(r.start_s, zone)}, {r.kind}: {r.detail}" for r in repairs]
        if not listed:
            counts = Counter(repair.kind for repair in repairs).most_common()
            lines = [f"{channel}: " + ", ".join(f"{kind} × {count}" for kind, count in counts)]
        for line in lines:
            yield from paragraph(line, width, "  ")


def _warnings(zones: Sequence[ZoneFigures], width: int) -> Iterator[str]:
    zones_of: dict[str, list[str]] = {}
    for zone in zones:
        days = zone.analysed.days
        texts = list(zone.latest["warnings"]) if zone.latest else []
        lacking = [day for day in days if day["leak_m3"] is None]
        if days and len(lacking) > len(days) / 4:
            reason = Counter(day["reason"] for day in lacking).most_common(1)[0][0]
            texts.append(f"No estimate on {len(lacking)} of {len(days)} days. Most often: {reason}")
        for text in texts:
            zones_of.setdefault(text, []).append(zone.analysed.zone.name)
    if zones_of:
        yield "Warnings:"
    for text, names in zones_of.items():
        yield from paragraph(f"{_some(names)}: {text}", width, "  ")
