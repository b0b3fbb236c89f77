"""The tags that Modbus, OPC UA, Sparkplug and the metrics serve.

HMIs are wired to these names, offsets, codes and bits: add to them, and never change them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from nightflow.alarms.types import ANNUNCIATED, Alarm, Kind
from nightflow.method.types import FindingKind
from nightflow.outputs.documents import age_s
from nightflow.status.snapshot import Live, Quality, ZoneSnapshot
from nightflow_drivers import Clock

Type = Literal["float", "uint16", "uint32", "uint64", "text", "bool"]
Value = float | int | str | None

# The same in OPC UA and in Sparkplug.
TYPE_NAMES: dict[Type, str] = {
    "float": "Double",
    "uint16": "UInt16",
    "uint32": "UInt32",
    "uint64": "UInt64",
    "text": "String",
    "bool": "Boolean",
}
# Zero is "unknown", which is what an HMI holds before its first poll.
QUALITY_CODES: dict[Quality, int] = {"unknown": 0, "good": 1, "stale": 2}
STATUS_CODES = {"ok": 1, "below_reference": 2, "not_applicable": 3, "insufficient_data": 4}
ALARM_BITS: dict[Kind, int] = {
    "leak_threshold": 0,
    "leak_rise": 1,
    "burst": 2,
    "pressure_high": 3,
    "pressure_low": 4,
    "channel_silent": 5,
    "channel_fault": 6,
    "no_estimate": 7,
    "link_down": 8,
    "spool_filling": 9,
    "disk_filling": 10,
    "readings_dropped": 11,
    "meter_fault": 12,
    "pressure_fault": 13,
    "clock_shift": 14,
    "service_fault": 15,
}
FINDING_BITS: dict[FindingKind, int] = {
    "meter_frozen": 0,
    "no_flow": 1,
    "reverse_flow": 2,
    "pressure_fault": 3,
    "pressure_change": 4,
    "clock_shift": 5,
    "transfer": 6,
    "intermittent_supply": 7,
    "pump_cycling": 8,
    "learning": 9,
}
_LEVELS = {"warning": 1, "critical": 2}
_ESCAPES = {ord(sign): f"%{ord(sign):02X}" for sign in "%/+#;="}


class Sample(NamedTuple):
    value: Value
    quality: Quality = "good"
    time_s: float | None = None  # when it was true; None for what is true now


@dataclass(frozen=True)
class Tag:
    name: str
    offset: int | None  # in the zone's Modbus block
    type: Type
    unit: str
    description: str


@dataclass(frozen=True)
class ZoneTag(Tag):
    # An "age" moves with the clock; all others, only with the snapshot.
    group: Literal["day", "rolling", "night", "live", "age", "state"]
    read: Callable[[ZoneSnapshot, float], Sample]

    @property
    def only_fresh(self) -> bool:
        """Whether a stale value is withheld where it can carry no quality and no time."""
        return self.group in ("live", "night")


def path_name(zone: str) -> str:
    """A zone's name as one level of a topic or node id. No two names give the same."""
    return zone.translate(_ESCAPES)


def service_alarms(alarms: Iterable[Alarm]) -> int:
    """The bits of the active alarms that concern no zone."""
    return _bits(a for a in _shown(alarms) if a.active and not a.zone and not a.zones)


def _shown(alarms: Iterable[Alarm]) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm.state in ANNUNCIATED]


def _bits(alarms: Iterable[Alarm]) -> int:
    return sum({1 << ALARM_BITS[alarm.kind] for alarm in alarms})


def _most_severe(zone: ZoneSnapshot) -> Alarm | None:
    active = (alarm for alarm in _shown(zone.alarms) if alarm.active)
    return max(active, key=lambda a: (_LEVELS[a.severity], a.raised_at_s, a.id), default=None)


def _sample(value: Value, quality: Quality, time_s: float | None = None) -> Sample:
    if value is None or quality == "unknown":
        return Sample(None, "unknown", time_s)
    return Sample(value, quality, time_s)


