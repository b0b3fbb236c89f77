"""The server's certificate and key, and the clients' certificates that it trusts."""

import ipaddress
import logging
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID as Usage

from nightflow.config.outputs import OpcuaOutput
from nightflow_drivers import InputError

# Nobody comes to renew it. From 2050 on, X.509 writes dates in a form that small clients lack.
_VALID_UNTIL = datetime(2049, 12, 30, tzinfo=UTC)
_Parsed = TypeVar("_Parsed")
_log = logging.getLogger(__name__)


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: RSAPrivateKey
    uri: str  # clients refuse a server whose application URI is not its certificate's


def given(settings: OpcuaOutput) -> Identity | None:
    if settings.cert_file is None or settings.key_file is None:
        return None
    return _load(settings.cert_file, settings.key_file)


def trusted(settings: OpcuaOutput) -> set[bytes] | None:
    """The DER of each certificate that a client may have. None: any."""
    if settings.client_certs is None:
        return None
    found = (_read(path, "client_certs", _certificate) for path in settings.client_certs)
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
    identity = _load(cert_file, key_file)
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


def _load(cert_file: Path, key_file: Path) -> Identity:
    certificate = _read(cert_file, "cert_file", _certificate)
    key = _read(key_file, "key_file", _key)
    if key.public_key() != certificate.public_key():
        raise InputError(f"outputs.opcua.key_file: {key_file} is not the key of {cert_file}")
    with suppress(x509.ExtensionNotFound, IndexError, ValueError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        return Identity(certificate, key, uri)
    raise InputError(f"outputs.opcua.cert_file: {cert_file} has no URI in its subjectAltName")


def _read(path: Path, key: str, parse: Callable[[bytes], _Parsed]) -> _Parsed:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise InputError(f"outputs.opcua.{key}: cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        what = (
            "a certificate"
            if parse is _certificate
            else "an unencrypted RSA key of 2048 bits or more"
        )
        raise InputError(f"outputs.opcua.{key}: {path} is not {what}, in PEM or DER") from None


def _pem(data: bytes) -> bytes | None:
    """The text of a PEM file, however an editor saved it."""
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1")
    if "-----BEGIN" not in text:
        return None
    lines = text[text.index("-----BEGIN") :].splitlines()
    return "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode()


def _certificate(data: bytes) -> x509.Certificate:
    pem = _pem(data)
    return x509.load_pem_x509_certificate(pem) if pem else x509.load_der_x509_certificate(data)


def _key(data: bytes) -> RSAPrivateKey:
    pem = _pem(data)
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    key = load(pem or data, None)
    if not isinstance(key, RSAPrivateKey) or key.key_size < 2048:
        raise ValueError
    return key
