"""Peers that receive notices: a webhook and an SMTP server."""

import hmac
import json
import ssl
import threading
from base64 import b64encode
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.controller import Controller

from tests.support.basics import free_port

SECRET = "a-secret-that-only-tests-know"


class Call(NamedTuple):
    path: str
    headers: object
    body: bytes
    status: int

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def is_signed(self):
        start = f"{self.headers['webhook-id']}.{self.headers['webhook-timestamp']}."
        digest = hmac.digest(SECRET.encode(), start.encode() + self.body, "sha256")
        return self.headers["webhook-signature"] == f"v1,{b64encode(digest).decode()}"


class Webhook:
    """Answers with `status`. While `answering` is clear, it takes calls and leaves them hanging."""

    def __init__(self, certificate=None):
        self.calls, self.status, self.headers = [], 204, {"Location": "/moved"}
        self.answering = threading.Event()
        self.answering.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status = hook.status if hook.answering.is_set() else 503
                hook.calls.append(Call(self.path, self.headers, body, status))
                hook.answering.wait()
                self.send_response(status)
                for header in hook.headers.items():
                    self.send_header(*header)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a caller that has gone
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        scheme = "https" if certificate else "http"
        self.url = f"{scheme}://127.0.0.1:{self._server.server_port}/hook"

    @property
    def notices(self):
        """The JSON of the calls that were well signed and accepted."""
        return [call.json for call in self.calls if call.is_signed and call.status < 300]

    def table(self, name="hook", extra=""):
        """Its part of a configuration."""
        return f'\n[notify.{name}]\nwebhook = "{self.url}"\nsecret = "{SECRET}"\n{extra}\n'

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class Mail(NamedTuple):
    subject: str
    text: str
    html: str | None
    attached: tuple[str, ...] = ()


class Mailbox:
    def __init__(self, **server_options):
        self.mails, self.port = [], free_port()
        self.url = f"mailto://127.0.0.1:{self.port}?from=station@example.org&to=duty@example.org"
        self._controller = Controller(
            self, "127.0.0.1", self.port, ready_timeout=60, **server_options
        )

    async def handle_DATA(self, server, session, envelope):
        message = message_from_bytes(envelope.content, policy=policy.default)
        text, html = (message.get_body([kind]) for kind in ("plain", "html"))
        attached = tuple(part.get_content() for part in message.iter_attachments())
        html = html.get_content() if html else None
        self.mails.append(Mail(str(message["Subject"]), text.get_content(), html, attached))
        return "250 OK"

    def table(self, name="mail", extra=""):
        """Its part of a configuration."""
        return f'\n[notify.{name}]\napprise = "{self.url}"\n{extra}\n'

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()
