"""Who may call a service, and what a caller shows to be let in."""

import hashlib
import ipaddress
import re
import shlex
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

import grpc

from invevolve.errors import InputError
from invevolve_services.rpc.callers import SCOPED_ROLES, Caller

_SHORTEST_TOKEN = 16
_DIGEST = re.compile(r"sha256:([0-9a-f]{64})")
_SCOPED_LINE = "NAME TOKEN roles=A,B cohorts=C,D"


@dataclass(frozen=True)
class Access:
    """A server's side. `tokens` maps each token's SHA-256 to its holder.

    With `client_ca` every caller needs a certificate. Where there are no tokens, all may write.
    """

    certificate: str | None = None
    key: str | None = None
    client_ca: str | None = None
    tokens: dict[str, Caller] = field(default_factory=dict, repr=False)
    insecure: bool = False

    def with_tokens(self, role: Literal["read", "write", "scoped"], text: str, source: str) -> Self:
        """Each line of `text` is `TOKEN` or `NAME TOKEN`; a token may be `sha256:DIGEST`.

        A scoped token's line goes on with `roles=A,B cohorts=C,D`.
        """
        lines = [line for line in text.splitlines() if line.strip()]
        if not lines:
            raise InputError(f"{source} holds no token")
        tokens = dict(self.tokens)
        for number, line in enumerate(lines, 1):
            place = f"{source}: token {number}"
            if role == "scoped":
                words, roles, cohorts = _scoped(line, place)
            else:
                words, roles, cohorts = line.split(), (role,), ("*",)
                # Read as a name and a token, such a line would open every cohort.
                if any(word.startswith(("roles=", "cohorts=")) for word in words):
                    raise InputError(f"{place} has a scope, so it goes in --scoped-token-file")
            *names, token = words
            if len(token) < _SHORTEST_TOKEN:
                raise InputError(f"{place} has under {_SHORTEST_TOKEN} characters")
            digest = match[1] if (match := _DIGEST.fullmatch(token)) else _digest(token)
            caller = Caller(" ".join(names) or f"{role} token {digest[:8]}", roles, cohorts)
            if replace(tokens.get(digest, caller), name=caller.name) != caller:
                raise InputError(
                    f"{place} is listed twice: a token cannot have both the read and the write "
                    "role, or two scopes"
                )
            tokens[digest] = caller
        return replace(self, tokens=tokens)

    def check(self, host: str) -> None:
        if bool(self.certificate) != bool(self.key) or (self.client_ca and not self.key):
            raise InputError("TLS needs both --tls-cert and --tls-key")
        protected = self.certificate and (self.client_ca or self.tokens)
        if not (protected or is_loopback(host) or self.insecure):
            raise InputError(
                f"listening on {host} needs --tls-cert and --tls-key, with --tls-client-ca or "
                "--write-token-file. Pass --insecure to go without"
            )

    def credentials(self) -> grpc.ServerCredentials | None:
        if not (self.certificate and self.key):
            return None
        pair = _key_pair(self.certificate, self.key)
        roots = _roots(self.client_ca) if self.client_ca else None
        return grpc.ssl_server_credentials([pair], roots, require_client_auth=bool(roots))

    def identify(self, authorization: str, common_name: str = "") -> Caller | None:
        """`common_name` is that of the client certificate, which TLS has verified."""
        if self.tokens:
            scheme, _, token = authorization.partition(" ")
            return self.tokens.get(_digest(token)) if scheme.lower() == "bearer" else None
        return Caller(common_name or "anonymous", ("write",))


@dataclass(frozen=True)
class Credentials:
    """A caller's side; the first three are paths. TLS is on with any of them, or with `tls`.

    `insecure` lets the token travel without TLS to an address other than loopback.
    """

    ca: str | None = None
    certificate: str | None = None
    key: str | None = None
    token: str = field(default="", repr=False)
    tls: bool = False
    insecure: bool = False

    def __post_init__(self) -> None:
        if bool(self.certificate) != bool(self.key):
            raise InputError("a client certificate needs both --client-cert and --client-key")
        if not re.fullmatch(r"[!-~]*", self.token):
            raise InputError("the token must be one word of printable ASCII")

    def for_channel(self, host: str) -> grpc.ChannelCredentials | None:
        if not (self.tls or self.ca or self.certificate):
            if self.token and not (self.insecure or is_loopback(host)):
                raise InputError(f"sending a token to {host} needs --tls, --tls-ca or --insecure")
            return None
        pair = _key_pair(self.certificate, self.key) if self.certificate and self.key else ()
        return grpc.ssl_channel_credentials(_roots(self.ca) if self.ca else None, *pair)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.startswith("unix:")


def _scoped(line: str, place: str) -> tuple[list[str], tuple[str, ...], tuple[str, ...]]:
    """The name and token, the roles, and the cohorts. An error never repeats the line."""
    try:
        *words, roles, cohorts = shlex.split(line)
    except ValueError:
        raise InputError(f"{place} must read {_SCOPED_LINE}") from None
    if not (words and roles.startswith("roles=") and cohorts.startswith("cohorts=")):
        raise InputError(f"{place} must read {_SCOPED_LINE}")
    named, scopes = (tuple(part.partition("=")[2].split(",")) for part in (roles, cohorts))
    if not set(named) <= set(SCOPED_ROLES):
        raise InputError(f"{place}: each role must be one of {', '.join(SCOPED_ROLES)}")
    if not all(scopes) or any("*" in scope[:-1] for scope in scopes):
        raise InputError(f"{place}: each cohort must be a name, or the start of one and then *")
    return words, named, scopes


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


# gRPC reports a bad PEM file only as a port that will not open, so `ssl` reads each one first.
def _key_pair(certificate: str, key: str) -> tuple[bytes, bytes]:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
        return Path(key).read_bytes(), Path(certificate).read_bytes()
    except OSError as error:
        raise InputError(f"{certificate} and {key} are not a PEM key pair: {error}") from None


def _roots(path: str) -> bytes:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} is not a PEM certificate: {error}") from None
