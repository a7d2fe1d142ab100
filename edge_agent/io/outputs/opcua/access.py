"""Who may open a session."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager

from edge_agent.config.server import ServerSettings
from edge_agent.io.logs import Seldom
from edge_agent.io.outputs.login import Login
from edge_agent.io.pki import Identity, own_certificate
from edge_agent.io.trust import TrustList, Untrusted, check_use

_NOTICE_OF_EXPIRY = timedelta(days=90)


class Access(UserManager):
    """With encryption, a client needs an approved certificate and, if there are users, a password.

    The holder of the server's own key needs neither. That is `edge-agent status`, run by the agent's user. No name
    makes anyone an administrator.
    """

    def __init__(self, settings: ServerSettings, folder: Path) -> None:
        self._login = Login(settings.users, "opcua_server", "opcua_client_refused")
        self.tokens = (ua.UserNameIdentityToken if self._login.is_needed else ua.AnonymousIdentityToken,)
        self.identity: Identity | None = None
        self._log = Seldom()
        if settings.encrypted:
            names = [settings.local_host, *settings.names]
            self.identity, self._trust = own_certificate(folder, names, role="server"), TrustList(folder)
            path = self.identity.certificate_path
            self._renewal = f"delete {path}, restart, and approve the new certificate in each client"
            if lacking := self.identity.lacks(names):
                self._log.warning("opcua_certificate_lacks_names", names=lacking, remedy=self._renewal)

    def check_channel(self, certificate: bytes | None, application_uri: str | None) -> None:
        """Raises the status code for a client that may not go on to log in."""
        if not self.identity or certificate == self.identity.der:
            return
        try:
            if not certificate:  # the library lets any client open a channel with no security, as discovery needs one
                raise Untrusted("it asked for no security; set it to SignAndEncrypt", "BadSecurityPolicyRejected")
            check_use(self._trust.check(certificate), application_uri)
        except Untrusted as reason:
            self._login.log_refusal(str(reason))
            raise ua.UaStatusCodeError(getattr(ua.StatusCodes, reason.status)) from None

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        if not self._login.is_needed or (self.identity and certificate == self.identity.der):
            return User(UserRole.User)
        return User(UserRole.User, username) if self._login.admits(username, (password or "").encode()) else None

    def warn_of_expiry(self, utc_s: float) -> None:
        expires = self.identity and self.identity.certificate.not_valid_after_utc
        if expires and utc_s > (expires - _NOTICE_OF_EXPIRY).timestamp():
            self._log.warning("opcua_certificate_expires", date=f"{expires:%Y-%m-%d}", remedy=self._renewal)
