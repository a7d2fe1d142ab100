"""The users of a server, and the log of whom it has turned away."""

import hmac
from collections.abc import Mapping

from edge_agent.config.secret import Secret
from edge_agent.io.logs import Seldom


class Login:
    def __init__(self, users: Mapping[str, Secret], table: str, event: str) -> None:
        """Reads the passwords, so that a missing one stops the start."""
        self._passwords = {name: secret.read().encode() for name, secret in users.items()}
        self._table, self._event, self.is_needed = table, event, bool(users)
        self._log = Seldom()  # a refused client tries again every few seconds

    def admits(self, user: str, password: bytes) -> bool:
        known = self._passwords.get(user)
        if known and hmac.compare_digest(known, password):
            return True
        # An unknown name is not repeated: it may be a password in the wrong field.
        self.log_refusal(f"wrong password for user {user}" if known else f"its user is not in {self._table}.users")
        return False

    def log_refusal(self, reason: str) -> None:
        self._log.warning(self._event, reason=reason)
