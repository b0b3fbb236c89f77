"""OPC UA as a source: each server is a link."""

from collections.abc import Mapping
from importlib.util import find_spec

from nightflow_drivers import Driver, DriverContext, InputError, Probe, Source
from nightflow_drivers.opcua.settings import OpcuaServer, OpcuaSource


class Opcua(Source[OpcuaServer, OpcuaSource]):
    """Subscribe to the channel on an OPC UA server."""

    key, channel_model = "opcua", OpcuaSource
    table, link_model, link_key = "opcua_servers", OpcuaServer, "server"
    table_description = "PLCs and SCADA servers that are read over OPC UA."

    @classmethod
    def channel_defaults(cls, settings: OpcuaSource, kind: str) -> Mapping[str, object]:
        if kind == "volume":
            raise ValueError("OPC UA does not send a volume that repeats: read a counter or a flow")
        return {}

    def reports_by_exception(self, channel: str) -> bool:
        return True

    def check(self) -> None:
        if not find_spec("asyncua"):
            raise InputError("OPC UA needs an extra: pip install 'nightflow[opcua]'")
        if self.settings.cert_file and self.settings.key_file:
            from nightflow_drivers.opcua.certificates import load_identity

            load_identity(self.settings.cert_file, self.settings.key_file)

    def build(self, context: DriverContext) -> Driver:
        from nightflow_drivers.opcua.driver import OpcuaDriver

        return OpcuaDriver(self.link, self.settings, self._nodes(), context)

    def probe(self, wait_s: float) -> dict[str, Probe]:
        self.check()
        from nightflow_drivers.opcua.probe import probe

        return probe(self.name, self.settings, self._nodes())

    def _nodes(self) -> dict[str, str]:
        return {name: channel.settings.node for name, channel in self.channels.items()}
