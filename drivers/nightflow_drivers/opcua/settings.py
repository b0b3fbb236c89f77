"""Configuration of OPC UA servers and of the nodes read from them."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nightflow_drivers.settings import LocalPath, Secret, Settings

NODE_ID = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?"
    r"(?:i=(?P<i>[0-9]{1,10})|s=(?P<s>.+)|g=(?P<g>[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){4}[0-9a-fA-F]{8})"
    r"|b=(?P<b>(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?))"
)


class OpcuaServer(Settings):
    """`[opcua_servers.NAME]`."""

    url: str
    """`opc.tcp://HOST:PORT`, with a path if the server has one. The port defaults to 4840."""
    security: Literal["none", "sign", "sign_and_encrypt"] | None = None
    """Unset: `sign_and_encrypt` if a user, a certificate or a fingerprint is given, else `none`."""
    cert_file: LocalPath | None = None
    """The gateway's certificate, in PEM or DER, which the server must trust."""
    key_file: LocalPath | None = None
    """That certificate's private key."""
    server_sha256: str | None = None
    """The fingerprint of the server's certificate, which `nightflow probe` shows."""
    username: str | None = None
    """Unset: anonymous."""
    password: Secret | None = None
    """The user's password."""
    sample_s: float = Field(1, ge=0.05, le=600)
    """How often the server looks for a change."""
    timeout_s: float = Field(10, gt=0, le=120)
    """How long to wait for a connection or a reply."""
    history_days: float = Field(7, ge=0, le=366)
    """How far back a gap is filled from the server's history. 0: never."""

    @field_validator("url")
    @classmethod
    def _known_form(cls, url: str) -> str:
        parts = urlsplit(url.strip())
        if "@" in parts.netloc:
            raise ValueError("give the user as username and password, not in the url")
        if parts.scheme != "opc.tcp" or not parts.hostname:
            raise ValueError("write it like opc.tcp://192.168.1.10:4840")
        return parts._replace(netloc=parts.netloc + ("" if parts.port else ":4840")).geturl()

    @field_validator("server_sha256")
    @classmethod
    def _hexadecimal(cls, text: str) -> str:
        if not re.fullmatch("[0-9a-f]{64}", digits := re.sub(r"[\s:]", "", text).lower()):
            raise ValueError("a SHA-256 fingerprint has 64 hexadecimal digits")
        return digits

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.mode != "none" and not (self.cert_file and self.key_file):
            raise ValueError(
                'signing needs cert_file and key_file; security = "none" does without them, and '
                "leaves a password unprotected"
            )
        if self.mode == "none" and (self.cert_file or self.server_sha256):
            raise ValueError('with security = "none", no certificate is used or checked')
        return self

    @property
    def mode(self) -> str:
        is_meant = self.username or self.cert_file or self.key_file or self.server_sha256
        return self.security or ("sign_and_encrypt" if is_meant else "none")


class OpcuaSource(Settings):
    """A channel's `opcua` table."""

    server: str
    """The name of an `[opcua_servers.NAME]` table."""
    node: str
    """The variable's node id, such as `ns=2;s=Outlet.Flow`, or `nsu=URI;i=1001`."""

    @field_validator("node")
    @classmethod
    def _known_form(cls, node: str) -> str:
        found = NODE_ID.fullmatch(node)
        if not found or int(found["index"] or 0) >= 2**16 or int(found["i"] or 0) >= 2**32:
            raise ValueError(
                'write a node id like "ns=2;s=Outlet.Flow" or "ns=3;i=1001"; '
                'with "i=85", `nightflow probe` lists the server\'s variables'
            )
        return node
