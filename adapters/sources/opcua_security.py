"""The certificates of a secured OPC UA session, read and checked before any connection."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from ...models.errors import SiteKeyError
from ...models.site.sources import OpcUaSource
from ..config.secrets import Key, reveal

T = TypeVar("T")


@dataclass(frozen=True)
class Identity:
    """All in DER."""

    certificate: bytes = field(repr=False)
    private_key: bytes = field(repr=False)
    server_certificate: bytes = field(repr=False)
    # Servers refuse a client whose name differs from the one in its certificate.
    application_uri: str


def read_identity(table: OpcUaSource, key: Key) -> Identity | None:
    if not (table.cert_file and table.key_file and table.server_cert_file):
        return None
    password = reveal(table.key_password, (*key, "key_password")).encode() if table.key_password else None

    def private_key(raw: bytes) -> bytes:
        load = serialization.load_pem_private_key if _is_pem(raw) else serialization.load_der_private_key
        return load(raw, password).private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())

    own = _read(table.cert_file, _certificate, (*key, "cert_file"), "a certificate")
    server = _read(table.server_cert_file, _certificate, (*key, "server_cert_file"), "a certificate")
    private = _read(table.key_file, private_key, (*key, "key_file"), "a key that fits `key_password`")
    names = [e.value for e in own.extensions if isinstance(e.value, x509.SubjectAlternativeName)]
    if not (
        uris := [uri for name in names for uri in name.get_values_for_type(x509.UniformResourceIdentifier)]
    ):
        problem = (
            "OPC UA needs a URI among the certificate's alternative names. Make one with URI:urn:pumphouse."
        )
        raise SiteKeyError((*key, "cert_file"), problem)
    return Identity(own.public_bytes(Encoding.DER), private, server.public_bytes(Encoding.DER), uris[0])


def _is_pem(raw: bytes) -> bool:
    return b"-----BEGIN" in raw


def _certificate(raw: bytes) -> x509.Certificate:
    return (x509.load_pem_x509_certificate if _is_pem(raw) else x509.load_der_x509_certificate)(raw)


def _read(path: Path, parse: Callable[[bytes], T], key: Key, wanted: str) -> T:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise SiteKeyError(key, f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, TypeError):
        raise SiteKeyError(key, f"{path} is not {wanted}. Name one in PEM or DER.") from None
