"""Which OPC UA peers the agent trusts, by the files under `state_dir / "pki"` (OPC 10000-4, 6.1.3)."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from edge_agent.io.logs import Seldom
from edge_agent.io.pki import general_name, parse_certificate, write_whole

MOST_REJECTED = 50
LARGEST_CERTIFICATE, LARGEST_FILE = 2**16, 2**24
SHORTEST_KEY = 2048  # bits, as all three security policies demand

_PEM_BLOCK = re.compile(rb"-----BEGIN (CERTIFICATE|X509 CRL)-----[^-]+-----END \1-----")
_UNREADABLE = (ValueError, TypeError, x509.InvalidVersion, x509.DuplicateExtension, UnsupportedAlgorithm)


class Untrusted(Exception):
    """The message names the certificate and the remedy."""

    def __init__(self, message: str, status: str = "BadCertificateUntrusted") -> None:
        super().__init__(message)
        self.status = status  # OPC UA's name for the fault


class Expired(Untrusted):
    """The very certificate is approved, but has run out."""


class TrustList:
    """A peer is trusted if trusted/ holds its certificate, or its issuer's with that issuer's revocation list.

    Files that are put there count at once.
    """

    def __init__(self, folder: Path) -> None:
        self.trusted, self.rejected = folder / "trusted", folder / "rejected"
        self._log = Seldom()
        with suppress(OSError):  # a read-only disk trusts what it holds
            self.trusted.mkdir(parents=True, exist_ok=True)
            self.rejected.mkdir(exist_ok=True)

    def check(self, peer: bytes, *, host: str = "", accept_expired: bool = False) -> x509.Certificate:
        """Raises `Untrusted`, and keeps an unknown certificate in rejected/ for the engineer to approve.

        An authority vouches for many machines, so a server that only it vouches for must be listed as `host`.
        """
        try:
            certificate = parse_certificate(peer)
            name, names = _file_name(certificate), _extension(certificate, x509.SubjectAlternativeName) or ()
        except _UNREADABLE:
            raise Untrusted("the peer sent no readable certificate; set it to Sign or SignAndEncrypt") from None
        approved, lists = self._files()
        chain, is_listed = [certificate], certificate in approved
        while issuer := _issuer_of(chain[-1], (each for each in approved if each not in chain)):
            chain.append(issuer)
        missing = [issuer for child, issuer in pairwise(chain) if not self._is_vouched_for(child, issuer, lists)]
        approve = f"move {self.rejected / name} to trusted/"
        if is_listed:
            _check_dates([certificate], Expired, accept_expired)
            return certificate
        if len(chain) == 1:
            fault = Untrusted(f"the certificate is not trusted; to approve it, {approve}")
        elif missing:
            lacking = f"trusted/ has no revocation list of {missing[0].subject.rfc4514_string()}"
            fault = Untrusted(f"{lacking}; add it, or {approve}", "BadCertificateRevocationUnknown")
        elif host and general_name(host) not in names:
            remedy = f"use a name that it lists, or {approve}"
            fault = Untrusted(f"the certificate is not for {host}; {remedy}", "BadCertificateHostNameInvalid")
        else:
            _check_dates(chain, Untrusted)  # an expired certificate drops off the revocation list, so none is accepted
            return certificate
        with suppress(OSError):
            self._keep(name, certificate.public_bytes(Encoding.DER))
        raise fault

    def _is_vouched_for(self, child: x509.Certificate, issuer: x509.Certificate, lists: list[Any]) -> bool:
        """False if the issuer has no revocation list here. Raises `Untrusted` if one of them names `child`."""
        own = [each for each in lists if each.issuer == issuer.subject and each.is_signature_valid(issuer.public_key())]
        if any(each.get_revoked_certificate_by_serial_number(child.serial_number) is not None for each in own):
            raise Untrusted(
                f"the certificate {_file_name(child)} is revoked; have a new one issued", "BadCertificateRevoked"
            )
        # An outdated list still counts, or a forgotten renewal would blank every screen of the plant.
        now = datetime.now(UTC)
        if own and all((each.next_update_utc or now) < now for each in own):
            name = issuer.subject.rfc4514_string()
            self._log.warning("revocation_list_outdated", issuer=name, remedy=f"renew it in {self.trusted}")
        return bool(own)

    def _files(self) -> tuple[list[x509.Certificate], list[x509.CertificateRevocationList]]:
        certificates, lists = [], []
        for path in self.trusted.glob("*"):
            try:
                with path.open("rb") as file:
                    data = file.read(LARGEST_FILE)
            except OSError:
                continue  # a stray file does not lock everyone out
            for block in [found[0] for found in _PEM_BLOCK.finditer(data)] or [data]:
                with suppress(*_UNREADABLE):
                    certificates.append(parse_certificate(block))
                with suppress(*_UNREADABLE):
                    lists.append((x509.load_pem_x509_crl if block[:1] == b"-" else x509.load_der_x509_crl)(block))
        return certificates, lists

    def _keep(self, name: str, der: bytes) -> None:
        if len(der) > LARGEST_CERTIFICATE or (self.rejected / name).exists():
            return
        older = sorted(self.rejected.glob("*.der"), key=lambda path: path.stat().st_mtime_ns, reverse=True)
        for path in older[MOST_REJECTED - 1 :]:
            path.unlink()
        write_whole(self.rejected / name, der)


def check_use(certificate: x509.Certificate, application_uri: str | None) -> None:
    """Raises `Untrusted` if a trusted certificate is too weak, or is another application's."""
    name, names = _file_name(certificate), _extension(certificate, x509.SubjectAlternativeName)
    if (bits := getattr(certificate.public_key(), "key_size", 0)) < SHORTEST_KEY:
        remedy = f"have one of {SHORTEST_KEY} bits made"
        raise Untrusted(f"the certificate {name} has a key of {bits} bits; {remedy}", "BadCertificatePolicyCheckFailed")
    uris = names.get_values_for_type(x509.UniformResourceIdentifier) if names else []
    if application_uri not in uris:
        remedy = f"set the application's URI to {uris[0]}" if uris else "have one with that URI made"
        raise Untrusted(
            f"the certificate {name} is not for {application_uri!r:.200}; {remedy}", "BadCertificateUriInvalid"
        )


