"""The tables of the configuration file. Each subject's own keys are declared beside its code."""

from datetime import UTC, date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    create_model,
    field_validator,
    model_validator,
)

from nightflow.alarms.settings import Alarms, ZoneAlarms
from nightflow.config.fleet import Centre, Forward, station_of
from nightflow.config.groups import Group, Members, Utility, members
from nightflow.config.notify import Target
from nightflow.config.outputs import Outputs
from nightflow.config.reports import Mail, Report
from nightflow.config.service import Database, Http, Spool
from nightflow.config.values import Moment, Name, Timezone, seconds
from nightflow.method.settings import ZoneMethod
from nightflow.series.holds import unconfirmed_s
from nightflow.series.settings import ChannelSeries, ZoneSeries
from nightflow.series.types import Exchange
from nightflow_drivers import SourceChannel
from nightflow_drivers.mqtt.settings import Broker
from nightflow_drivers.registry import AnySource, find_sources
from nightflow_drivers.settings import LocalPath, Settings

_MISSED_POLLS = 5
_LOST_POLLS = 2.5  # one lost frame must not be a link alarm
_LEAST_SILENCE_S = 15.0
_PUSHED_SILENCE_S = 3 * 3600.0  # an hourly sender may miss two turns


class MeterExchange(Settings):
    time: Moment
    """When the meter was replaced; without an offset, on the zone's clock."""
    old_final: float | None = None
    """The old meter's last raw count."""
    new_start: float | None = None
    """The new meter's first raw count."""


class Period(Settings):
    start: Moment = Field(alias="from")
    """The start; without an offset, on the zone's clock. A bare date is its midnight."""
    end: Moment = Field(alias="to")
    """The end. A bare date includes that whole day."""
    reason: str = ""
    """Why the period is left out, such as "flushing"."""

    @field_validator("end", mode="before")
    @classmethod
    def _date_is_included(cls, end: object) -> object:
        return end + timedelta(days=1) if type(end) is date and end < date.max else end

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start.replace(tzinfo=self.start.tzinfo or self.end.tzinfo or UTC) >= (
            self.end.replace(tzinfo=self.end.tzinfo or self.start.tzinfo or UTC)
        ):
            raise ValueError('"from" should be before "to"')
        return self


