"""The server's certificate and key, and the clients' certificates that it trusts."""

import ipaddress
import logging
import os
import socket
from datetime import UTC, datetime
from pathlib import Path

import psutil
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID as Usage

from nightflow.config.outputs import OpcuaOutput
from nightflow_drivers import InputError
from nightflow_drivers.opcua.certificates import Identity, load_certificate, load_identity

# Nobody comes to renew it. From 2050 on, X.509 writes dates in a form that small clients lack.
_VALID_UNTIL = datetime(2049, 12, 30, tzinfo=UTC)
_TABLE = "outputs.opcua."
_log = logging.getLogger(__name__)


def given(settings: OpcuaOutput) -> Identity | None:
    if settings.cert_file is None or settings.key_file is None:
        return None
    return load_identity(settings.cert_file, settings.key_file, _TABLE)


def trusted(settings: OpcuaOutput) -> set[bytes] | None:
    """The DER of each certificate that a client may have. None: any."""
    if settings.client_certs is None:
        return None
    found = (load_certificate(path, f"{_TABLE}client_certs") for path in settings.client_certs)
    return {certificate.public_bytes(Encoding.DER) for certificate in found}


def own(folder: Path, uri: str, host: str) -> Identity:
    """A self-signed certificate, made once: clients remember the one that they trusted."""
    cert_file, key_file = folder / "server.der", folder / "server.key"
    if not cert_file.exists():
        from asyncua.crypto import cert_gen

        names = [x509.UniformResourceIdentifier(uri), *_host_names(host)]
        days = max((_VALID_UNTIL - datetime.now(UTC)).days, 3650)
        key = cert_gen.generate_private_key()
        certificate = cert_gen.generate_self_signed_app_certificate(
            key, "nightflow", {}, names, [Usage.SERVER_AUTH, Usage.CLIENT_AUTH], days
        )
        try:
            write_whole(key_file, cert_gen.dump_private_key_as_pem(key))
            write_whole(cert_file, certificate.public_bytes(Encoding.DER))
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    identity = load_identity(cert_file, key_file, _TABLE)
    named = identity.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    if missing := [str(name.value) for name in _host_names(host) if name not in named.value]:
        _log.info(
            "%s does not name %s. If a client objects, delete it and restart: "
            "a new one is made, which each client must trust anew",
            cert_file,
            ", ".join(missing),
        )
    return identity


def write_whole(path: Path, data: bytes) -> None:
    """For its owner only, and never half written."""
    path.parent.mkdir(exist_ok=True)
    fresh = path.with_suffix(".new")
    with open(fresh, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    fresh.replace(path)


def _host_names(host: str) -> list[x509.GeneralName]:
    """Every name and address by which a client may reach a server that listens on `host`."""
    names: list[x509.GeneralName] = []
    addresses = _addresses() if host in ("0.0.0.0", "::") else []
    for name in dict.fromkeys((socket.gethostname(), "localhost", host, *addresses)):
        try:
            address = ipaddress.ip_address(name)
        except ValueError:
            names += [x509.DNSName(name)] if name.isascii() else []
        else:
            names += [] if address.is_unspecified else [x509.IPAddress(address)]
    return names


def _addresses() -> list[str]:
    try:
        interfaces = psutil.net_if_addrs().values()
    except OSError:  # a sandbox may forbid netlink
        return []
    families = (socket.AF_INET, socket.AF_INET6)
    found = (each.address for held in interfaces for each in held if each.family in families)
    return [address for address in found if "%" not in address]  # not those of one link
