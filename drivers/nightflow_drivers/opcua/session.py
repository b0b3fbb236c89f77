"""A session with a server, through asyncua. It reads, browses and subscribes, and never writes.

Timeouts belong to the wire, so they go by real time and not by the injected clock.
"""

import base64
import hashlib
import logging
import math
import os
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from nightflow_drivers.messages import message
from nightflow_drivers.opcua.certificates import load_identity
from nightflow_drivers.opcua.settings import NODE_ID, OpcuaServer

_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_POLICIES = (  # by preference; the deprecated ones are left out
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_SESSION_MS = 60_000  # a PLC has few sessions, and keeps a lost one for this long
_HISTORY_PAGE = 1000
_EARLIEST_S = 946_684_800.0  # the year 2000; a stamp before it is of a clock that was never set
_FAILED = message("opcua.failed", "cannot read {name}: {part}")
_UNTRUSTED = message(
    "opcua.untrusted",
    "the server's certificate is not the trusted one. If its SHA-256 fingerprint should be "
    "{name}, set server_sha256 to that",
)
_NO_ENDPOINT = message(
    "opcua.no_endpoint", 'the server does not offer security = "{name}"; it offers {names}'
)
_NO_LOGIN = message("opcua.no_login", "the server refuses the user or the password ({name})")
_NOT_TRUSTING = message(
    "opcua.not_trusting", "the server refuses the gateway's certificate ({name}); trust it there"
)
_QUALITY = message("opcua.quality", "the server gives its quality as {name}")
_NO_NODE = message("opcua.no_node", "the server has no such variable ({name})")
_NOT_A_NUMBER = message("opcua.not_a_number", "its value is not a number: {name}")

# asyncua logs every failed attempt. The driver reports faults itself.
for _name in ("asyncua.client", "asyncua.crypto.uacrypto"):
    logging.getLogger(_name).setLevel(logging.CRITICAL)


class LinkDown(Exception):
    """The server cannot be read. The one argument says why."""


class Sample(NamedTuple):
    time_s: float | None  # by the source's clock
    value: float  # NaN if there is a fault
    fault: str | None = None


def sample_of(data: ua.DataValue) -> Sample:
    """Only good quality is a measurement: an uncertain value may be the last one known."""
    time_s = seconds(data.SourceTimestamp) or seconds(data.ServerTimestamp)
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return Sample(time_s, math.nan, fault_of(data.StatusCode))
    value = data.Value.Value if data.Value else None
    if not isinstance(value, int | float) or not math.isfinite(value):
        return Sample(time_s, math.nan, _NOT_A_NUMBER.format(name=repr(value)[:40]))
    return Sample(time_s, float(value))


def fault_of(status: ua.StatusCode) -> str:
    name = ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000)).name
    is_missing = name.startswith(("BadNodeId", "BadAttributeId"))
    return (_NO_NODE if is_missing else _QUALITY).format(name=name)


def seconds(stamp: object) -> float | None:
    if not isinstance(stamp, datetime):
        return None
    time_s = stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
    return time_s if time_s >= _EARLIEST_S else None


