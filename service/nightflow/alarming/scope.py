"""What a configuration asks to be alarmed on."""

from functools import cached_property

from nightflow.alarms.instruments import FINDINGS
from nightflow.alarms.record import Key
from nightflow.alarms.settings import LEAK_FIGURES, Alarms
from nightflow.alarms.types import Kind
from nightflow.config import Config
from nightflow.config.notify import LINK_PREFIX

SPOOL, DISK, DROPPED = (
    Key("spool_filling", "spool"),
    Key("disk_filling", "disk"),
    Key("readings_dropped", "spool"),
)
_CHANNEL_KINDS = ("channel_silent", "channel_fault")
_NOTIFY_DELAY_S = 300.0


class Scope:
    def __init__(self, config: Config) -> None:
        self.config, self.links, self.devices = config, config.links, config.devices
        self.settings = {name: config.alarms.for_zone(z.alarms) for name, z in config.zones.items()}

    @cached_property
    def device_of(self) -> dict[str, str]:
        return {name: device for device, names in self.devices.items() for name in names}

    @cached_property
    def pressures(self) -> list[Key]:
        keys = (
            Key(kind, name)
            for name, zone in self.config.zones.items()
            if zone.pressure
            for kind in ("pressure_high", "pressure_low")
        )
        return [key for key in keys if self.watches(key)]

    def leak_figures(self, zone: str) -> list[str]:
        """Those that have a limit."""
        return [figure for figure in LEAK_FIGURES if getattr(self.settings[zone], figure).levels]

    def watches(self, key: Key) -> bool:
        config, (kind, subject) = self.config, key
        if kind in _CHANNEL_KINDS:
            return any(self._watches_channel(kind, name) for name in self._channels(key))
        if kind == "link_down":
            if subject.startswith(LINK_PREFIX):
                known = subject.removeprefix(LINK_PREFIX) in config.notify
            else:
                known = not config.is_unused_link(subject)
            return known and kind not in config.alarms.off
        if kind == "service_fault":
            table, _, name = subject.partition(".")
            is_gone = table in ("zones", "channels") and name not in getattr(config, table)
            return not is_gone and kind not in config.alarms.off
        if key in (SPOOL, DISK, DROPPED):
            return kind not in config.alarms.off
        if subject not in config.zones or kind in self.settings[subject].off:
            return False
        zone, settings = config.zones[subject], self.settings[subject]
        if kind in ("pressure_high", "pressure_low"):
            limit = settings.head_high_m if kind == "pressure_high" else settings.head_low_m
            return bool(limit.levels and zone.pressure and not zone.archive)
        if kind == "leak_threshold":
            return bool(self.leak_figures(subject))
        if kind == "no_estimate" or kind in FINDINGS:
            return not zone.archive and (kind != "pressure_fault" or bool(zone.pressure))
        return kind in ("leak_rise", "burst")

    def zones(self, key: Key) -> tuple[str | None, tuple[str, ...]]:
        """The zone that an alarm belongs to, if there is just one, and all that it concerns."""
        if key in (SPOOL, DISK, DROPPED):
            return None, ()
        if key.kind == "service_fault" and key.subject.startswith("zones."):
            return (name := key.subject.removeprefix("zones.")), (name,)
        if key.kind not in (*_CHANNEL_KINDS, "link_down", "service_fault"):
            return key.subject, (key.subject,)
        by_channel = self.config.channel_zones
        zones = tuple(dict.fromkeys(z for name in self._channels(key) for z in by_channel[name]))
        return zones[0] if len(zones) == 1 and key.kind != "link_down" else None, zones

    def settings_of(self, key: Key) -> Alarms:
        zone, _ = self.zones(key)
        return self.settings[zone] if zone else self.config.alarms

    def link_delay_s(self, link: str) -> float:
        least_s = _NOTIFY_DELAY_S if link.startswith(LINK_PREFIX) else 0.0
        return max(self.config.link_delay_s(link), least_s)

    def _channels(self, key: Key) -> list[str]:
        if key.kind == "link_down":
            return self.links.get(key.subject, [])
        if key.kind == "service_fault":
            table, _, name = key.subject.partition(".")
            return [name] if table == "channels" and name in self.config.channels else []
        if key.subject in self.config.channels:
            return [key.subject]
        return self.devices.get(key.subject, []) if key.kind == "channel_fault" else []

    def _watches_channel(self, kind: Kind, name: str) -> bool:
        if not (zones := self.config.channel_zones[name]):
            return kind not in self.config.alarms.off
        return any(
            not self.config.zones[zone].archive and kind not in self.settings[zone].off
            for zone in zones
        )
