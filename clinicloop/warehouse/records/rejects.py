"""Input that could not be read: listing it, and trying it again."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, func, select, update

from clinicloop.common.errors import NotFoundError
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.repeats import Timelines
from clinicloop.warehouse.records.store import Arrival, Stored, prepare, write_prepared
from clinicloop.warehouse.tables.raw import rejects
from ingest.records import Record, Reject
from ingest.values.fields import Fault, FaultCode

_PAGE = 200
# Earlier releases stored a fault only in words. These are their wordings, and so never change.
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|['"].{39}\.\.\."""
_RELEASED_WORDING = re.compile(
    r"(?:(?P<standard>HL7|FHIR) )?(?P<field>\S+) "
    rf"(?:(?P<value>{_QUOTED}|-?[\d.]+(?= (?:is|was|has) )) )?(?P<problem>.+)"
)
_RELEASED_CODES: dict[FaultCode, tuple[str, ...]] = {
    "missing_word": ("is missing; give one of",),
    "unknown_word": ("is not one of", "is not a FHIR"),
    "ambiguous_date": ("could be day-first or month-first",),
}


class StoredReject(NamedTuple):
    id: int
    received_at: datetime
    kind: str | None
    reject: Reject


class Choice(NamedTuple):
    """A choice among the rejects that are neither replayed nor dismissed; by default all."""

    ids: Sequence[int] = ()
    source: str | None = None  # a part of the topic or of the file's name

    def conditions(self) -> list[ColumnElement[bool]]:
        conditions: list[ColumnElement[bool]] = [rejects.c.settled_at.is_(None)]
        if self.ids:
            conditions.append(rejects.c.id.in_(self.ids))
        if self.source:
            conditions.append(rejects.c.source.icontains(self.source, autoescape=True))
        return conditions


@dataclass
class Replay:
    recovered: int = 0
    still_rejected: int = 0
    stored: Stored = field(default_factory=Stored)


def count_rejects(warehouse: Warehouse, choice: Choice) -> int:
    with warehouse.read() as connection:
        return connection.scalar(select(func.count()).where(*choice.conditions())) or 0


def newest_rejects(warehouse: Warehouse, choice: Choice, limit: int) -> list[StoredReject]:
    query = rejects.select().where(*choice.conditions()).order_by(rejects.c.id.desc()).limit(limit)
    with warehouse.read() as connection:
        return [_stored_reject(row) for row in connection.execute(query)]


def replay_rejects(
    warehouse: Warehouse, choice: Choice, decode: Callable[[StoredReject], list[Record]]
) -> Replay:
    """Decodes rejects again, storing each as of its first arrival to override nothing newer."""
    _check_ids(warehouse, choice.ids)
    replay, history = Replay(), Timelines()
    for page in _pages(warehouse, choice):
        recovered = {}
        for stored in page:
            records = decode(stored)
            if not all(isinstance(record, Reject) for record in records):
                recovered[stored.id] = Arrival(records, stored.received_at, history, stored.kind)
        replay.recovered += len(recovered)
        replay.still_rejected += len(page) - len(recovered)
        if recovered:
            done = update(rejects).where(rejects.c.id.in_(list(recovered)))
            with warehouse.write() as connection:
                replay.stored.add(write_prepared(connection, prepare(recovered.values())))
                connection.execute(done.values(settled_at=datetime.now(UTC)))
    return replay


def dismiss_rejects(warehouse: Warehouse, choice: Choice) -> int:
    """Stops rejects from being listed and counted. They stay in the warehouse."""
    _check_ids(warehouse, choice.ids)
    dismissal = update(rejects).where(*choice.conditions()).values(settled_at=datetime.now(UTC))
    with warehouse.write() as connection:
        return connection.execute(dismissal).rowcount


def _check_ids(warehouse: Warehouse, ids: Sequence[int]) -> None:
    with warehouse.read() as connection:
        known = set(connection.scalars(select(rejects.c.id).where(rejects.c.id.in_(ids))))
    if unknown := [id_ for id_ in ids if id_ not in known]:
        raise NotFoundError(
            f"There is no reject {unknown[0]}; `clinicloop rejects list` has the ids."
        )


def _pages(warehouse: Warehouse, choice: Choice) -> Iterator[list[StoredReject]]:
    query = rejects.select().where(*choice.conditions()).order_by(rejects.c.id).limit(_PAGE)
    after = 0
    while True:
        with warehouse.read() as connection:
            rows = connection.execute(query.where(rejects.c.id > after)).all()
        if not rows:
            return
        after = rows[-1].id
        yield [_stored_reject(row) for row in rows]


def _stored_reject(row: Any) -> StoredReject:
    reject = Reject.of(row.source, _stored_reason(row.reason), row.payload, row.line)
    return StoredReject(row.id, row.received_at, row.kind, reject)


def _stored_reason(text: str) -> Fault | str:
    """The fault that a reject was stored with, or else the one that its words give."""
    if text.startswith('{"field": '):
        return Fault(**json.loads(text))
    if not (parts := _RELEASED_WORDING.fullmatch(text)):
        return text
    codes = (code for code, words in _RELEASED_CODES.items() if parts["problem"].startswith(words))
    return Fault(code=next(codes, "other"), **parts.groupdict(""))