class _Channel(ChannelSeries):
    """`[channels.NAME]`, with the defaults of its source filled in."""

    column: str | None = None
    """Its header in files; by default the channel's name."""
    silent_after_s: float | None = Field(None, gt=0)
    """Age of a stale reading. Unset: 5 polls (15 s or more), or 3 h (twice `hold_s` or more)."""
    exchanges: tuple[MeterExchange, ...] = ()
    """A counter's meter replacements."""

    @property
    def source(self) -> type[AnySource] | None:
        """None for a channel that is fed by HTTP, files or a gateway."""
        return next((source for source in SOURCES if getattr(self, source.key, None)), None)

    @property
    def link_name(self) -> str:
        """The name of its link in its source's table, or ""."""
        if (source := self.source) and source.table:
            return str(getattr(getattr(self, source.key), source.link_key))
        return ""

    @model_validator(mode="wrap")
    @classmethod
    def _resolve(cls, keys: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        channel = validate(keys)
        if len(given := [s.key for s in SOURCES if getattr(channel, s.key, None)]) > 1:
            raise ValueError(f"choose one of {' and '.join(given)}")
        if channel.exchanges and channel.kind != "counter":
            raise ValueError("only a counter has exchanges")
        if (source := channel.source) and isinstance(keys, dict):
            table = getattr(channel, source.key)
            if defaults := source.channel_defaults(table, channel.kind):
                return validate({**defaults, **keys, source.key: table})
        return channel


class Zone(ZoneSeries, ZoneMethod):
    """`[zones.NAME]`."""

    timezone: Timezone | None = None
    """Unset: the top level's. Zones that share a channel must start their hours together."""
    label: str = ""
    """A description for the page and the API."""
    archive: bool = False
    """Past data only: the zone shows its last day, dated, and silence raises no alarm."""
    exclude: tuple[Period, ...] = ()
    """Periods to leave out of the estimates."""
    alarms: ZoneAlarms = ZoneAlarms()
    """This zone's own alarm settings. A key left out takes its value from `[alarms]`."""
    neighbours: tuple[str, ...] = ()
    """Zones that a boundary valve joins to this one. It is enough to say so on one side."""
    private_pipe_km: float = Field(0, ge=0)
    """The total length of service pipe from property lines to customers' meters, for the ILI."""
    mean_head_m: float | None = Field(None, gt=0, le=400)
    """The zone's mean head, where none is measured: for the ILI, and the saving by pressure."""
    modbus_base: int | None = Field(None, ge=0, le=65535)
    """The first of the zone's 40 registers in the Modbus output. Unset: it is not served."""


class _Config(Settings):
    timezone: Timezone
    """An IANA name, such as "Europe/Samara". Days and nights follow this clock."""
    data_dir: LocalPath = Field(Path("state"), validate_default=True)
    """Holds the spool, tokens, drivers' state and embedded database. One service a folder."""
    currency: str = ""
    """Shown beside costs."""
    database: Database = Database()
    """Where readings and results are stored."""
    spool: Spool = Spool()
    """The file in which readings wait while the database is unavailable."""
    http: Http = Http()
    """The HTTP API and the web page."""
    brokers: dict[Name, Broker] = {}
    """MQTT brokers."""
    channels: dict[Name, _Channel] = {}
    """Measured series: a meter, a pressure or a tank level each."""
    zones: dict[Name, Zone] = {}
    """Networks or buildings whose leak is estimated."""
    utility: Utility = Utility()
    """The name and the target of all the zones together."""
    groups: dict[Name, Group] = {}
    """Sets of zones with a report and a target of their own."""
    alarms: Alarms = Alarms()
    """Alarm settings for every zone, and for the gateway itself."""
    notify: dict[Name, Target] = {}
    """Where notices of alarms are sent."""
    mail: Mail | None = None
    """The mail server that reports are sent through."""
    reports: dict[Name, Report] = {}
    """Reports that are sent by e-mail each week or month."""
    outputs: Outputs = Outputs()
    """Protocols over which SCADA reads the results."""
    forward: Forward | None = None
    """Makes this gateway send its readings to a centre."""
    centre: Centre | None = None
    """Makes this service a centre, which receives gateways' readings."""

    _folder: Path = PrivateAttr(Path())

    def model_post_init(self, context: Any) -> None:
        self._folder = (context or {}).get("folder", Path())

    @cached_property
    def channel_zones(self) -> dict[str, list[str]]:
        """The zones that read each channel."""
        zones: dict[str, list[str]] = {name: [] for name in self.channels}
        for name, zone in self.zones.items():
            for channel in zone.channels:
                zones.setdefault(channel, []).append(name)
        return zones

    @cached_property
    def neighbours(self) -> dict[str, list[str]]:
        """Each zone's neighbours in order of name, whichever side declared them."""
        joined: dict[str, set[str]] = {name: set() for name in self.zones}
        for name, zone in self.zones.items():
            for other in joined.keys() & set(zone.neighbours):
                joined[name].add(other)
                joined[other].add(name)
        return {name: sorted(others) for name, others in joined.items()}

    @cached_property
    def sources(self) -> dict[str, AnySource]:
        """Each configured link with its channels, by the link's name."""
        members: dict[tuple[type[AnySource] | None, str], list[str]] = {}
        for name, channel in self.channels.items():
            members.setdefault((channel.source, channel.link_name), []).append(name)
        sources = []
        for source in SOURCES:
            links = getattr(self, source.table) if source.table else {"": None}
            for link, settings in links.items():
                names = members.get((source, link) if source.channel_model else (None, ""), [])
                channels = {name: self._source_channel(name, source.key) for name in names}
                if channels or source.table:
                    sources.append(source(link, settings, channels, self._folder))
        return {source.link: source for source in sources}

    def _source_channel(self, name: str, key: str) -> SourceChannel[Any]:
        c, timezone = self.channels[name], self.channel_timezone(name)
        table = getattr(c, key, None)
        return SourceChannel(
            table, c.kind, c.unit, c.scale, c.offset, c.stamps, c.column, timezone, c.on_change
        )

    @cached_property
    def channel_sources(self) -> dict[str, AnySource]:
        """The source of each channel that names one."""
        sources = self.sources.values()
        return {name: each for each in sources if each.channel_model for name in each.channels}

    @cached_property
    def links(self) -> dict[str, list[str]]:
        """The links that bring readings, each with the channels that depend on it."""
        links: dict[str, list[str]] = {
            link: [] for link, source in self.sources.items() if not source.channel_model
        }
        for name in self.channels:
            if link := self.link(name):
                links.setdefault(link, []).append(name)
        return links

    @cached_property
    def devices(self) -> dict[str, list[str]]:
        """The channels of each device that has several."""
        devices: dict[str, list[str]] = {}
        for name, source in self.channel_sources.items():
            if device := source.device_of(name):
                devices.setdefault(device, []).append(name)
        return {device: names for device, names in devices.items() if len(names) > 1}

    @property
    def modbus_blocks(self) -> list[tuple[int, str]]:
        """The first address and name of each zone that `[outputs.modbus]` serves, in order."""
        bases = ((zone.modbus_base, name) for name, zone in self.zones.items())
        return sorted((base, name) for base, name in bases if base is not None)

    @property
    def drivers_dir(self) -> Path:
        return self.data_dir / "drivers"

    @property
    def tokens_path(self) -> Path:
        return self.http.tokens_file or self.data_dir / "tokens.json"

    def members(self, group: str | None = None) -> Members:
        """The zones of a group, or of the whole utility."""
        return members(self.zones, self.utility if group is None else self.groups[group], group)

    def zone_timezone(self, name: str) -> ZoneInfo:
        return self.zones[name].timezone or self.timezone

    def channel_timezone(self, name: str) -> ZoneInfo:
        zones = self.channel_zones[name]
        return self.zone_timezone(zones[0]) if zones else self.timezone

    def excluded_s(self, zone: str) -> list[tuple[float, float]]:
        timezone = self.zone_timezone(zone)
        periods = self.zones[zone].exclude
        return [(seconds(p.start, timezone), seconds(p.end, timezone)) for p in periods]

    def exchanges(self, channel: str) -> list[Exchange]:
        timezone = self.channel_timezone(channel)
        return [
            Exchange(seconds(e.time, timezone), e.old_final, e.new_start)
            for e in self.channels[channel].exchanges
        ]

    def link(self, channel: str) -> str | None:
        """The link that a channel's readings come by, as its driver names it."""
        if source := self.channel_sources.get(channel):
            return source.link_of(channel)
        station = station_of(channel) if self.centre else None
        return f"stations.{station}" if station else None

    def silent_after_s(self, channel: str) -> float:
        """The age at which a channel's last reading is stale."""
        settings = self.channels[channel]
        if settings.silent_after_s:
            return settings.silent_after_s
        if (source := self.channel_sources.get(channel)) and source.poll_s:
            return max(_MISSED_POLLS * source.poll_s, _LEAST_SILENCE_S)
        held_s = unconfirmed_s(settings) if settings.on_change and not source else 0
        return max(_PUSHED_SILENCE_S, 2 * settings.hold_s, held_s)

    def is_unused_link(self, link: str) -> bool:
        """Whether this is the name of a source's link, and no reading comes by it."""
        return link not in self.links and link.partition(".")[0] in _LINK_PREFIXES

    def link_delay_s(self, link: str) -> float:
        """How long a link must fail to raise an alarm."""
        names = self.links.get(link)
        source = self.channel_sources.get(names[0]) if names else self.sources.get(link)
        poll_s = source.poll_s if source else None
        return max(self.alarms.link_delay_s, _LOST_POLLS * (poll_s or 0))


def _with_sources(name: str, base: type[Settings], fields: dict[str, Any]) -> Any:
    return create_model(name, __base__=base, __doc__=base.__doc__, __module__=__name__, **fields)


SOURCES, PLUGIN_FAULTS = find_sources(
    {*_Channel.model_fields, *dir(_Channel)}, {*_Config.model_fields, *dir(_Config)}
)
_LINK_PREFIXES = {source.table or source.key for source in SOURCES}

# The public models have a key for each source as well, which the service never reads by name.
if TYPE_CHECKING:
    Channel = _Channel
    Config = _Config
else:
    Channel = _with_sources(
        "Channel",
        _Channel,
        {
            s.key: (s.channel_model | None, Field(None, description=s.__doc__))
            for s in SOURCES
            if s.channel_model
        },
    )
    Config = _with_sources(
        "Config",
        _Config,
        {"channels": (dict[Name, Channel], {})}
        | {
            s.table: (dict[Name, s.link_model], Field({}, description=s.table_description))
            for s in SOURCES
            if s.table and s.table not in _Config.model_fields
        },
    )
