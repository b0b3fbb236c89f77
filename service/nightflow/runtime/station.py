"""What the parts of a running service share."""

import hashlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import database_of
from nightflow.config import Config
from nightflow.ingest.intake import Intake
from nightflow.status.cache import SnapshotCache
from nightflow.status.snapshot import ZoneSnapshot
from nightflow.store import channels
from nightflow.store.errors import Unavailable
from nightflow.store.locks import installation_id
from nightflow_drivers import Clock

_T = TypeVar("_T")

Part = Callable[[threading.Event], None]
"""A job that runs on a thread of its own until the event is set."""


class Station:
    def __init__(self, config: Config, clock: Clock) -> None:
        self.config = config
        self.clock = clock
        self.database = database_of(config)
        self.work_due = threading.Event()  # set it after queueing work
        self.board_due = threading.Event()
        self.intake = Intake(config, self.database, clock, self._stored)
        self.board = SnapshotCache(config, self.database, self.intake, clock)
        self.caught_up = False  # whether the work found at the start is done
        self._catalog: Catalog | None = None
        self._refreshing = threading.Lock()
        self._shared: dict[object, Any] = {}
        self._sharing = threading.RLock()

    @property
    def catalog(self) -> Catalog:
        """The ids of what is configured. Raises `Unavailable` until the database has answered."""
        if (catalog := self.current_catalog()) is None:
            raise Unavailable(self.database.error or "the service is starting")
        return catalog

    def current_catalog(self) -> Catalog | None:
        catalog = self._catalog
        return catalog if catalog and catalog.config is self.config else None

    @property
    def is_ready(self) -> bool:
        return self.caught_up and not self.database.error and self.current_catalog() is not None

    def snapshot(self, zone: str) -> ZoneSnapshot:
        if (snapshot := self.board.zones.get(zone)) is None:
            raise Unavailable("the configuration is being reloaded")
        return snapshot

    def shared(self, make: Callable[["Station"], _T]) -> _T:
        """The one object that `make` gives for this station. It outlasts reloads."""
        with self._sharing:
            if make not in self._shared:
                self._shared[make] = make(self)
            return cast(_T, self._shared[make])

    def client_id(self, purpose: str) -> str:
        """An MQTT client id that lasts as long as the data folder, and fits in 23 characters."""
        seed = f"{installation_id(self.config.data_dir)}/{purpose}"
        return "nightflow" + hashlib.sha256(seed.encode()).hexdigest()[:14]

    def connect(self) -> None:
        """Get the database ready for this configuration, if it is not."""
        if self.database.error:
            self._catalog = None
            self.database.open()
        if self.current_catalog() is None:
            catalog = Catalog.of(self.config, self.database)
            catalog.mark_changed(self.database)
            with self.database.connect() as connection:
                channels.rebuild_states(connection)
            self._catalog = catalog
            self.intake.hurry()
            self._stored()

    def adopt(self, config: Config) -> None:
        """Switch to another configuration, while no driver or output runs."""
        self.config = self.intake.config = config
        self.intake.spool.max_bytes = int(config.spool.max_mb * 2**20)
        self.intake.health.forget_faults()
        self.refresh_board()

    def refresh_board(self) -> None:
        with self._refreshing:
            self.board.refresh(self.config, self.current_catalog())

    def _stored(self) -> None:
        self.work_due.set()
        self.board_due.set()
