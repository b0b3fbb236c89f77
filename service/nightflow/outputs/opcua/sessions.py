"""Who may have a session, and the places where asyncua's server must be stricter."""

# asyncua annotates its constructors with wire types, such as Int32, yet takes plain values.
# mypy: disable-error-code="arg-type, attr-defined, name-defined"

import hmac
import secrets
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.user_managers import UserManager

from nightflow.config.outputs import OpcuaOutput
from nightflow.outputs.opcua import certificates
from nightflow.outputs.opcua.browsing import Pages
from nightflow.outputs.opcua.conditions import Conditions
from nightflow.outputs.opcua.history import History
from nightflow.outputs.opcua.nodes import Nodes

_MAX_CONNECTIONS = 64
_MAX_SESSIONS = 128  # one that has subscriptions outlives its connection


class _Users(UserManager):
    """Nobody is an administrator, who alone could write or add nodes."""

    def __init__(self, settings: OpcuaOutput) -> None:
        self._settings, self._trusted = settings, certificates.trusted(settings)

    def get_user(
        self,
        iserver: InternalServer,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> User | None:
        name, secret = self._settings.username, self._settings.password
        if name is None or secret is None:
            return User(UserRole.User)
        # asyncua opens an unsecured channel for discovery, and would let a session use it.
        # Only a secured one has the client's certificate.
        if not certificate or (self._trusted is not None and certificate not in self._trusted):
            return None
        pairs = ((username, name), (password, secret.get_secret_value()))
        same = [hmac.compare_digest((given or "").encode(), due.encode()) for given, due in pairs]
        return User(UserRole.User, name) if all(same) else None


class _Session(InternalSession):
    iserver: "Core"

    async def create_session(self, *arguments: Any, **options: Any) -> ua.CreateSessionResult:
        result = await super().create_session(*arguments, **options)
        self._start_timeout_watchdog()  # or one that is never activated would stay for ever
        return result

    @cached_property
    def _pages(self) -> Pages:
        return Pages(self.iserver.view_service)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        return self._pages.first(params)

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        return self._pages.next(parameters)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        author = f"opcua:{self.user.name or self.name[0]}"  # a session is named by its peer
        call, subscriptions = self.iserver.conditions.call, self._subscriptions()
        return [ua.CallMethodResult(await call(asked, author, subscriptions)) for asked in params]

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        """asyncua answers Good with an empty message, so a client would ask for ever."""
        if params.SubscriptionId not in self._subscriptions():
            raise ServiceError(ua.StatusCodes.BadSubscriptionIdInvalid)
        if not (message := super().republish(params)).NotificationData:
            raise ServiceError(ua.StatusCodes.BadMessageNotAvailable)
        return message

    def _subscriptions(self) -> dict[int, InternalSubscription]:
        found = self.subscription_service.subscriptions.items()
        return {number: each for number, each in found if each.session_id == self.session_id}

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        return await self.iserver.history.read(params)

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> Any:
        _drop_deadbands(params.ItemsToCreate)
        return await super().create_monitored_items(params)

    async def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> Any:
        _drop_deadbands(params.ItemsToModify)
        return await super().modify_monitored_items(params)


def _drop_deadbands(items: list[Any]) -> None:
    """Under a deadband asyncua hides a change of status, and so a value that goes stale."""
    for item in items:
        asked = item.RequestedParameters
        if hasattr(asked.Filter, "DeadbandType"):  # it is not decoded as a ua.DataChangeFilter
            asked.Filter.DeadbandType = ua.DeadbandType.None_


class Core(InternalServer):
    def __init__(
        self, settings: OpcuaOutput, nodes: Nodes, history: History, conditions: Conditions
    ) -> None:
        super().__init__(_Users(settings))
        self.aspace._nodes, self.history, self.conditions = nodes, history, conditions
        # After a restart a client asks for its old subscription, and must not get another's.
        self.subscription_service._sub_id_counter = secrets.randbelow(2**30)
        self.allow_remote_admin = False
        self.max_connections = _MAX_CONNECTIONS
        self.max_monitored_item_queue_size = self.max_unacked_messages_per_subscription = 100

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        """`Nodes` has them."""

    def _mangle_endpoint_url(
        self, ep_url: str, params_ep_url: str | None = None, sockname: tuple[str, int] | None = None
    ) -> str:
        """A client looks for the very URL that it was given, with or without a last slash."""
        url = super()._mangle_endpoint_url(ep_url, params_ep_url, sockname)
        with suppress(ValueError):
            if (asked := urlsplit(params_ep_url or "")).netloc:
                return urlsplit(url)._replace(path=asked.path).geturl()
        return url

    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        if len(self._external_sessions) >= _MAX_SESSIONS:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        session = _Session(self, self.aspace, self.subscription_service, name, external=True)
        # The token lets a new connection resume the session, and asyncua's are consecutive.
        self.unregister_external_session(session)
        session.auth_token = ua.NodeId(secrets.token_bytes(32), 0, ua.NodeIdType.ByteString)
        self.register_external_session(session)
        return session

    def register_server(self, *_: Any, **__: Any) -> None:
        """This is no discovery server."""
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)
