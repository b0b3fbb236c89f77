"""Which parts a reload leaves running: those that others connect to, and that it does not touch."""

from nightflow.config import Config
from nightflow.outputs import scada
from nightflow.status.health import Health


def bases(config: Config) -> dict[str, object]:
    """All that each driver and SCADA output is built from, by the part's name."""
    drivers = {
        link: (
            source.settings,
            source.folder,
            source.channels,
            [config.channels[name] for name in source.channels],
        )
        for link, source in config.sources.items()
    }
    return {**drivers, **scada.bases(config)}


def unchanged(old: dict[str, object], new: dict[str, object], health: Health) -> set[str]:
    """A part that is failing is left out: a reload is also how it is told to try again."""
    failing = {name for name, link in dict(health.links).items() if link.error}
    return {
        name
        for name, basis in old.items()
        if new.get(name) == basis and name not in failing and not health.problems.of(name)
    }
