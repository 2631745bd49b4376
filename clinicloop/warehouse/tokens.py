"""Adding, finding and ending named tokens and the sessions that browsers trade them for."""

import hashlib
import re
import secrets
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, exists, func, inspect, select

from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.common.roles import PROXY, RIGHTS_OF_ROLE
from clinicloop.warehouse.database import Warehouse, insert_into
from clinicloop.warehouse.policies.audit import add_audit_entry, operator
from clinicloop.warehouse.tables.tokens import sessions, tokens

# No spaces, so that a token cannot pass in the audit trail for "shared token" or "nightly run".
_NAME = re.compile(r"\w[\w.@-]{0,63}")
_LOCK = "tokens"


class Token(NamedTuple):
    id: int
    name: str
    role: str
    added_at: datetime
    revoked_at: datetime | None


_TOKENS = select(*(tokens.c[name] for name in Token._fields))
_IN_FORCE = _TOKENS.where(tokens.c.revoked_at.is_(None))
_BY_DIGEST = _IN_FORCE.where(tokens.c.digest == bindparam("digest"))
_ANY = select(exists().select_from(tokens))


def digest_of(secret: bytes) -> str:
    """The secrets are long and random, so a fast hash protects them."""
    return hashlib.sha256(secret).hexdigest()


def add_token(warehouse: Warehouse, name: str, role: str) -> str:
    """Makes a token and returns its secret, which cannot be read again."""
    if not _NAME.fullmatch(name):
        raise ClinicError(
            f"{name[:80]!r} cannot name a token; use at most 64 letters, digits, '_', '.', '@' "
            "or '-'."
        )
    if role not in (roles := [*RIGHTS_OF_ROLE, PROXY]):
        raise ClinicError(f"There is no role {role[:80]!r}; choose one of {', '.join(roles)}.")
    secret = f"clinicloop_{secrets.token_urlsafe(32)}"
    with warehouse.write(lock=_LOCK) as connection:
        if taken := _named(connection, name):
            raise ClinicError(
                f"There is a token {taken.name} already; revoke it first, or choose another name."
            )
        row = {"name": name, "role": role, "added_at": datetime.now(UTC)}
        connection.execute(tokens.insert(), row | {"digest": digest_of(secret.encode())})
        add_audit_entry(connection, operator(), "token added", "", f"{name}, as {role}")
    return secret


def revoke_token(warehouse: Warehouse, name: str) -> Token:
    with warehouse.write(lock=_LOCK) as connection:
        if (token := _named(connection, name)) is None:
            raise NotFoundError(
                f"No token in force is named {name[:80]!r}; `clinicloop tokens` lists them."
            )
        ending = tokens.update().where(tokens.c.id == token.id)
        connection.execute(ending.values(revoked_at=datetime.now(UTC)))
        add_audit_entry(connection, operator(), "token revoked", "", token.name)
    return token


def _named(connection: Connection, name: str) -> Token | None:
    in_force = (Token(*row) for row in connection.execute(_IN_FORCE))
    return next((each for each in in_force if each.name.casefold() == name.casefold()), None)


def all_tokens(connection: Connection) -> list[Token]:
    return [Token(*row) for row in connection.execute(_TOKENS.order_by(tokens.c.id))]


def token_rows(connection: Connection) -> list[dict[str, Any]]:
    """All that `merge_tokens` needs. A warehouse of an older schema has none."""
    if not inspect(connection).has_table(tokens.name):
        return []
    query = select(*(each for each in tokens.c if not each.primary_key)).order_by(tokens.c.id)
    return [dict(row) for row in connection.execute(query).mappings()]


def merge_tokens(connection: Connection, rows: list[dict[str, Any]]) -> None:
    """Adds another warehouse's tokens. One that is revoked in either stays revoked."""
    for row in rows:
        insert = insert_into(connection, tokens).values(row)
        revoked = {"revoked_at": func.coalesce(tokens.c.revoked_at, insert.excluded.revoked_at)}
        connection.execute(insert.on_conflict_do_update(index_elements=["digest"], set_=revoked))
    connection.execute(sessions.delete())


def has_had_tokens(connection: Connection) -> bool:
    return bool(connection.scalar(_ANY))


def token_in_force(connection: Connection, digest: str) -> Token | None:
    row = connection.execute(_BY_DIGEST, {"digest": digest}).first()
    return Token(*row) if row else None


class Credential(NamedTuple):
    """What let a caller in: a named token, or with None the shared one."""

    token: Token | None


def begin_session(
    connection: Connection, digest: str, token: Token | None, until: datetime
) -> None:
    connection.execute(sessions.delete().where(sessions.c.expires_at <= datetime.now(UTC)))
    row = {"digest": digest, "token_id": token and token.id, "expires_at": until}
    connection.execute(sessions.insert(), row)


def live_session(connection: Connection, digest: str) -> Credential | None:
    """What a session was begun with, unless it is over or its token has been revoked."""
    query = _IN_FORCE.select_from(sessions.outerjoin(tokens)).where(
        sessions.c.digest == digest, sessions.c.expires_at > datetime.now(UTC)
    )
    row = connection.execute(query).first()
    return Credential(None if row.id is None else Token(*row)) if row else None


def end_session(connection: Connection, digest: str) -> None:
    connection.execute(sessions.delete().where(sessions.c.digest == digest))
