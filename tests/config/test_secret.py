import pytest

from edge_agent.config.secret import Secret
from edge_agent.core.errors import Refusal


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n", "\r\n \r\n"])
def test_a_file_is_read_however_an_editor_saved_it(tmp_path, encoding, ending):
    (tmp_path / "secret").write_bytes(f" pass wörd {ending}".encode(encoding))
    assert Secret(file=tmp_path / "secret").read() == " pass wörd "


@pytest.mark.parametrize("content", [b"", b"\n", b"hunter2\nhunter3", b"hunter2\xf6", b"hunter2" * 1000, None])
def test_a_wrong_file_is_named_and_not_quoted(tmp_path, content):
    if content is not None:
        (tmp_path / "hmi.txt").write_bytes(content)
    with pytest.raises(Refusal, match=r"hmi\.txt: ") as refusal:
        Secret(file=tmp_path / "hmi.txt").read()
    assert "hunter2" not in str(refusal.value)


def test_the_environment_is_read_only_when_needed(monkeypatch):
    monkeypatch.delenv("PLC_PASSWORD", raising=False)
    secret = Secret(env="PLC_PASSWORD")
    with pytest.raises(Refusal, match="PLC_PASSWORD is not set"):
        secret.read()
    monkeypatch.setenv("PLC_PASSWORD", "hunter2")
    assert secret.read() == "hunter2" and "hunter2" not in repr(secret)
