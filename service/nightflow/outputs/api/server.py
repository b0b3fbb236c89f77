"""uvicorn on a socket that is bound first, so that a mistake shows before anything starts."""

import logging
import socket
import ssl
import sys
import threading

import uvicorn

from nightflow.config import Config
from nightflow.config.values import Address
from nightflow.outputs.api.app import create_app
from nightflow.outputs.api.connections import WatchedProtocol
from nightflow.outputs.api.context import ApiContext
from nightflow.status.troubles import locked_api
from nightflow.store import tokens
from nightflow_drivers import InputError

_IDLE_S = 30
_STALLED_S = 90


def check_access(config: Config) -> None:
    """Refuse settings under which the API would be open to the network, or could not start."""
    http = config.http
    # Damaged tokens refuse every request, and stop nothing else.
    is_open = not locked_api(config) and not tokens.load(config.tokens_path)
    if is_open and not http.listen.is_loopback:
        raise InputError(
            f"http.listen: {http.listen} is open to the network, and no token is issued; "
            "listen on 127.0.0.1, or first run `nightflow token issue NAME --config FILE`"
        )
    if http.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(http.tls_cert, http.tls_key, password="")
        except OSError as error:
            cause = "not a PEM certificate and its key" if isinstance(error, ssl.SSLError) else None
            files = f"{http.tls_cert}, {http.tls_key}"
            raise InputError(f"http.tls_cert: {files}: {cause or error.strerror}") from None


def bind(address: Address, key: str) -> socket.socket:
    """A listening socket, or an error that names the configuration key."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(tuple(address), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise InputError(f"{key}: cannot listen on {address}: {cause}") from None
    # Connections inherit these. A peer that vanished, or stopped reading, loses its place.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if sys.platform == "linux":
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * _STALLED_S)
    return listener


class HttpServer:
    def __init__(self, context: ApiContext, listener: socket.socket) -> None:
        http = context.config.http
        self._listener = listener
        self.address = Address(http.listen.host, listener.getsockname()[1])
        self.url = f"{'https' if http.tls_cert else 'http'}://{self.address}"
        self.app = create_app(context)
        self.app.state.closing = self._closing = threading.Event()  # ends the live streams
        logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
        self._server = uvicorn.Server(
            uvicorn.Config(
                self.app,
                http=WatchedProtocol,
                ws="none",
                loop="asyncio",
                lifespan="off",
                log_config=None,
                access_log=False,
                server_header=False,
                headers=[("X-Content-Type-Options", "nosniff")],
                limit_concurrency=http.max_connections + 1,
                timeout_keep_alive=_IDLE_S,
                timeout_graceful_shutdown=3,
                ssl_certfile=http.tls_cert,
                ssl_keyfile=http.tls_key,
            )
        )

    def run(self) -> None:
        self._server.run(sockets=[self._listener])

    def stop(self) -> None:
        self._closing.set()
        self._server.should_exit = True
