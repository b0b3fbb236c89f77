"""The snapshots in Prometheus's format. What is unknown has no sample."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nightflow.outputs.documents import age_s
from nightflow.outputs.tags import ZONE_TAGS
from nightflow.status.cache import SnapshotCache

_Samples = Iterable[tuple[tuple[str, ...], float | str | None]]
_VERSION = version("nightflow")
# Prometheus spells units out, and takes "bits" for a size.
_ENDINGS = {"_s": "_seconds", "_m": "_meters", "_bits": "_flags"}
_ONLY_CONVENTIONAL = ("nightflow_zone_finding_bits",)  # no release has had the other name


def exposition(snapshots: SnapshotCache, is_ready: bool, now_s: float) -> bytes:
    registry = CollectorRegistry()
    registry.register(_SnapshotCollector(snapshots, is_ready, now_s))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _SnapshotCollector(Collector):
    def __init__(self, snapshots: SnapshotCache, is_ready: bool, now_s: float) -> None:
        self._snapshots, self._is_ready, self._now_s = snapshots, is_ready, now_s

    def collect(self) -> Iterator[Metric]:
        for family in self._families():
            if family.name not in _ONLY_CONVENTIONAL:
                yield family
            stem, _, unit = family.name.rpartition("_")
            if ending := _ENDINGS.get(f"_{unit}"):
                twin = Metric(stem + ending, family.documentation, family.type)
                twin.samples = [sample._replace(name=twin.name) for sample in family.samples]
                yield twin

    def _families(self) -> Iterator[Metric]:
        zones = self._snapshots.zones.values()
        for tag in (tag for tag in ZONE_TAGS if tag.type not in ("text", "uint64")):
            read = ((zone.zone, tag.read(zone, self._now_s)) for zone in zones)
            fresh = (
                ((name,), sample.value)
                for name, sample in read
                if not tag.only_fresh or sample.quality == "good"
            )
            yield _family(f"zone_{tag.name}", tag.description, ["zone"], fresh)
        alarms = {
            (a.kind, a.zone or "", a.subject, a.severity, a.state): a.active
            for a in self._snapshots.alarms
        }
        labels = ["kind", "zone", "subject", "severity", "state"]
        yield _family("alarm_active", "Each alarm that is not normal", labels, alarms.items())

        channels = self._snapshots.channels.values()
        ages = (((c.channel,), age_s(c.time_s, self._now_s)) for c in channels)
        yield _family("channel_age_s", "Age of the last reading", ["channel"], ages)
        errors = (((c.channel,), c.errors) for c in channels)
        yield _family("channel_errors_total", "Failed reads", ["channel"], errors)
        links = (
            ((name,), error is None) for name, (error, _) in self._snapshots.system.links.items()
        )
        yield _family("link_up", "Whether a bus, broker or output works", ["link"], links)

        system = self._snapshots.system
        yield _family("info", "The release", ["version"], [((_VERSION,), 1)])
        for name, description, value in (
            ("ready", "Whether start-up work is done", self._is_ready),
            ("database_up", "Whether the database answers", system.database_error is None),
            ("readings_stored_total", "Readings stored since the start", system.stored_readings),
            ("readings_dropped_total", "Readings ever lost", system.dropped_readings),
            ("spool_readings", "Readings that wait for the database", system.spool_readings),
            ("spool_percent", "How full the spool is", system.spool_percent),
            ("disk_percent", "How full the data folder's disk is", system.disk_percent),
            ("last_run_timestamp_seconds", "End of the last hour computed", system.last_run_s),
        ):
            yield _family(name, description, [], [((), value)])


def _family(name: str, description: str, labels: list[str], samples: _Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"nightflow_{name}", description, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, float(value))
    return family
