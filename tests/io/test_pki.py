import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from edge_agent.core.errors import Failure
from edge_agent.io import files, pki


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
        patch.setattr(files, "sys", type("Windows", (), {"platform": "win32"}))
        pki.own_certificate(tmp_path)
    assert calls == [(0, "/inheritance:r", "/grant:r", "*S-1-5-80-123:F")]


def test_a_damaged_pair_is_reported_and_not_replaced(tmp_path):
    made, other = pki.own_certificate(tmp_path), pki.own_certificate(tmp_path, role="server")
    for content in b"", other.key_path.read_bytes():
        made.key_path.write_bytes(content)
        with pytest.raises(Failure, match=r"client-key\.pem are not .* delete both"):
            pki.own_certificate(tmp_path)
    assert made.certificate_path.read_bytes() == made.der
