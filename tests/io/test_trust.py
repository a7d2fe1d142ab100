import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from structlog.testing import capture_logs

from edge_agent.io import pki
from edge_agent.io.trust import MOST_REJECTED, TrustList, Untrusted
from tests.io.authority import Issued, key_of


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
def test_only_the_very_certificate_is_trusted_and_only_while_it_is_listed(tmp_path, encoding):
    trust, hmi = TrustList(tmp_path), pki.own_certificate(tmp_path / "hmi").certificate
    namesake = pki.own_certificate(tmp_path / "namesake")
    (trust.trusted / "notes.txt").write_text("approved in May")
    (trust.trusted / "hmi.crt").write_bytes(hmi.public_bytes(encoding))
    assert trust.check(hmi.public_bytes(Encoding.DER) + namesake.der) == hmi  # a chain starts with its own
    with pytest.raises(Untrusted, match="to approve it, move"):
        trust.check(namesake.der + hmi.public_bytes(Encoding.DER))
    (trust.trusted / "hmi.crt").unlink()
    with pytest.raises(Untrusted):
        trust.check(hmi.public_bytes(Encoding.DER))


@pytest.mark.parametrize("days", [(-9, -1), (1, 9)])
def test_a_listed_certificate_must_be_in_date(tmp_path, days):
    trust, certificate = TrustList(tmp_path), Issued("hmi", days=days).der
    (trust.trusted / "hmi.der").write_bytes(certificate)
    with pytest.raises(Untrusted, match="is valid only from"):
        trust.check(certificate)


def test_rejected_certificates_are_bounded_and_stay_in_their_folder(tmp_path):
    trust = TrustList(tmp_path)
    for given in [b"", b"\x30\x82junk", *(Issued("../trusted/x").der for _ in range(MOST_REJECTED + 5))]:
        with pytest.raises(Untrusted):
            trust.check(given)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) == MOST_REJECTED and {path.parent for path in files} == {trust.rejected}
    assert given in [path.read_bytes() for path in files]


ROOT = Issued("root", ca=True)
PLANT = Issued("plant", ROOT, ca=True)
HMI = Issued("hmi", PLANT)
NAMESAKE = Issued("plant", ROOT, ca=True, key=key_of("another"))
RUN_OUT = Issued("plant", ROOT, ca=True, days=(-9, -1))
NO_AUTHORITY = Issued("plant", ROOT)
CLEAN = PLANT.revocation_list()


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ([PLANT.der, PLANT.revocation_list(encoding=Encoding.DER)], None),
        ([ROOT.pem + ROOT.revocation_list() + PLANT.pem + CLEAN], None),
        ([RUN_OUT.pem, PLANT.pem, CLEAN], None),
        ([HMI.pem, PLANT.pem], None),
        ([PLANT.pem], "RevocationUnknown"),
        ([PLANT.pem, NAMESAKE.revocation_list()], "RevocationUnknown"),
        ([ROOT.pem, PLANT.pem, CLEAN], "RevocationUnknown"),
        ([PLANT.pem, CLEAN, PLANT.revocation_list(HMI)], "Revoked"),
        ([HMI.pem, PLANT.pem, PLANT.revocation_list(HMI)], "Revoked"),
        ([ROOT.pem, ROOT.revocation_list(PLANT), PLANT.pem, CLEAN], "Revoked"),
        ([ROOT.pem, ROOT.revocation_list()], "Untrusted"),
        ([NAMESAKE.pem, NAMESAKE.revocation_list()], "Untrusted"),
        ([NO_AUTHORITY.pem, CLEAN], "Untrusted"),
        ([RUN_OUT.pem, CLEAN], "IssuerTimeInvalid"),
    ],
)
def test_an_authority_admits_what_it_has_signed_and_not_revoked(tmp_path, files, fault):
    trust = TrustList(tmp_path)
    for number, content in enumerate(files):
        (trust.trusted / str(number)).write_bytes(content)
    try:
        assert (trust.check(HMI.der), fault) == (HMI.certificate, None)
    except Untrusted as refusal:
        assert refusal.status == f"BadCertificate{fault}"


def test_an_authority_vouches_for_a_server_only_under_its_own_name_and_while_in_date(tmp_path):
    trust = TrustList(tmp_path)
    (trust.trusted / "plant.pem").write_bytes(PLANT.pem + PLANT.revocation_list(days=-1))
    with capture_logs() as logs:
        assert trust.check(HMI.der, host="127.0.0.1") == HMI.certificate
        with pytest.raises(Untrusted, match=r"is not for 127\.0\.0\.2"):
            trust.check(HMI.der, host="127.0.0.2")
        with pytest.raises(Untrusted, match="is valid only"):
            trust.check(Issued("hmi", PLANT, days=(-9, -1)).der, accept_expired=True)
    assert [line["event"] for line in logs] == ["revocation_list_outdated"]
