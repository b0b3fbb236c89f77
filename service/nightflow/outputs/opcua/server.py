"""Starting and stopping asyncua's server."""

import asyncio
import logging
import threading
from datetime import UTC, datetime
from importlib.metadata import version

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from nightflow.config.outputs import OpcuaOutput
from nightflow.outputs.context import OutputContext
from nightflow.outputs.opcua import certificates, standard
from nightflow.outputs.opcua.browsing import MAX_POINTS
from nightflow.outputs.opcua.conditions import Conditions
from nightflow.outputs.opcua.connections import Server
from nightflow.outputs.opcua.history import History
from nightflow.outputs.opcua.nodes import NAMESPACE_URI, Nodes
from nightflow.outputs.opcua.sessions import Core
from nightflow.store.locks import client_id
from nightflow_drivers import InputError

_SECURED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_MAX_MESSAGE_BYTES = 16 * 2**20
_POLL_S = 0.25

# It logs every request that it refuses, which a client repeats every second.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


def serve(context: OutputContext, settings: OpcuaOutput, stop: threading.Event) -> None:
    if (packed := standard.load(context.config.data_dir / "opcua", stop)) is None:
        return
    nodes = Nodes(context.config, context.snapshots, context.clock, packed)
    with context.snapshots.subscribed(nodes.heartbeat.beat):
        asyncio.run(_run(context, settings, nodes, stop))


async def _run(
    context: OutputContext, settings: OpcuaOutput, nodes: Nodes, stop: threading.Event
) -> None:
    conditions = Conditions(context, may_acknowledge=settings.acknowledge)
    server = await _configured(context, settings, nodes, conditions)
    try:
        await server.start()
    except OSError as error:
        raise InputError(f"cannot listen on {settings.listen}: {error.strerror}") from None
    context.health.link("outputs.opcua", None)
    try:
        while not stop.is_set():
            await nodes.notify_subscribers()
            await conditions.notify(server.iserver.subscription_service.subscriptions)
            await asyncio.sleep(_POLL_S)
    finally:
        for transport in list(server.iserver.asyncio_transports):
            transport.abort()  # closing would wait for a client that has stopped reading
        await server.stop()


async def _configured(
    context: OutputContext, settings: OpcuaOutput, nodes: Nodes, conditions: Conditions
) -> Server:
    server = Server(Core(settings, nodes, History(context, nodes), conditions))
    server.name = server.manufacturer_name = "nightflow"
    server.product_uri, server.application_type = NAMESPACE_URI, ua.ApplicationType.Server
    server.limits.max_message_size = _MAX_MESSAGE_BYTES
    server.limits.max_chunk_count = _MAX_MESSAGE_BYTES // 8192  # the least that a chunk may hold
    server.set_endpoint(f"opc.tcp://{settings.listen}/")
    await server.init()
    points = server.get_node(ObjectIds.Server_ServerCapabilities_MaxBrowseContinuationPoints)
    await points.write_value(MAX_POINTS, ua.VariantType.UInt16)
    installation = client_id(context.config.data_dir, "opcua").removeprefix("nightflow")
    uri = f"{NAMESPACE_URI}:{installation}"
    if settings.username is None:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
    else:
        folder = context.config.data_dir / "opcua"
        identity = certificates.given(settings) or certificates.own(
            folder, uri, settings.listen.host
        )
        server.iserver.certificate, server.iserver.private_key, uri = identity
        server.set_security_policy(_SECURED)
        server.set_identity_tokens([ua.UserNameIdentityToken])
    await server.set_application_uri(uri)
    await server.nodes.namespace_array.write_value(
        [*await server.get_namespace_array(), NAMESPACE_URI]
    )
    started = datetime.fromtimestamp(context.snapshots.system.started_s, UTC)
    release = version("nightflow")
    await server.set_build_info(NAMESPACE_URI, "nightflow", "nightflow", release, release, started)
    return server
