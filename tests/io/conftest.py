from itertools import count
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from edge_agent.io import pki
from tests.io.authority import key_of


@pytest.fixture
def ready_keys(monkeypatch):
    """A key takes long to find. So the agent's certificates get keys that differ within a test, but not between two."""
    numbers = count()

    def next_key(public_exponent, key_size):
        return key_of(f"own {next(numbers)}", key_size)

    monkeypatch.setattr(pki, "rsa", SimpleNamespace(RSAPrivateKey=rsa.RSAPrivateKey, generate_private_key=next_key))
