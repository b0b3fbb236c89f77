"""The SCADA outputs that a configuration asks for. Each is imported only if it is."""

from collections.abc import Collection
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from nightflow.config import Config
from nightflow.outputs.api.server import bind
from nightflow.outputs.context import OutputContext
from nightflow.parts import Part
from nightflow_drivers import InputError

# By its key under `[outputs]`: the module with `serve(context, settings, stop)`.
_OUTPUTS = {
    "modbus": "nightflow.outputs.modbus.server",
    "opcua": "nightflow.outputs.opcua.server",
    "mqtt": "nightflow.outputs.mqtt.state",
    "sparkplug": "nightflow.outputs.mqtt.sparkplug",
}


def check(config: Config) -> None:
    """Raise `InputError` for what would keep an output from starting, short of listening."""
    if settings := config.outputs.opcua:
        if find_spec("asyncua") is None:
            raise InputError('outputs.opcua: needs an extra: pip install "nightflow[opcua]"')
        from nightflow.outputs.opcua import certificates

        certificates.given(settings)
        certificates.trusted(settings)


def bases(config: Config) -> dict[str, object]:
    """All that each output reads of the configuration. While that stays, it keeps its clients."""
    outputs = config.outputs
    found: dict[str, object] = {
        "outputs.modbus": (outputs.modbus, config.modbus_blocks),
        "outputs.mqtt": config,  # a zone's document quotes its settings
    }
    if opcua := outputs.opcua:
        from nightflow.outputs.opcua import certificates

        zones = {name: (it.label, config.zone_timezone(name)) for name, it in config.zones.items()}
        identity = certificates.given(opcua)
        files = identity and identity.certificate, certificates.trusted(opcua)
        found["outputs.opcua"] = opcua, zones, files
    if node := outputs.sparkplug:
        found["outputs.sparkplug"] = node, config.brokers[node.broker], set(config.zones)
    return found


def parts(context: OutputContext, kept: Collection[str] = ()) -> dict[str, Part]:
    """Those that are `kept` run already."""
    found: dict[str, Part] = {}
    # Only a trial: each part owns its socket, so one that is never run holds no port.
    with ExitStack() as trial:
        for key, module in _OUTPUTS.items():
            if (settings := getattr(context.config.outputs, key)) and f"outputs.{key}" not in kept:
                if hasattr(settings, "listen"):
                    trial.enter_context(bind(settings.listen, f"outputs.{key}.listen"))
                found[f"outputs.{key}"] = partial(import_module(module).serve, context, settings)
    return found