def _day(key: str, offset: int, unit: str, description: str) -> ZoneTag:
    def read(zone: ZoneSnapshot, _: float) -> Sample:
        value = zone.day[key] if zone.day else None  # type: ignore[literal-required]
        return _sample(value, zone.quality, zone.day_end_s)

    return ZoneTag(key, offset, "float", unit, description, "day", read)


def _rolling(key: str, offset: int, unit: str, description: str) -> ZoneTag:
    def read(zone: ZoneSnapshot, _: float) -> Sample:
        value = zone.rolling[key] if zone.rolling else None  # type: ignore[literal-required]
        return _sample(value, zone.rolling_quality, zone.rolling_end_s)

    return ZoneTag(f"rolling_{key}", offset, "float", unit, description, "rolling", read)


def _night(key: str, name: str, offset: int | None, unit: str, description: str) -> ZoneTag:
    def read(zone: ZoneSnapshot, _: float) -> Sample:
        if (night := zone.last_night) is None:
            return Sample(None, "unknown")
        value = night["day"][key]  # type: ignore[literal-required]
        return _sample(value, zone.last_night_quality, night["end_s"])

    return ZoneTag(f"last_night_{name}", offset, "float", unit, description, "night", read)


def _live(name: str, offset: int, unit: str, description: str) -> ZoneTag:
    def read(zone: ZoneSnapshot, _: float) -> Sample:
        live: Live = getattr(zone, name)
        value = None if live.value is None else round(live.value, 4)
        return _sample(value, live.quality, live.time_s)

    return ZoneTag(name, offset, "float", unit, description, "live", read)


def _age(name: str, offset: int, of: str, description: str) -> ZoneTag:
    def read(zone: ZoneSnapshot, now_s: float) -> Sample:
        return _sample(age_s(getattr(zone, of), now_s), "good")

    return ZoneTag(name, offset, "float", "s", description, "age", read)


def _state(
    name: str, offset: int | None, kind: Type, description: str, of: Callable[[ZoneSnapshot], Value]
) -> ZoneTag:
    return ZoneTag(
        name, offset, kind, "", description, "state", lambda z, _: _sample(of(z), "good")
    )


def _date(zone: ZoneSnapshot) -> int | None:
    return int(zone.day["date"].replace("-", "")) if zone.day else None


def _status(zone: ZoneSnapshot) -> int:
    return STATUS_CODES.get(zone.day["status"] if zone.day else (zone.newest or ("", ""))[1], 0)


def _reason(zone: ZoneSnapshot) -> str:
    return zone.day["reason"] if zone.day else zone.newest[2] if zone.newest else ""


def _good_bits(zone: ZoneSnapshot) -> int:
    parts = (zone.day_quality, zone.rolling_quality, zone.flow_m3h.quality, zone.head_m.quality)
    return sum(1 << bit for bit, quality in enumerate(parts) if quality == "good")


def _calibrated(zone: ZoneSnapshot) -> int:
    return int(zone.day is not None and zone.day["calibrated"])


def _finding_bits(zone: ZoneSnapshot) -> int:
    return sum({1 << FINDING_BITS[it.kind] for it in zone.findings if it.ended_at_s is None})


def _recoverable(zone: ZoneSnapshot, _: float) -> Sample:
    return _sample(zone.recovery.recoverable_m3, zone.quality, zone.day_end_s)


def _is_provisional(zone: ZoneSnapshot) -> int:
    return int(zone.last_night is not None and zone.last_night["provisional"])


def _level(zone: ZoneSnapshot) -> int:
    return _LEVELS[alarm.severity] if (alarm := _most_severe(zone)) else 0


def _active(zone: ZoneSnapshot) -> int:
    return _bits(alarm for alarm in _shown(zone.alarms) if alarm.active)


def _unacknowledged(zone: ZoneSnapshot) -> int:
    return _bits(alarm for alarm in _shown(zone.alarms) if not alarm.acknowledged)


def _alarm_id(zone: ZoneSnapshot) -> int:
    return alarm.id if (alarm := _most_severe(zone)) else 0


def _alarm_text(zone: ZoneSnapshot) -> str:
    return alarm.message if (alarm := _most_severe(zone)) else ""


