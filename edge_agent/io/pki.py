"""The agent's own OPC UA certificates. They lie under `state_dir / "pki"`."""

import ipaddress
import re
import socket
import ssl
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.files import drafted

LIFETIME = timedelta(days=20 * 365)

Role = Literal["client", "server"]


@dataclass(frozen=True)
class Identity:
    certificate_path: Path  # DER: the file to hand to the other side
    key_path: Path  # PEM
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def application_uri(self) -> str:
        """Peers refuse an application that gives any other URI than its certificate's."""
        return self._alternative_names.get_values_for_type(x509.UniformResourceIdentifier)[0]

    def lacks(self, names: Iterable[str]) -> list[str]:
        """Those of the host names and addresses that the certificate does not list."""
        return [name for name in names if general_name(name) not in self._alternative_names]

    @property
    def _alternative_names(self) -> x509.SubjectAlternativeName:
        return self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value


def own_certificate(folder: Path, names: Iterable[str] = (), role: Role = "client") -> Identity:
    """Made on first use, for this machine and `names`, and never replaced: a new one would lose the peers' trust.

    Each role has its own, so that the server's can be renewed without a visit to the controller.
    """
    certificate_path, key_path = _own_paths(folder, role)
    if not certificate_path.exists():
        key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        pem = key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        try:
            write_whole(key_path, pem, private=True)  # first, so that a power cut leaves no certificate without its key
            write_whole(certificate_path, _self_signed(key, role, names).public_bytes(Encoding.DER))
        except (OSError, subprocess.CalledProcessError) as error:
            raise Failure(f"{certificate_path}: cannot be made ({error}); let this user write to state_dir") from None
    return load_identity(certificate_path, key_path)


def kept_certificate(folder: Path, role: Role) -> Identity | None:
    """As `own_certificate`, but it makes none."""
    certificate_path, key_path = _own_paths(folder, role)
    return load_identity(certificate_path, key_path) if certificate_path.exists() else None


def load_identity(certificate_path: Path, key_path: Path) -> Identity:
    try:
        certificate = parse_certificate(certificate_path.read_bytes())
        key = serialization.load_pem_private_key(key_path.read_bytes(), password=None)
        if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
            raise ValueError("no pair")
        identity = Identity(certificate_path, key_path, certificate, key)
        assert identity.application_uri
    except OSError as error:
        raise Failure(f"{error.filename}: {error.strerror}; run as the agent's user, with its state_dir") from None
    except (ValueError, TypeError, IndexError, x509.ExtensionNotFound):
        raise Failure(
            f"{certificate_path} and {key_path} are not a certificate with an application URI and its unencrypted "
            "RSA key; restore them, or delete both to have a new pair made"
        ) from None
    return identity


def load_tls_pair(context: ssl.SSLContext, table: str, certificate: Path, key: Path | None) -> None:
    try:  # without `password`, OpenSSL would ask for one on the terminal
        context.load_cert_chain(certificate, key, password=lambda: b"")
    except OSError as error:
        remedy = f"{table}.certificate and {table}.private_key should be a matching pair as PEM, with no pass phrase"
        raise Refusal(f"{certificate}, {key}: {error.strerror}; {remedy}") from None


def parse_certificate(data: bytes) -> x509.Certificate:
    """The first certificate of a PEM file or of a DER chain. Raises ValueError."""
    if b"-----BEGIN CERTIFICATE-----" in data:
        return x509.load_pem_x509_certificate(data)
    if data.startswith(b"\x30\x82"):  # a sequence, and its length in two bytes
        data = data[: 4 + int.from_bytes(data[2:4])]
    return x509.load_der_x509_certificate(data)


def _own_paths(folder: Path, role: Role) -> tuple[Path, Path]:
    return folder / "own" / f"{role}.der", folder / "own" / f"{role}-key.pem"


def general_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode().lower())


def _self_signed(key: rsa.RSAPrivateKey, role: Role, names: Iterable[str]) -> x509.Certificate:
    """As OPC 10000-6, 6.2.2 asks of an application instance certificate."""
    host = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"edge-agent {role} on {host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "fuelcell-edge-agent"),
        ]
    )
    uri = x509.UniformResourceIdentifier(f"urn:{host}:fuelcell-edge-agent:{role}")
    hosts = dict.fromkeys(map(general_name, [host, *names, "localhost", "127.0.0.1", "::1"]))
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    now, public_key = datetime.now(UTC), key.public_key()
    return (
        x509.CertificateBuilder(subject, subject, public_key, x509.random_serial_number())
        .not_valid_before(now - timedelta(days=30))  # controllers' clocks are often behind
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.SubjectAlternativeName([uri, *hosts]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public_key), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public_key), critical=False)
        .sign(key, hashes.SHA256())
    )


def write_whole(path: Path, data: bytes, *, private: bool = False) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafted(path, private=private) as draft:
        draft.write_bytes(data)
