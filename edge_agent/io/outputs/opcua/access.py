"""Who may open a session."""

import hmac
from collections import deque
from datetime import timedelta
from pathlib import Path
from typing import Any

import structlog
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager

from edge_agent.config.server import ServerSettings
from edge_agent.io.pki import TrustList, Untrusted, own_certificate

_NOTICE_OF_EXPIRY = timedelta(days=90)

log = structlog.get_logger()


class Everyone(UserManager):
    """For a server without encryption. No name makes anyone an administrator."""

    tokens: tuple[type, ...] = (ua.AnonymousIdentityToken,)

    def check_channel(self, certificate: bytes | None) -> None:
        """Raises the status code for a client that may not go on to log in."""

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        return User(UserRole.User)


class Trusted(Everyone):
    """Clients with an approved certificate and, if there are users, a password.

    The holder of the server's own key needs neither. That is `edge-agent status`, run by the agent's user.
    """

    def __init__(self, settings: ServerSettings, folder: Path) -> None:
        self._passwords = {name: secret.read().encode() for name, secret in settings.users.items()}
        if self._passwords:
            self.tokens = (ua.UserNameIdentityToken,)
        names = [settings.local_host, *settings.names]
        self.identity, self._trust = own_certificate(folder, names, role="server"), TrustList(folder)
        self._told: deque[str] = deque(maxlen=100)
        self._expiry_told = False
        if lacking := self.identity.lacks(names):
            log.warning("opcua_certificate_lacks_names", names=lacking, remedy=self._renewal)

    def check_channel(self, certificate: bytes | None) -> None:
        # The library lets any client open a channel with no security, since discovery needs one.
        if not certificate:
            self._tell("it asked for no security; set it to SignAndEncrypt")
            raise ua.uaerrors.BadSecurityPolicyRejected
        if certificate != self.identity.der:
            try:
                self._trust.check(certificate)
            except Untrusted as reason:
                self._tell(str(reason))
                raise ua.uaerrors.BadCertificateUntrusted from None

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        if not self._passwords or certificate == self.identity.der:
            return User(UserRole.User)
        known = self._passwords.get(username)
        if known and hmac.compare_digest(known, (password or "").encode()):
            return User(UserRole.User, username)
        # An unknown name is not repeated: it may be a password in the wrong field.
        self._tell(f"wrong password for user {username}" if known else "its user is not in opcua_server.users")
        return None

    def mind_expiry(self, utc_s: float) -> None:
        expires = self.identity.certificate.not_valid_after_utc
        if not self._expiry_told and utc_s > (expires - _NOTICE_OF_EXPIRY).timestamp():
            self._expiry_told = True
            log.warning("opcua_certificate_expires", date=f"{expires:%Y-%m-%d}", remedy=self._renewal)

    @property
    def _renewal(self) -> str:
        return f"delete {self.identity.certificate_path}, restart, and approve the new certificate in each client"

    def _tell(self, reason: str) -> None:
        if reason not in self._told:  # a refused client tries again every few seconds
            self._told.append(reason)
            log.warning("opcua_client_refused", reason=reason)
