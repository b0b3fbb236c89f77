"""The SCADA outputs that a configuration asks for. Each is imported only if it is."""

from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec

from nightflow.config import Config
from nightflow.outputs.api.server import bind
from nightflow.runtime.station import Part, Station
from nightflow_drivers import InputError


def check(config: Config) -> None:
    """Raise `InputError` for what would keep an output from starting, short of listening."""
    if settings := config.outputs.opcua:
        if find_spec("asyncua") is None:
            raise InputError('outputs.opcua: needs an extra: pip install "nightflow[opcua]"')
        from nightflow.outputs.opcua import certificates

        certificates.given(settings)
        certificates.trusted(settings)


def parts(station: Station) -> dict[str, Part]:
    outputs, found = station.config.outputs, dict[str, Part]()
    check(station.config)
    # Only a trial: each part owns its socket, so one that is never run holds no port.
    with ExitStack() as trial:
        for key, server in (("modbus", outputs.modbus), ("opcua", outputs.opcua)):
            if server:
                trial.enter_context(bind(server.listen, f"outputs.{key}.listen"))
    if outputs.modbus:
        from nightflow.outputs.modbus.server import serve as serve_modbus

        found["outputs.modbus"] = partial(serve_modbus, station, outputs.modbus)
    if outputs.opcua:
        from nightflow.outputs.opcua.server import serve as serve_opcua

        found["outputs.opcua"] = partial(serve_opcua, station, outputs.opcua)
    if outputs.mqtt:
        from nightflow.outputs.mqtt.state import StateTopics

        found["outputs.mqtt"] = StateTopics(station, outputs.mqtt).run
    if outputs.sparkplug:
        from nightflow.outputs.mqtt.sparkplug import EdgeNode

        found["outputs.sparkplug"] = EdgeNode(station, outputs.sparkplug).run
    return found
