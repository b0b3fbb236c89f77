"""The SCADA outputs that a configuration asks for. Each is imported only if it is."""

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


def parts(context: OutputContext) -> dict[str, Part]:
    found: dict[str, Part] = {}
    # Only a trial: each part owns its socket, so one that is never run holds no port.
    with ExitStack() as trial:
        for key, module in _OUTPUTS.items():
            if settings := getattr(context.config.outputs, key):
                if hasattr(settings, "listen"):
                    trial.enter_context(bind(settings.listen, f"outputs.{key}.listen"))
                found[f"outputs.{key}"] = partial(import_module(module).serve, context, settings)
    return found
