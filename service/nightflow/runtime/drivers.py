"""The drivers that a configuration asks for."""

import threading
from functools import partial
from pathlib import Path

from nightflow.config import Config
from nightflow.ingest.folder import FolderWatcher, forget_removed
from nightflow.ingest.intake import Intake
from nightflow.parts import Part
from nightflow.store.locks import client_id, make_data_dir
from nightflow_drivers import Clock, Driver, DriverContext, InputError
from nightflow_drivers.folder.source import Folder


def check(config: Config) -> None:
    """Raise `InputError` for what would stop a driver, without connecting."""
    for link, source in config.sources.items():
        try:
            source.check()
            if isinstance(source, Folder):
                source.check_apart_from(config.data_dir, config.drivers_dir)
        except InputError as error:
            raise InputError(f"{link}: {error}") from None


def build(config: Config, clock: Clock, intake: Intake) -> dict[str, Part]:
    def state_dir() -> Path:
        make_data_dir(config.drivers_dir)
        return config.drivers_dir

    def run(link: str, driver: Driver, stop: threading.Event) -> None:
        try:
            driver.run(intake, stop)
        finally:
            intake.end_holds(config.sources[link].channels)

    drivers = {
        link: source.build(DriverContext(clock, client_id(config.data_dir, link), state_dir))
        for link, source in config.sources.items()
        if source.channels and not isinstance(source, Folder)
    }
    parts: dict[str, Part] = {link: partial(run, link, driver) for link, driver in drivers.items()}
    forget_removed(config, intake.health)
    for link, source in config.sources.items():
        if isinstance(source, Folder):
            parts[link] = FolderWatcher(config, source, intake, clock, state_dir()).run
    return parts
