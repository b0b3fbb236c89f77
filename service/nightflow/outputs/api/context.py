"""What the routes are given. A route asks for it with a parameter of type `Context`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from nightflow.alarming.manager import AlarmManager
from nightflow.compute.active import ActiveConfig
from nightflow.compute.catalog import Catalog
from nightflow.config import Config
from nightflow.outputs.setup.file import ConfigFile
from nightflow.status.cache import SnapshotCache
from nightflow.store.database import Database
from nightflow_drivers import Clock, Reading


@dataclass(frozen=True)
class ApiContext:
    active: ActiveConfig
    clock: Clock
    database: Database
    snapshots: SnapshotCache
    alarms: AlarmManager
    is_ready: Callable[[], bool]
    store_readings: Callable[[Sequence[Reading]], None]  # returns once they are durable
    wake_worker: Callable[[], None]  # call it after queueing work
    config_file: ConfigFile | None = None  # None where the page cannot edit it

    @property
    def config(self) -> Config:
        """The server outlasts a reload, so this may differ from one request to the next."""
        return self.active.config

    @property
    def catalog(self) -> Catalog:
        return self.active.catalog


async def _context(request: Request) -> ApiContext:
    context: ApiContext = request.app.state.context
    return context


Context = Annotated[ApiContext, Depends(_context)]