class Session:
    def __init__(self, client: Client) -> None:
        self.services = client.uaclient

    async def read(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        request = ua.ReadParameters()
        request.TimestampsToReturn = ua.TimestampsToReturn.Both
        request.NodesToRead = [value_of(node) for node in nodes]
        return await self.services.read(request)

    async def standard(self, number: int) -> Any:
        """The value of a variable that the standard defines, or None."""
        (data,) = await self.read([ua.NodeId(ua.Int32(number))])
        return data.Value.Value if data.Value else None

    async def resolve(self, node: str) -> ua.NodeId:
        """A namespace that the server lacks gives the null id, which it then refuses."""
        found = NODE_ID.fullmatch(node)
        assert found
        index = int(found["index"] or 0)
        if found["uri"]:
            uris = await self.standard(ObjectIds.Server_NamespaceArray) or []
            if found["uri"] not in uris:
                return ua.NodeId()
            index = uris.index(found["uri"])
        identifier: Any = found["s"]
        if found["i"]:
            identifier = int(found["i"])
        elif found["g"]:
            identifier = uuid.UUID(found["g"])
        elif found["b"]:
            identifier = base64.b64decode(found["b"])
        return ua.NodeId(identifier, ua.Int16(index))

    async def history(
        self, node: ua.NodeId, first_s: float, last_s: float
    ) -> AsyncIterator[list[Sample]]:
        """Pages of raw values, oldest first. Raises `UaStatusCodeError` if there is no history."""
        details = ua.ReadRawModifiedDetails()
        details.IsReadModified, details.ReturnBounds = False, True
        details.StartTime = datetime.fromtimestamp(first_s, UTC)
        details.EndTime = datetime.fromtimestamp(last_s, UTC)
        details.NumValuesPerNode = _HISTORY_PAGE
        wanted = ua.HistoryReadValueId()
        wanted.NodeId = node
        request = ua.HistoryReadParameters()
        request.HistoryReadDetails, request.NodesToRead = details, [wanted]
        request.TimestampsToReturn = ua.TimestampsToReturn.Source
        request.ReleaseContinuationPoints = False
        while True:
            (result,) = await self.services.history_read(request)
            result.StatusCode.check()
            values = getattr(result.HistoryData, "DataValues", None) or []
            yield [sample_of(data) for data in values if not _is_missing_bound(data)]
            wanted.ContinuationPoint = result.ContinuationPoint
            if result.ContinuationPoint:
                continue
            # Some servers stop at the page's size, and give no continuation point.
            reached = values[-1].SourceTimestamp if len(values) >= _HISTORY_PAGE else None
            if not reached or not details.StartTime < reached < details.EndTime:
                return
            details.StartTime = reached


def value_of(node: ua.NodeId) -> ua.ReadValueId:
    wanted = ua.ReadValueId()
    wanted.NodeId, wanted.AttributeId = node, AttributeIds.Value
    return wanted


def _is_missing_bound(data: ua.DataValue) -> bool:
    return data.StatusCode is not None and data.StatusCode.name.startswith("BadBound")


@asynccontextmanager
async def connect(server: OpcuaServer) -> AsyncIterator[Session]:
    """Any failure of the connection, also inside the block, raises `LinkDown`."""
    client = Client(server.url, server.timeout_s, watchdog_intervall=server.timeout_s)
    client.name = client.description = "nightflow"
    client.session_timeout = _SESSION_MS
    if server.username:
        client.set_user(server.username)
        client.set_password(server.password.get_secret_value() if server.password else "")
    try:
        await _secure(client, server)
        async with client:
            yield Session(client)
    except (OSError, UaError) as error:
        raise LinkDown(_FAILED.format(name=server.url, part=_cause(error))) from None
    finally:
        client.disconnect_socket()


async def _secure(client: Client, server: OpcuaServer) -> None:
    endpoints = await client.connect_and_get_server_endpoints()
    offered = {(each.SecurityMode, each.SecurityPolicyUri): each for each in endpoints}
    policies: dict[str, Any] = {}
    for name, mode in _MODES.items():
        choices = (security_policies.SecurityPolicyNone,) if name == "none" else _POLICIES
        if policy := next((each for each in choices if (mode, each.URI) in offered), None):
            policies[name] = policy
    if server.mode not in policies:
        names = ", ".join(policies) or "Basic128Rsa15/Basic256"
        raise LinkDown(_NO_ENDPOINT.format(name=server.mode, names=names))
    if not (server.cert_file and server.key_file):
        return
    policy, mode = policies[server.mode], _MODES[server.mode]
    chain = offered[mode, policy.URI].ServerCertificate or b""
    theirs = chain[: int.from_bytes(chain[2:4]) + 4]  # DER gives the first one's length
    if (fingerprint := hashlib.sha256(theirs).hexdigest()) != server.server_sha256:
        raise LinkDown(_UNTRUSTED.format(name=fingerprint))
    ours = load_identity(server.cert_file, server.key_file)
    client.application_uri = ours.uri
    key = ours.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    await client.set_security(
        policy,
        uacrypto.CertProperties(ours.certificate.public_bytes(Encoding.DER), "der"),
        uacrypto.CertProperties(key, "der"),
        server_certificate=uacrypto.CertProperties(theirs, "der"),
        mode=mode,
    )


def _cause(error: Exception) -> str:
    if isinstance(error, UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        if name.startswith(("BadUserAccess", "BadIdentityToken")):
            return _NO_LOGIN.format(name=name)
        if name.startswith(("BadCertificate", "BadSecurityChecks")):
            return _NOT_TRUSTING.format(name=name)
        return name
    if isinstance(error, TimeoutError):
        return message("opcua.timeout", "it does not answer in time")
    if isinstance(error, ConnectionRefusedError):
        return message("link.refused", "connection refused")
    if isinstance(error, OSError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0).lower()
    return str(error) or type(error).__name__
