"""The configuration in force in a running service."""

from nightflow.compute.catalog import Catalog
from nightflow.config import Config
from nightflow.store import channels
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable


class ActiveConfig:
    """A reload replaces `config`. The catalog follows, and is new after each reconnection too."""

    def __init__(self, config: Config, database: Database) -> None:
        self.config, self._database = config, database
        self._catalog: Catalog | None = None

    @property
    def catalog(self) -> Catalog:
        """The ids of what is configured. Raises `Unavailable` until the database has answered."""
        if (catalog := self.known_catalog()) is None:
            raise Unavailable(self._database.error or "the service is starting")
        return catalog

    def known_catalog(self) -> Catalog | None:
        catalog = self._catalog
        return catalog if catalog and catalog.config is self.config else None

    def connect(self) -> bool:
        """Get the database ready for this configuration. False if it already was."""
        database = self._database
        if database.error:
            self._catalog = None
            database.open()
        if self.known_catalog():
            return False
        catalog = Catalog.of(self.config, database)
        catalog.mark_changed(database)
        with database.connect() as connection:
            channels.rebuild_states(connection)
        self._catalog = catalog
        return True
