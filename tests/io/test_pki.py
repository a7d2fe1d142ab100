import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from edge_agent.core.errors import Failure
from edge_agent.io import pki


def peer(name="HMI", days=(-1, 1)):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name([x509.NameAttribute(x509.OID_COMMON_NAME, name)])
    first, last = (datetime.now(UTC) + timedelta(days=day) for day in days)
    return x509.CertificateBuilder(subject, subject, key.public_key(), 1, first, last).sign(key, hashes.SHA256())


def test_a_certificate_is_made_once_for_each_role_and_outlasts_a_stack(tmp_path):
    made = pki.own_certificate(tmp_path, ["Edge-PC", "192.0.2.7"])
    kept = pki.own_certificate(tmp_path, ["other"])
    assert kept.der == made.der != pki.own_certificate(tmp_path, role="server").der
    assert kept.lacks(["edge-pc", "192.0.2.7", "localhost", "other"]) == ["other"]
    now = datetime.now(UTC)
    assert made.certificate.not_valid_before_utc < now - timedelta(days=1)
    assert made.certificate.not_valid_after_utc > now + timedelta(days=19 * 365)
    made.certificate.verify_directly_issued_by(made.certificate)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")
def test_the_key_is_private_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        made = pki.own_certificate(tmp_path)
    finally:
        os.umask(before)
    assert (made.key_path.stat().st_mode & 0o777, made.certificate_path.stat().st_mode & 0o777) == (0o600, 0o644)


def test_on_windows_the_key_file_is_closed_to_others_while_still_empty(tmp_path, monkeypatch):
    calls = []

    def run(command, **_):
        if command[0] == "icacls":
            calls.append((command[1].stat().st_size, *command[2:]))
        return subprocess.CompletedProcess(command, 0, b'"nt service\\edge, agent","S-1-5-80-123"\r\n')

    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "run", run)
        patch.setattr(pki, "sys", type("Windows", (), {"platform": "win32"}))
        pki.own_certificate(tmp_path)
    assert calls == [(0, "/inheritance:r", "/grant:r", "*S-1-5-80-123:F")]


def test_a_damaged_pair_is_reported_and_not_replaced(tmp_path):
    made, other = pki.own_certificate(tmp_path), pki.own_certificate(tmp_path, role="server")
    for content in b"", other.key_path.read_bytes():
        made.key_path.write_bytes(content)
        with pytest.raises(Failure, match=r"client-key\.pem are not .* delete both"):
            pki.own_certificate(tmp_path)
    assert made.certificate_path.read_bytes() == made.der


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
def test_only_the_very_certificate_is_trusted_and_only_while_it_is_listed(tmp_path, encoding):
    trust, hmi = pki.TrustList(tmp_path), pki.own_certificate(tmp_path / "hmi").certificate
    namesake = pki.own_certificate(tmp_path / "namesake")
    (trust.trusted / "notes.txt").write_text("approved in May")
    (trust.trusted / "hmi.crt").write_bytes(hmi.public_bytes(encoding))
    assert trust.check(hmi.public_bytes(Encoding.DER) + namesake.der) == hmi  # a chain starts with its own
    with pytest.raises(pki.Untrusted, match="to approve it, move"):
        trust.check(namesake.der + hmi.public_bytes(Encoding.DER))
    (trust.trusted / "hmi.crt").unlink()
    with pytest.raises(pki.Untrusted):
        trust.check(hmi)


@pytest.mark.parametrize("days", [(-9, -1), (1, 9)])
def test_a_listed_certificate_must_be_in_date(tmp_path, days):
    trust, certificate = pki.TrustList(tmp_path), peer(days=days)
    (trust.trusted / "hmi.der").write_bytes(certificate.public_bytes(Encoding.DER))
    with pytest.raises(pki.Untrusted, match="is valid only from"):
        trust.check(certificate)


def test_rejected_certificates_are_bounded_and_stay_in_their_folder(tmp_path):
    trust = pki.TrustList(tmp_path)
    for given in [b"", b"\x30\x82junk", *(peer("../trusted/x") for _ in range(pki.MOST_REJECTED + 5))]:
        with pytest.raises(pki.Untrusted):
            trust.check(given)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) == pki.MOST_REJECTED and {path.parent for path in files} == {trust.rejected}
    assert given.public_bytes(Encoding.DER) in [path.read_bytes() for path in files]
