"""A node's one secret file, and the link keys that follow from it."""

import ssl
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from overlay.errors import LocalError
from overlay.identity import Identity
from overlay.system.files import make_private, write_private


def create_identity(path: Path) -> Identity:
    identity = Identity.generate()
    write_private(path, _pem(Ed25519PrivateKey.from_private_bytes(identity.seed)))
    return identity


def load_identity(path: Path) -> Identity:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
        make_private(path)  # after a careless copy
    except OSError as error:
        raise LocalError(f"cannot use the key {path}: {error.strerror}; restore it from a backup") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise LocalError(f"the key {path} is damaged; restore it from a backup") from None
    if not isinstance(key, Ed25519PrivateKey):
        raise LocalError(f"{path} is not an Ed25519 key; restore the node's own from a backup")
    return Identity(key.private_bytes_raw())


def tls_server(identity: Identity, path: Path) -> tuple[ssl.SSLContext, bytes]:
    """A TLS 1.3 context and its certificate's fingerprint, the same at every start.

    Callers pin the fingerprint, so the certificate's name and dates mean nothing.
    """
    key = Ed25519PrivateKey.from_private_bytes(identity.derive("tls-key"))
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "kith")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=1,
        not_valid_before=datetime(2000, 1, 1, tzinfo=UTC),
        not_valid_after=datetime(9999, 12, 31, tzinfo=UTC),
    ).sign(key, None)
    pem = _pem(key) + certificate.public_bytes(serialization.Encoding.PEM)
    if not path.exists() or path.read_bytes() != pem:
        write_private(path, pem)  # the ssl module loads keys only from files
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.load_cert_chain(path)
    return context, sha256(certificate.public_bytes(serialization.Encoding.DER)).digest()


def _pem(key: Ed25519PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
