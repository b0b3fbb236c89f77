"""The sources: those built in, and those that installed packages add by an entry point."""

import inspect
from collections.abc import Collection
from importlib.metadata import entry_points
from typing import Any

from nightflow_drivers.folder.source import Folder
from nightflow_drivers.gpio.source import Gpio
from nightflow_drivers.modbus.source import Modbus
from nightflow_drivers.mqtt.source import Mqtt
from nightflow_drivers.opcua.source import Opcua
from nightflow_drivers.settings import Settings
from nightflow_drivers.source import Source

AnySource = Source[Any, Any]

_GROUP = "nightflow.sources"
_BUILT_IN: tuple[type[AnySource], ...] = (Modbus, Mqtt, Opcua, Gpio, Folder)


def find_sources(
    channel_keys: Collection[str], top_keys: Collection[str]
) -> tuple[list[type[AnySource]], list[str]]:
    """The usable sources, and what is wrong with each plug-in that was left out.

    A plug-in may not take one of the given keys. One that is broken does not stop a gateway
    that makes no use of it.
    """
    sources, faults = list(_BUILT_IN), []
    for entry in sorted(entry_points(group=_GROUP), key=lambda entry: entry.name):
        try:
            source = entry.load()
            _check_declaration(source)
            if source.key in {*channel_keys, *(other.key for other in sources)}:
                raise ValueError(f'the channel key "{source.key}" is taken')
            if source.table and source.table in {*top_keys, *(other.table for other in sources)}:
                raise ValueError(f"the table [{source.table}] is taken")
        except Exception as error:  # noqa: BLE001 - another package's import can raise anything
            package = f" of the package {entry.dist.name}" if entry.dist else ""
            faults.append(
                f'the source "{entry.name}"{package} ({entry.value}) cannot be used: '
                f"{type(error).__name__}: {error}"
            )
        else:
            sources.append(source)
    return sources, faults


def _check_declaration(source: Any) -> None:
    if not _is_subclass(source, Source):
        raise TypeError("it is not a subclass of nightflow_drivers.Source")
    if inspect.isabstract(source):
        raise TypeError(f"it lacks {' and '.join(sorted(source.__abstractmethods__))}")
    for name in (getattr(source, "key", ""), source.table):
        if name is not None and not (name.isidentifier() and name[0] != "_"):
            raise TypeError('key and table should be words such as "gauge"')
    models = [model for model in (source.channel_model, source.link_model) if model]
    if not models or not all(_is_subclass(model, Settings) for model in models):
        raise TypeError("channel_model, link_model or both should be subclasses of Settings")
    if bool(source.table) != bool(source.link_model):
        raise TypeError("table and link_model go together")
    if len(models) == 2 and source.link_key not in source.channel_model.model_fields:
        raise TypeError("link_key should name a field of channel_model")


def _is_subclass(thing: object, base: type) -> bool:
    return isinstance(thing, type) and issubclass(thing, base)
