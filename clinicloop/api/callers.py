"""Finding who a request is from: by its token, its browser's session, or a proxy's word."""

import hmac
import os
import re
import secrets
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import or_
from typing import TypeVar, cast

from anyio import CapacityLimiter, to_thread
from cachetools import TTLCache
from starlette.exceptions import HTTPException
from starlette.requests import Request

from clinicloop.api.limits import FAILURE_SECONDS, Tally
from clinicloop.clinic import Clinic
from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.common.roles import PROXY, RIGHTS_OF_ROLE, SHARED_TOKEN_HOLDER, Caller
from clinicloop.warehouse import tokens as stored
from clinicloop.warehouse.policies.audit import add_audit_entry
from clinicloop.warehouse.tokens import Credential, Token, digest_of

SESSION_COOKIE = "clinicloop_session"
_SESSION = timedelta(hours=12)
# A screen on a wall has nobody to sign it in each morning.
_SCREEN_SESSION = timedelta(days=30)
_REMEMBERED_SECONDS = 24 * 3600
_LONGEST_USER = 200

_Found = TypeVar("_Found")


def shared_token() -> str | None:
    return os.environ.get("CLINICLOOP_API_TOKEN", "").strip() or None


def needs_token(clinic: Clinic) -> bool:
    with clinic.warehouse.read() as connection:
        return shared_token() is not None or stored.has_had_tokens(connection)


class Callers:
    """Every request asks the warehouse, so a revocation holds at once on every server."""

    def __init__(self, clinic: Clinic) -> None:
        self._clinic = clinic
        self._shared = os.fsencode(shared_token() or "")
        self._is_guarded = needs_token(clinic)
        self._failures = Tally(FAILURE_SECONDS)
        self._remembered: TTLCache[Hashable, object] = TTLCache(10_000, _REMEMBERED_SECONDS)
        # Threads of their own, since the usual ones may all be waiting to write.
        self._threads = CapacityLimiter(8)

    async def is_guarded(self) -> bool:
        """Whether a caller needs a token. Once that is so, it stays so."""
        with suppress(WarehouseUnavailableError):
            if not self._is_guarded and await self._look_up(stored.has_had_tokens):
                self._is_guarded = True
        return self._is_guarded

    async def of(self, request: Request) -> Caller | None:
        """Who sent the request, or None for a stranger."""
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            secret = given.encode("latin-1").strip()
            # A program that repeats one wrong token must not lock its neighbours out.
            known = await self._check(request, secret, mark=digest_of(secret))
            if known and known.token and known.token.role == PROXY:
                return self._vouched_for(request, known.token)
            if known:
                return _caller(known.token)
        session = await self.session_of(request)
        return _caller(session.token)._replace(by="session") if session else None

    async def session_of(self, request: Request) -> Credential | None:
        if cookie := request.cookies.get(SESSION_COOKIE):
            return await self._look_up(stored.live_session, self._session_digest(cookie))
        return None

    async def sign_in(self, request: Request, secret: bytes) -> tuple[str, timedelta] | None:
        """A new session's cookie and how long it lasts, or None if the token is wrong."""
        known = await self._check(request, secret.strip())
        if known is None or (known.token and known.token.role == PROXY):
            return None
        cookie, caller = secrets.token_urlsafe(32), _caller(known.token)
        lasts = _SCREEN_SESSION if caller.role == "screen" else _SESSION

        def begin() -> None:
            digest, until = self._session_digest(cookie), datetime.now(UTC) + lasts
            with self._clinic.warehouse.write() as connection:
                stored.begin_session(connection, digest, known.token, until)
                add_audit_entry(connection, caller.name, "signed in", "", address_of(request))

        await to_thread.run_sync(begin)
        return cookie, lasts

    async def sign_out(self, request: Request) -> None:
        if await self.session_of(request) is None:
            return
        digest = self._session_digest(request.cookies[SESSION_COOKIE])

        def end() -> None:
            with self._clinic.warehouse.write() as connection:
                stored.end_session(connection, digest)

        self._remembered.pop((stored.live_session, digest), None)
        await to_thread.run_sync(end)

    async def _check(
        self, request: Request, secret: bytes, mark: str | None = None
    ) -> Credential | None:
        """Whose token this is. Named tokens cannot be guessed, so no limit shuts them out."""
        address, limit = address_of(request), self._clinic.settings.server.failed_logins
        wait = self._failures.seconds_to_wait(address, limit)
        if not wait and self._shared and hmac.compare_digest(secret, self._shared):
            return Credential(None)
        token = None
        try:
            token = await self._look_up(stored.token_in_force, digest_of(secret))
        finally:  # a guess counts even while the warehouse is down
            if token is None and not wait:
                self._failures.add(address, mark)
        if token is None and wait:
            reason = f"Too many wrong tokens came from this address; try again in {wait} seconds."
            raise HTTPException(429, reason, {"retry-after": str(wait)})
        return Credential(token) if token else None

    def _vouched_for(self, request: Request, proxy: Token) -> Caller:
        server = self._clinic.settings.server
        users = [_header_text(each) for each in request.headers.getlist(server.user_header)]
        # Two such headers mean that the proxy passed on one that its user made up.
        if len(users) != 1 or not users[0].isprintable() or not 0 < len(users[0]) <= _LONGEST_USER:
            raise HTTPException(403, f"A proxy must name one user in {server.user_header}.")
        listed = _header_text(",".join(request.headers.getlist(server.role_header)))
        groups = [group.strip() for group in re.split("[,|]", listed)]
        # Once groups are mapped, one that happens to be called "manager" gives nothing.
        roles = [server.group_roles.get(g, "") for g in groups] if server.group_roles else groups
        if not (held := [role for role in RIGHTS_OF_ROLE if role in roles]):
            raise HTTPException(
                403, f"{users[0]} has no role here: {server.role_header} names no group with one."
            )
        rights = reduce(or_, (RIGHTS_OF_ROLE[role] for role in held))
        return Caller(f"{users[0]} via {proxy.name}", rights, " and ".join(held), "proxy")

    def _session_digest(self, cookie: str) -> str:
        """A session's digest. The shared token is mixed in, so changing that ends them all."""
        return digest_of(cookie.encode(errors="replace") + self._shared)

    async def _look_up(self, query: Callable[..., _Found], *keys: str) -> _Found:
        """Runs a query. While the warehouse is down its last answer holds, so /metrics works."""

        def ask() -> _Found:
            with self._clinic.warehouse.read() as connection:
                return query(connection, *keys)

        key = (query, *keys)
        try:
            found = await to_thread.run_sync(ask, limiter=self._threads)
        except WarehouseUnavailableError:
            if key not in self._remembered:
                raise
            return cast(_Found, self._remembered[key])
        if found is None:
            self._remembered.pop(key, None)
        else:
            self._remembered[key] = found
        return found


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def _caller(token: Token | None) -> Caller:
    if token is None:
        return SHARED_TOKEN_HOLDER
    return Caller(token.name, RIGHTS_OF_ROLE[token.role], token.role, "token")


def _header_text(value: str) -> str:
    """Proxies send UTF-8, which the server has read as Latin-1."""
    return value.encode("latin-1").decode(errors="replace").strip()
