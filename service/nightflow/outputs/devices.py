"""The state of the channels, as the API and `nightflow status` show it."""

from collections.abc import Sequence
from contextlib import suppress

from typing_extensions import TypedDict

from nightflow.compute.catalog import Catalog
from nightflow.config import Config
from nightflow.outputs.documents import age_s, iso
from nightflow.series.calendar import DAY_S
from nightflow.status.snapshot import ChannelSnapshot, Quality
from nightflow.store import hours
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers.messages import Code, code_of


class ChannelDocument(TypedDict):
    channel: str
    kind: str
    unit: str
    link: str | None
    zones: list[str]
    timezone: str
    raw: float | None
    value: float | None
    time: str | None
    age_s: float | None
    quality: Quality
    error: str | None
    error_code: Code | None
    error_since: str | None
    errors: int
    repairs_30d: int | None


def channel_documents(
    config: Config,
    snapshots: Sequence[ChannelSnapshot],
    database: Database,
    catalog: Catalog | None,
    now_s: float,
) -> list[ChannelDocument]:
    snapshots = [snapshot for snapshot in snapshots if snapshot.channel in config.channels]
    repairs: dict[str, int] = {}
    if catalog and catalog.config is config:
        ids = {snapshot.channel: catalog.channel_ids[snapshot.channel] for snapshot in snapshots}
        with suppress(Unavailable), database.connect() as connection:
            counts = hours.repair_counts(connection, list(ids.values()), now_s - 30 * DAY_S)
            repairs = {name: counts.get(number, 0) for name, number in ids.items()}
    documents = []
    for snapshot in snapshots:
        name = snapshot.channel
        timezone = config.channel_timezone(name)
        documents.append(
            ChannelDocument(
                channel=name,
                kind=config.channels[name].kind,
                unit=config.channels[name].unit,
                link=snapshot.link,
                zones=config.channel_zones[name],
                timezone=timezone.key,
                raw=snapshot.raw,
                value=snapshot.value,
                time=iso(snapshot.time_s, timezone),
                age_s=age_s(snapshot.time_s, now_s),
                quality=snapshot.quality,
                error=snapshot.error,
                error_code=code_of(snapshot.error),
                error_since=iso(snapshot.error_since_s, timezone),
                errors=snapshot.errors,
                repairs_30d=repairs.get(name),
            )
        )
    return documents
