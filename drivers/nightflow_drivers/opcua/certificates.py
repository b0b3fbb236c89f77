"""Reading an OPC UA application's certificate and key. An error starts with its setting's name."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from nightflow_drivers import InputError

_Parsed = TypeVar("_Parsed")


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: RSAPrivateKey
    uri: str  # a peer refuses an application whose URI is not its certificate's


def load_identity(cert_file: Path, key_file: Path, table: str = "") -> Identity:
    certificate = load_certificate(cert_file, f"{table}cert_file")
    key = _read(key_file, f"{table}key_file", _key)
    if key.public_key() != certificate.public_key():
        raise InputError(f"{table}key_file: {key_file} is not the key of {cert_file}")
    with suppress(x509.ExtensionNotFound, IndexError, ValueError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        return Identity(certificate, key, uri)
    raise InputError(f"{table}cert_file: {cert_file} has no URI in its subjectAltName")


def load_certificate(path: Path, setting: str) -> x509.Certificate:
    return _read(path, setting, _certificate)


def _read(path: Path, setting: str, parse: Callable[[bytes], _Parsed]) -> _Parsed:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise InputError(f"{setting}: cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        what = (
            "a certificate"
            if parse is _certificate
            else "an unencrypted RSA key of 2048 bits or more"
        )
        raise InputError(f"{setting}: {path} is not {what}, in PEM or DER") from None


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
