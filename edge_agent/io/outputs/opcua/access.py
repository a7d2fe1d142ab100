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
from edge_agent.io.pki import Identity, own_certificate
from edge_agent.io.trust import TrustList, Untrusted, check_use

_NOTICE_OF_EXPIRY = timedelta(days=90)

log = structlog.get_logger()


class Access(UserManager):
    """With encryption, a client needs an approved certificate and, if there are users, a password.

    The holder of the server's own key needs neither. That is `edge-agent status`, run by the agent's user. No name
    makes anyone an administrator.
    """

    def __init__(self, settings: ServerSettings, folder: Path) -> None:
        self._passwords = {name: secret.read().encode() for name, secret in settings.users.items()}
        self.tokens = (ua.UserNameIdentityToken if self._passwords else ua.AnonymousIdentityToken,)
        self.identity: Identity | None = None
        self._logged: deque[str] = deque(maxlen=100)
        self._expiry_logged = False
        if settings.encrypted:
            names = [settings.local_host, *settings.names]
            self.identity, self._trust = own_certificate(folder, names, role="server"), TrustList(folder)
            path = self.identity.certificate_path
            self._renewal = f"delete {path}, restart, and approve the new certificate in each client"
            if lacking := self.identity.lacks(names):
                log.warning("opcua_certificate_lacks_names", names=lacking, remedy=self._renewal)

    def check_channel(self, certificate: bytes | None, application_uri: str | None) -> None:
        """Raises the status code for a client that may not go on to log in."""
        if not self.identity or certificate == self.identity.der:
            return
        try:
            if not certificate:  # the library lets any client open a channel with no security, as discovery needs one
                raise Untrusted("it asked for no security; set it to SignAndEncrypt", "BadSecurityPolicyRejected")
            check_use(self._trust.check(certificate), application_uri)
        except Untrusted as reason:
            self._log_refusal(str(reason))
            raise ua.UaStatusCodeError(getattr(ua.StatusCodes, reason.status)) from None

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        if not self._passwords or (self.identity and certificate == self.identity.der):
            return User(UserRole.User)
        known = self._passwords.get(username)
        if known and hmac.compare_digest(known, (password or "").encode()):
            return User(UserRole.User, username)
        # An unknown name is not repeated: it may be a password in the wrong field.
        self._log_refusal(f"wrong password for user {username}" if known else "its user is not in opcua_server.users")
        return None

    def warn_of_expiry(self, utc_s: float) -> None:
        expires = self.identity and self.identity.certificate.not_valid_after_utc
        if expires and not self._expiry_logged and utc_s > (expires - _NOTICE_OF_EXPIRY).timestamp():
            self._expiry_logged = True
            log.warning("opcua_certificate_expires", date=f"{expires:%Y-%m-%d}", remedy=self._renewal)

    def _log_refusal(self, reason: str) -> None:
        if reason not in self._logged:  # a refused client tries again every few seconds
            self._logged.append(reason)
            log.warning("opcua_client_refused", reason=reason)