_STATUSES = ", ".join(f"{code} {status}" for status, code in STATUS_CODES.items())
ZONE_TAGS = (
    _day("k_night", 0, "", "Night coefficient of the day"),
    _day("leak_m3", 2, "m3", "Leak of the day by the plain formula"),
    _day("leak_percent", 4, "%", "That leak as a share of the supply"),
    _day("supplied_m3", 6, "m3", "Water supplied in the day"),
    _day("best_leak_m3", 8, "m3", "Best estimate of the leak of the day"),
    _day("best_low_m3", 10, "m3", "Low end of its 90% interval"),
    _day("best_high_m3", 12, "m3", "High end of its 90% interval"),
    _rolling("k_night", 14, "", "Night coefficient of the last 24 hours"),
    _rolling("leak_m3", 16, "m3", "Leak of the last 24 hours by the plain formula"),
    _live("flow_m3h", 18, "m3/h", "Present inflow less outflow"),
    _live("head_m", 20, "m", "Present pressure in metres of water"),
    _age("age_s", 22, "last_reading_s", "Age of the last reading of the slowest meter"),
    _age("day_age_s", 24, "day_end_s", "Time since the day ended"),
    _state("date", 26, "uint32", "The day as YYYYMMDD", _date),
    _state(
        "quality", 28, "uint16", "0 unknown, 1 good, 2 stale", lambda z: QUALITY_CODES[z.quality]
    ),
    _state("status", 29, "uint16", f"0 no day yet, {_STATUSES}", _status),
    _state(
        "good_bits", 30, "uint16", "Set while fresh: 0 day, 1 rolling, 2 flow, 3 head", _good_bits
    ),
    _state("alarm_level", 31, "uint16", "0 none, 1 warning, 2 critical", _level),
    _state("alarm_bits", 32, "uint16", "A bit for each kind of active alarm", _active),
    _state(
        "unacknowledged_bits", 33, "uint16", "The same for unacknowledged alarms", _unacknowledged
    ),
    _state("alarm_id", None, "uint64", "Id of the gravest active alarm, or 0", _alarm_id),
    _state("alarm_text", None, "text", "Message of that alarm", _alarm_text),
    _state("reason", None, "text", "The status in words", _reason),
    _state("calibrated", 36, "uint16", "1 if the day's estimate is calibrated", _calibrated),
    _state(
        "finding_bits", 37, "uint16", "A bit for each kind of finding that lasts", _finding_bits
    ),
    _night("night_flow_m3h", "flow_m3h", 38, "m3/h", "Mean flow of the last night that has ended"),
    _night("leak_m3", "leak_m3", None, "m3", "Leak by that night, by the plain formula"),
    _state(
        "last_night_provisional", None, "uint16", "1 until that night's day ends", _is_provisional
    ),
    ZoneTag("recoverable_m3", None, "float", "m3", "Leak above the target", "state", _recoverable),
)
HEARTBEAT = Tag("heartbeat", 34, "uint16", "", "Counts seconds while the service works")
SERVICE_ALARMS = Tag("service_alarm_bits", 35, "uint16", "", "Active alarms that concern no zone")
# What an HMI may write, where `acknowledge` is on. Their offsets are among the coils.
ACKNOWLEDGE = Tag("acknowledge", 16, "bool", "", "Acknowledges all of the zone's alarms")
ACKNOWLEDGE_SERVICE = Tag(
    "acknowledge_service", 17, "bool", "", "Acknowledges the alarms that concern no zone"
)
ACKNOWLEDGE_ID = Tag("acknowledge_id", None, "uint64", "", "Acknowledges the alarm with this id")
COILS = (
    *(
        Tag(f"acknowledge_{kind}", bit, "bool", "", f"Acknowledges the zone's {kind} alarms")
        for kind, bit in ALARM_BITS.items()
    ),
    ACKNOWLEDGE,
    ACKNOWLEDGE_SERVICE,
)
DEVICE_COMMANDS, NODE_COMMANDS = (ACKNOWLEDGE, ACKNOWLEDGE_ID), (ACKNOWLEDGE_SERVICE,)


class Heartbeat:
    """It counts only while the snapshots are refreshed, so a stuck service shows."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.beat()

    def beat(self) -> None:
        self.count = int(self._clock.monotonic_s()) % 2**16
