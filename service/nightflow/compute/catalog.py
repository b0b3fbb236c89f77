"""The configured channels and zones, by their ids in the database."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from pydantic import BaseModel

from nightflow.config import Config
from nightflow.method.settings import ZoneMethod
from nightflow.method.zone import STATE_VERSION
from nightflow.series.settings import ChannelSeries, ZoneSeries
from nightflow.store import channels, layouts, queue, zones
from nightflow.store.binary import IntArray
from nightflow.store.database import Database

# Raise it when a release changes how readings become hours: history is then recomputed.
_SERIES_VERSION = 2
# These scale or group the results on their way out, and change none that is stored.
_SHOWN_ONLY = {"tariff_per_m3", "mains_km", "parent", "search_cost"}


@dataclass(frozen=True, eq=False)
class Catalog:
    config: Config
    channel_ids: dict[str, int]
    zone_ids: dict[str, int]

    @classmethod
    def of(cls, config: Config, database: Database) -> "Catalog":
        return cls(
            config,
            dict(zip(config.channels, database.channel_ids(config.channels), strict=True)),
            dict(zip(config.zones, database.zone_ids(config.zones), strict=True)),
        )

    @cached_property
    def channel_names(self) -> dict[int, str]:
        return {number: name for name, number in self.channel_ids.items()}

    @cached_property
    def zone_names(self) -> dict[int, str]:
        return {number: name for name, number in self.zone_ids.items()}

    @cached_property
    def all_channels(self) -> IntArray:
        return IntArray(list(self.channel_names))

    @cached_property
    def all_zones(self) -> IntArray:
        return IntArray(list(self.zone_names))

    @cached_property
    def neighbour_ids(self) -> dict[int, list[int]]:
        ids, neighbours = self.zone_ids, self.config.neighbours
        return {ids[name]: [ids[n] for n in own] for name, own in neighbours.items() if own}

    @cached_property
    def channel_fingerprints(self) -> dict[int, str]:
        """A digest of all that a channel's hours depend on, beside its readings."""
        config = self.config
        return {
            number: digest(
                _SERIES_VERSION,
                _changed_keys(config.channels[name], set(ChannelSeries.model_fields)),
                config.channel_timezone(name).key,
                config.exchanges(name),
            )
            for name, number in self.channel_ids.items()
        }

    @cached_property
    def zone_fingerprints(self) -> dict[int, str]:
        """A digest of all that a zone's days depend on, beside hours and operators' records."""
        config = self.config
        keys = {*ZoneSeries.model_fields, *ZoneMethod.model_fields, "archive"} - _SHOWN_ONLY

        def described(name: str, keys: set[str]) -> tuple[object, ...]:
            settings = _changed_keys(config.zones[name], keys | {"exclude"})
            return settings, config.zone_timezone(name).key

        return {
            number: digest(
                STATE_VERSION,
                described(name, keys),
                [(n, described(n, set(ZoneSeries.model_fields))) for n in config.neighbours[name]],
            )
            for name, number in self.zone_ids.items()
        }

    def outdated(self, database: Database) -> list[str]:
        """The channels and zones that have results, computed with other settings."""
        with database.connect() as connection:
            rows = channels.load(connection, list(self.channel_names))
            known = zones.fingerprints(connection)
        return [
            f"channels.{self.channel_names[number]}"
            for number, wanted in self.channel_fingerprints.items()
            if rows[number].fingerprint not in (None, wanted)
        ] + [
            f"zones.{self.zone_names[number]}"
            for number, wanted in self.zone_fingerprints.items()
            if known[number] not in (None, wanted)
        ]

    def mark_changed(self, database: Database) -> bool:
        """Queue each channel and zone not yet computed with these settings; True if any."""
        with database.transaction() as connection:
            stored = channels.load(connection, list(self.channel_names))
            spans = [
                (number, 0.0, 0.0)
                for number, fingerprint in self.channel_fingerprints.items()
                if stored[number].fingerprint != fingerprint
            ]
            queue.mark_channels(connection, spans)
            layouts.adopt(
                connection,
                {
                    number: layouts.Layout.of(self.config.zones[name], self.channel_ids)
                    for name, number in self.zone_ids.items()
                },
            )
            known = zones.fingerprints(connection)
            changed = [n for n, wanted in self.zone_fingerprints.items() if known[n] != wanted]
            queue.mark_zones(connection, changed, [0.0] * len(changed))
        return bool(spans or changed)


def _changed_keys(settings: BaseModel, keys: set[str]) -> str:
    return settings.model_dump_json(include=keys, exclude_defaults=True)


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()
