"""Certificates as a plant's authority issues them."""

from datetime import UTC, datetime, timedelta
from functools import cache
from ipaddress import ip_address
from itertools import count

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from edge_agent.io.pki import load_identity

_serials = count(1)


@cache
def key_of(name, bits=2048):
    return rsa.generate_private_key(65537, bits)


def in_days(days):
    return datetime.now(UTC) + timedelta(days=days)


class Issued:
    """Self-signed unless it has an `issuer`."""

    def __init__(self, name, issuer=None, *, ca=False, days=(-1, 1), bits=2048, host="127.0.0.1", key=None):
        self.name, self.key = name, key or key_of(name, bits)
        self.subject, issuer = x509.Name([x509.NameAttribute(x509.OID_COMMON_NAME, name)]), issuer or self
        names = [x509.UniformResourceIdentifier(f"urn:example:{name}"), x509.IPAddress(ip_address(host))]
        self.certificate = (
            x509.CertificateBuilder(
                issuer.subject, self.subject, self.key.public_key(), next(_serials), *map(in_days, days)
            )
            .add_extension(x509.BasicConstraints(ca, None), critical=True)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .sign(issuer.key, hashes.SHA256())
        )
        self.der, self.pem = map(self.certificate.public_bytes, (Encoding.DER, Encoding.PEM))

    def revocation_list(self, *revoked, encoding=Encoding.PEM, days=30):
        entries = [
            x509.RevokedCertificateBuilder(each.certificate.serial_number, in_days(-9)).build() for each in revoked
        ]
        draft = x509.CertificateRevocationListBuilder(self.subject, in_days(-9), in_days(days), [], entries)
        return draft.sign(self.key, hashes.SHA256()).public_bytes(encoding)

    def saved(self, folder):
        certificate, key = folder / f"{self.name}.pem", folder / f"{self.name}-key.pem"
        certificate.write_bytes(self.pem)
        key.write_bytes(
            self.key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        return load_identity(certificate, key)
