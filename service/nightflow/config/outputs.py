"""Configuration of the SCADA outputs."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from nightflow.config.values import Address, Listen
from nightflow_drivers.settings import LocalPath, Secret, Settings

BLOCK_REGISTERS = 40
"""Of each zone. Users space their blocks by it, so it can never grow."""

Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
_Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def _network(value: object) -> _Network:
    try:
        return ipaddress.ip_network(str(value), strict=False)
    except ValueError:
        raise ValueError(f'"{value}" is not an address or network, such as "10.0.0.0/24"') from None


def _has_port(address: Address) -> Address:
    if not address.port:
        raise ValueError("needs a port other than 0, for clients to find it")
    return address


def _level(text: str) -> str:
    if not 0 < len(text) <= 200 or not text.isprintable() or set(text) & set("/+#"):
        raise ValueError("should be 1 to 200 printable characters, without /, + or #")
    return text


def _prefix(text: str) -> str:
    text = text.rstrip("/")
    if (
        not 0 < len(text) <= 200
        or not text.isprintable()
        or set(text) & set("+#")
        or text[0] == "$"
    ):
        raise ValueError('should be a topic such as "water/north", without +, # or a leading $')
    return text


_Listen = Annotated[Listen, AfterValidator(_has_port)]
_Level = Annotated[str, AfterValidator(_level)]


class ModbusOutput(Settings):
    """`[outputs.modbus]`."""

    listen: _Listen = Address("127.0.0.1", 5502)
    """Address and port. Port 502 needs `CAP_NET_BIND_SERVICE`."""
    unit_id: int = Field(1, ge=0, le=255)
    """The unit to answer as. Units 0 and 255 are answered too."""
    order: Order = "ABCD"
    """Byte order of 32-bit values, A the highest. 16-bit values are never swapped."""
    allow: tuple[Annotated[_Network, PlainValidator(_network)], ...] | None = None
    """Addresses or networks that may connect. Unset: anyone, and Modbus has no password."""
    max_connections: int = Field(128, ge=1, le=512)
    """Past it, the connection that has been quiet longest is closed."""
    acknowledge: bool = False
    """Lets an HMI acknowledge alarms by setting a coil. Off loopback it needs `allow`."""

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if self.acknowledge and self.allow is None and not self.listen.is_loopback:
            raise ValueError("acknowledge needs allow, since Modbus has no password")
        return self


class OpcuaOutput(Settings):
    """`[outputs.opcua]`."""

    listen: _Listen = Address("127.0.0.1", 4840)
    """Address and port."""
    username: str | None = Field(None, min_length=1)
    """Required off loopback. With it sessions are signed and encrypted; without, anonymous."""
    password: Secret | None = None
    """Goes with `username`."""
    cert_file: LocalPath | None = None
    """The server's certificate, PEM or DER, with a URI in subjectAltName. Unset: one is made."""
    key_file: LocalPath | None = None
    """The RSA key of `cert_file`, PEM or DER."""
    client_certs: tuple[LocalPath, ...] | None = None
    """The only certificates that clients may use, beside the password. Unset: any."""
    acknowledge: bool = False
    """Lets a client acknowledge alarms, by the method `Acknowledge`."""

    @model_validator(mode="after")
    def _is_secure(self) -> Self:
        if (self.username is None) != (not self.password):
            raise ValueError("username and password go together, and neither may be empty")
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file go together")
        if self.username is None and not self.listen.is_loopback:
            raise ValueError(f"{self.listen} is open to the network: set username and password")
        if self.username is None and (self.cert_file or self.client_certs is not None):
            raise ValueError("certificates are used only with username and password")
        return self


class Publishing(Settings):
    broker: str
    """A name in `[brokers]`, which holds the password and TLS settings."""
    interval_s: float = Field(10, ge=0, le=86400)
    """The least time between a zone's messages when only flow, head or ages changed."""


class MqttOutput(Publishing):
    """`[outputs.mqtt]`."""

    prefix: Annotated[str, AfterValidator(_prefix)] = "nightflow"
    """The start of the topics. Give each gateway its own."""


class SparkplugOutput(Publishing):
    """`[outputs.sparkplug]`."""

    group: _Level = "nightflow"
    """The group id."""
    node: _Level
    """The edge node id, unique in its group."""
    primary_host: _Level | None = None
    """A host application's id. The node is born only while that host is online."""
    acknowledge: bool = False
    """Lets whoever may publish commands on the broker acknowledge alarms."""


class Outputs(Settings):
    """`[outputs]`."""

    modbus: ModbusOutput | None = None
    """A Modbus TCP server, for the zones that have a `modbus_base`."""
    opcua: OpcuaOutput | None = None
    """An OPC UA server. Needs the `opcua` extra."""
    mqtt: MqttOutput | None = None
    """Publishes JSON to an MQTT broker."""
    sparkplug: SparkplugOutput | None = None
    """Publishes as a Sparkplug B edge node."""
