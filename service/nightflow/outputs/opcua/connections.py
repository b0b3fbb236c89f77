"""asyncua's server, with the requests that its connections lack or leave half done."""

# asyncua's request processor has no annotations.
# mypy: disable-error-code="arg-type, assignment, attr-defined, no-untyped-call"

import asyncio
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server import server
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

_BROWSE_NEXT = ua.NodeId(ua.ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)
_TRANSFER = ua.NodeId(ua.ObjectIds.TransferSubscriptionsRequest_Encoding_DefaultBinary)


class _Processor(UaProcessor):
    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        if typeid == _BROWSE_NEXT:
            await self._browse_next(requesthdr, seqhdr, body)
            return True
        stays_open = await super()._process_message(typeid, requesthdr, seqhdr, body)
        if typeid == _TRANSFER and self.session:
            # Or a subscription would wait for the Publish requests of its old connection.
            for subscription in self.iserver.subscription_service.subscriptions.values():
                if subscription.session_id == self.session.session_id:
                    subscription.pub_request_callback = self.get_publish_request
        return stays_open

    async def _browse_next(self, header: Any, sequence: Any, body: Any) -> None:
        if self.session is None or not self.session.is_activated():
            raise ServiceError(ua.StatusCodes.BadSessionNotActivated)
        self.session.touch()
        response, asked = ua.BrowseNextResponse(), struct_from_binary(ua.BrowseNextParameters, body)
        response.Parameters.Results = await self.session.browse_next(asked)
        self.send_response(header.RequestHandle, sequence, response)


class _Protocol(OPCUAProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor:  # it was let in
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)


class _Listener(BinaryServer):
    def _make_protocol(self) -> OPCUAProtocol:
        shared = self.clients, self.closing_tasks, self.limits
        return _Protocol(self.iserver, self._policies, *shared)


class Server(server.Server):
    async def start(self) -> None:
        await self._setup_server_nodes()
        await self.iserver.start()
        self.bserver = _Listener(self.iserver, *self._get_bind_socket_info(), self.limits)
        self.bserver.set_policies(self._policies)
        try:
            await self.bserver.start()
        except OSError:
            await self.iserver.stop()
            raise