def _issuer_of(child: x509.Certificate, candidates: Iterable[x509.Certificate]) -> x509.Certificate | None:
    """Of an authority that has renewed its certificate, the one that lasts longest."""
    for each in sorted(candidates, key=lambda each: each.not_valid_after_utc, reverse=True):
        with suppress(InvalidSignature, *_UNREADABLE):
            child.verify_directly_issued_by(each)
            limits, usage = _extension(each, x509.BasicConstraints), _extension(each, x509.KeyUsage)
            if limits and limits.ca and (not usage or usage.key_cert_sign) and child.subject != child.issuer:
                return each
    return None


def _check_dates(chain: list[x509.Certificate], if_expired: type[Untrusted], accept_expired: bool = False) -> None:
    for each in chain:
        first, last, now = each.not_valid_before_utc, each.not_valid_after_utc, datetime.now(UTC)
        if now < first or (now > last and not accept_expired):
            dates = f"is valid only from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
            status = "BadCertificateTimeInvalid" if each is chain[0] else "BadCertificateIssuerTimeInvalid"
            fault = if_expired if now > last else Untrusted
            raise fault(f"the certificate {_file_name(each)} {dates}; renew it, or set the clocks", status)


def _extension(certificate: x509.Certificate, kind: type) -> Any:
    return next((each.value for each in certificate.extensions if isinstance(each.value, kind)), None)


def _file_name(certificate: x509.Certificate) -> str:
    """With its SHA-1 thumbprint, since that is what other OPC UA products show. No trust rests on it."""
    common_names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    label = re.sub(r"[^A-Za-z0-9]+", "-", str(common_names[0].value) if common_names else "")[:40].strip("-")
    return f"{label or 'unnamed'}-{certificate.fingerprint(hashes.SHA1()).hex().upper()}.der"
