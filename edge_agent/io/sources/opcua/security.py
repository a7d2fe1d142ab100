"""Who the agent is to a server, and whether the server is who it claims to be."""

import asyncio
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography.hazmat.primitives.serialization import Encoding

from edge_agent.config.sources import OpcuaSource
from edge_agent.core.errors import Refusal
from edge_agent.io.logs import Seldom
from edge_agent.io.pki import Identity, load_identity, own_certificate, parse_certificate
from edge_agent.io.trust import Expired, TrustList, Untrusted, check_use

WARN_EVERY_S = 86400.0

_POLICIES = (  # strongest first; those that rest on SHA-1 are withdrawn from the standard
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_NO_POLICY = security_policies.SecurityPolicyNone.URI
_MODES = {
    "None": ua.MessageSecurityMode.None_,
    "Sign": ua.MessageSecurityMode.Sign,
    "SignAndEncrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_CERTIFICATE_REFUSED = ("BadCertificate", "BadSecurityChecksFailed")


class Security:
    def __init__(self, settings: OpcuaSource, pki_folder: Path) -> None:
        self._settings, self._folder = settings, pki_folder
        self._identity: Identity | None = None
        self._server_expires: datetime | None = None
        self._once, self._daily = Seldom(), Seldom(WARN_EVERY_S)

    async def connect(self, client: Client) -> None:
        """Chooses an endpoint and logs in there. Files are read anew, so a remedy needs no restart."""
        settings = self._settings
        if settings.security != "None":
            # First, so that the certificate is there to hand to the PLC even while the PLC cannot be reached.
            self._identity = await asyncio.to_thread(self._own_identity)
        endpoint = self._choose(await client.connect_and_get_server_endpoints())
        if self._identity:
            await self._secure_channel(client, endpoint, self._identity)
        if settings.user and settings.password:
            if _shows_password(endpoint) and not settings.allow_insecure:
                remedy = 'set security = "SignAndEncrypt", or allow_insecure = true'
                raise Refusal(f"the server wants the password in clear text; {remedy}")
            client.set_user(settings.user)
            client.set_password(settings.password.read())
        if settings.user_certificate and settings.user_private_key:
            await _load_user_certificate(client, settings.user_certificate, settings.user_private_key)
        try:
            await client.connect()
        except ConnectionError:
            if not self._identity:
                raise
            # It answered a moment ago, and this is how some servers turn a certificate down.
            raise Refusal(f"the server hangs up on a secure channel; {self.advice('BadCertificate')}") from None

    def warn_if_expired(self) -> None:
        """Once a day, so that a stopgap is not forgotten. A session may well outlast the certificate it began with."""
        expires = self._server_expires
        if expires and expires < datetime.now(UTC):
            detail = f"the server's certificate ran out on {expires:%Y-%m-%d}; renew it, and approve the new one"
            self._daily.warning("certificate_expired", endpoint=self._settings.endpoint, detail=detail)

    def advice(self, status: str) -> str:
        """What to do when the server turns a connection down with `status`, if there is anything to say."""
        if status in _LOGIN_REFUSED:
            return "check user and password, or user_certificate, and what the server lets that user do"
        if status.startswith(_CERTIFICATE_REFUSED) and self._identity:
            return f"have the server trust {self._identity.certificate_path}, and check both clocks"
        return ""

    @cached_property
    def _trust(self) -> TrustList:
        return TrustList(self._folder)

    def _own_identity(self) -> Identity:
        if self._settings.certificate and self._settings.private_key:
            return load_identity(self._settings.certificate, self._settings.private_key)
        return own_certificate(self._folder)

    def _choose(self, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        """Never a weaker mode than the configured one: the list came over a channel that anyone could have written."""
        usable = {(each.SecurityMode, each.SecurityPolicyUri): each for each in endpoints}
        policies = {name: [_NO_POLICY] if name == "None" else [policy.URI for policy in _POLICIES] for name in _MODES}
        offers = {
            name: [usable[mode, uri] for uri in policies[name] if (mode, uri) in usable]
            for name, mode in _MODES.items()
        }
        if offers[self._settings.security]:
            return offers[self._settings.security][0]
        others = " or ".join(f'"{name}"' for name, found in offers.items() if found)
        remedy = f"set security = {others}" if others else "turn on Basic256Sha256 or a newer policy there"
        raise Refusal(f'the server does not offer security = "{self._settings.security}"; {remedy}')

    async def _secure_channel(self, client: Client, endpoint: ua.EndpointDescription, identity: Identity) -> None:
        try:
            host, lenient = urlsplit(self._settings.endpoint).hostname or "", self._settings.accept_expired_certificate
            server = self._trust.check(endpoint.ServerCertificate or b"", host=host, accept_expired=lenient)
        except Untrusted as error:
            stopgap = ". Until then, accept_expired_certificate = true lets it in" if isinstance(error, Expired) else ""
            raise Refusal(f"the agent does not accept the server: {error}{stopgap}") from None
        try:
            check_use(server, endpoint.Server.ApplicationUri)
        except Untrusted as fault:  # an old controller may be able to do no better
            self._once.warning("certificate_doubtful", endpoint=self._settings.endpoint, detail=str(fault))
        self._server_expires = server.not_valid_after_utc
        client.application_uri = identity.application_uri
        await client.set_security(
            next(policy for policy in _POLICIES if endpoint.SecurityPolicyUri == policy.URI),
            CertProperties(identity.der, "der"),
            CertProperties(identity.key_path, "pem"),
            server_certificate=CertProperties(server.public_bytes(Encoding.DER), "der"),
            mode=endpoint.SecurityMode,
        )


def _shows_password(endpoint: ua.EndpointDescription) -> bool:
    tokens = [token for token in endpoint.UserIdentityTokens or () if token.TokenType == ua.UserTokenType.UserName]
    policy = (tokens[0].SecurityPolicyUri if tokens else None) or endpoint.SecurityPolicyUri
    return bool(policy == _NO_POLICY and endpoint.SecurityMode != ua.MessageSecurityMode.SignAndEncrypt)


async def _load_user_certificate(client: Client, certificate: Path, key: Path) -> None:
    try:
        client.user_certificate = parse_certificate(await asyncio.to_thread(certificate.read_bytes))
        await client.load_private_key(key, extension="pem")
    except OSError as error:
        raise Refusal(f"{error.filename}: {error.strerror}; check user_certificate and user_private_key") from None
    except (ValueError, TypeError):
        raise Refusal(f"{certificate} and {key} should be a certificate and its unencrypted key in PEM") from None
