"""A JSON POST, signed as Standard Webhooks 1.0 lays down."""

import hmac
import ssl
from base64 import b64encode
from contextlib import closing
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from urllib import request
from urllib.error import URLError
from urllib.parse import quote, unquote, urlsplit

from nightflow.config.notify import Target
from nightflow.outputs.notify.errors import Undelivered
from nightflow.store.outbox import LONGEST_WAIT_S
from nightflow_drivers import InputError

_KEPT = "%/:=&?~+!$,;'@()*[]"


def signature(key: bytes, notice_id: str, sent_s: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{notice_id}.{sent_s}.".encode() + body, "sha256")
    return "v1," + b64encode(digest).decode()


class Webhook:
    def __init__(self, name: str, target: Target) -> None:
        parts = urlsplit(target.webhook.get_secret_value() if target.webhook else "")
        login, _, host = parts.netloc.rpartition("@")
        path, query = quote(parts.path, _KEPT), quote(parts.query, _KEPT)
        self._url = parts._replace(netloc=host, path=path, query=query, fragment="").geturl()
        self._target = target
        self._headers = {"Content-Type": "application/json", "User-Agent": "nightflow"}
        if login:
            self._headers["Authorization"] = "Basic " + b64encode(unquote(login).encode()).decode()
        # No redirects: the body would be lost, or go to a host that nobody configured.
        self._opener = request.OpenerDirector()
        self._opener.add_handler(request.ProxyHandler())
        self._opener.add_handler(request.HTTPHandler())
        if parts.scheme == "https":
            try:
                context = ssl.create_default_context(cafile=target.ca_file)
            except OSError:
                cause = f"cannot read certificates from {target.ca_file}"
                raise InputError(f"notify.{name}.ca_file: {cause}") from None
            self._opener.add_handler(request.HTTPSHandler(context=context))

    def post(self, notice_id: str, body: bytes, now_s: float) -> None:
        headers = self._headers | {
            "webhook-id": notice_id,
            "webhook-timestamp": str(int(now_s)),
            "webhook-signature": signature(self._target.key, notice_id, int(now_s), body),
        }
        try:
            call = request.Request(self._url, body, headers)
            with closing(self._opener.open(call, timeout=self._target.timeout_s)) as response:
                status, answer = response.status, response.headers
        except (OSError, HTTPException, ValueError) as error:
            raise Undelivered(_cause(error)) from None
        if not 200 <= status < 300:
            moved = " (redirects are not followed)" if 300 <= status < 400 else ""
            asked = answer.get("Retry-After", "") if status in (429, 503) else ""
            wait_s = retry_after_s(asked, _time_s(answer.get("Date", "")) or now_s)
            raise Undelivered(f"it answered with HTTP status {status}{moved}", wait_s)


def retry_after_s(header: str, now_s: float) -> float:
    """RFC 9110, 10.2.3: seconds, or a date on the server's clock. 0 if it is neither."""
    text = header.strip()
    is_seconds = text.isascii() and text.isdecimal()
    wait_s = float(text) if is_seconds else (_time_s(text) or now_s) - now_s
    return min(max(wait_s, 0.0), LONGEST_WAIT_S)


def _time_s(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _cause(error: Exception) -> str:
    """The libraries' own messages may quote the address."""
    inner = error.reason if isinstance(error, URLError) else error
    if isinstance(inner, TimeoutError):
        return "it did not answer in time"
    if isinstance(inner, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {inner.verify_message}"
    if isinstance(inner, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(inner, OSError) and inner.strerror:
        return inner.strerror.lower()
    return "it gave no valid HTTP answer"
