"""Taking out of the warehouse the words that could describe a patient, wherever they went."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Table, and_, delete, false, select, true, update

from clinicloop.common.complaints import OTHER, complaint_key
from clinicloop.common.terminal import counted
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.audit import add_audit_entry, operator
from clinicloop.warehouse.policies.documents import get_document
from clinicloop.warehouse.records.batch import NEXT_REVISION
from clinicloop.warehouse.tables import policies, raw
from clinicloop.warehouse.tables.visits import visit_progress, visits
from clinicloop.warehouse.visits.changes import days_touched_by
from clinicloop.warehouse.visits.progress import mark_stale
from ingest.files.made_up_ids import stem_of
from ingest.records import Appointment

# For each field, what may be stored in place of a value: the value itself, if it is harmless.
Rules = Mapping[str, Callable[[str], str | None]]

_records = raw.appointment_records.c
# What the nights have made of the records, each before any table that it refers to.
_DERIVED = (
    *(policies.live_policies, policies.policy_versions, policies.candidates, policies.nights),
    *(policies.solutions, policies.day_results, policies.checked_days),
)
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*)"')
_MADE_UP_ID = re.compile(r"(row-[0-9a-f]{16})-(\d+)")


@dataclass
class Scrubbed:
    values: Counter[tuple[str, str]] = field(default_factory=Counter)  # records, by field and value
    records: int = 0
    bad_rows: int = 0
    policies: int = 0  # live ones, which the next night replaces


def scrub(
    warehouse: Warehouse, rules: Rules, calendars: Collection[str], zone: tzinfo, *, dry_run: bool
) -> Scrubbed:
    """Rewrites the records by the rules, and deletes all else that holds what they take out."""
    found = Scrubbed()
    with warehouse.write() as connection, connection.begin_nested() as attempt:
        connection.execute(NEXT_REVISION)  # no records are stored meanwhile
        _rewrite_records(connection, rules, found)
        found.bad_rows = connection.execute(
            delete(raw.rejects).where(raw.rejects.c.line.is_not(None))
        ).rowcount
        words = {value for _, value in found.values}
        words |= _estimated_words(connection, rules)
        found.policies = _delete_derived(connection, words, calendars)
        if found.records:
            mark_stale(connection, "visits", days_touched_by(connection, true(), false(), zone))
            connection.execute(update(visit_progress).values(turn=visit_progress.c.turn + 1))
        add_audit_entry(connection, operator(), "scrub", "", counted(found.records, "record"), "")
        if dry_run:
            attempt.rollback()
    return found


def _rewrite_records(connection: Connection, rules: Rules, found: Scrubbed) -> None:
    def kept(name: str, value: Any) -> Any:
        if isinstance(value, tuple | list):
            return tuple(filter(None, (kept(name, each) for each in value))) or None
        if (instead := value and rules[name](value)) != value:
            found.values[name, value] += 1
        return instead

    query = select(*_records["id", "appointment_id", "start", *rules]).order_by(_records.id)
    rows = [row._asdict() for row in connection.execute(query)]
    numbers: defaultdict[str, int] = defaultdict(int)
    for made_up in filter(None, (_MADE_UP_ID.fullmatch(row["appointment_id"]) for row in rows)):
        numbers[made_up[1]] = max(numbers[made_up[1]], int(made_up[2]))
    new_ids: dict[str, str] = {}
    for row in rows:
        new = {name: kept(name, row[name]) for name in rules}
        if all(new[name] == row[name] for name in rules):
            continue
        # An id that was made from a removed word takes the one that the next export will give it.
        if id_parts := _MADE_UP_ID.fullmatch(old_id := row["appointment_id"]):
            stem = stem_of(Appointment("", row["start"], None, new["calendar"], new["complaint"]))
            if stem != id_parts[1] and old_id not in new_ids:
                numbers[stem] += 1
                new_ids[old_id] = f"{stem}-{numbers[stem]}"
            new["appointment_id"] = new_ids.get(old_id, old_id)
        connection.execute(update(raw.appointment_records).where(_records.id == row["id"]), new)
        found.records += 1


def _estimated_words(connection: Connection, rules: Rules) -> set[str]:
    """The words that only estimates still hold, as after an import was withdrawn."""
    words = set()
    for digest in filter(None, connection.scalars(select(policies.nights.c.estimate)).all()):
        complaints = get_document(connection, digest).get("complaints", {})
        for name, own in complaints.items():
            named = [("complaint", name), *(("diagnosis", d) for d in own.get("diagnoses", ()))]
            words |= {text for kind, text in named if kind in rules and rules[kind](text) != text}
    return words


def _delete_derived(connection: Connection, words: set[str], calendars: Collection[str]) -> int:
    """Deletes what names one of the words, or a calendar that is gone. Counts the live policies."""
    phrases, lengths = set(map(_tokens, words)), {len(_tokens(word)) for word in words} - {0}

    def holds_word(text: bytes) -> bool:
        """Whether any string of a JSON text has one, be it within a sentence."""
        strings = (_tokens(orjson.loads(f'"{each}"')) for each in {*_QUOTED.findall(text.decode())})
        return any(
            own[at : at + n] in phrases
            for own in strings
            for at in range(len(own))
            for n in lengths
        )

    def is_tainted(row: dict[str, Any]) -> bool:
        is_gone = "calendar" in row and row["calendar"] not in calendars
        nested = [value for value in row.values() if isinstance(value, dict | list)]
        is_built_on = any(type(value) is str and value in digests for value in row.values())
        return is_gone or is_built_on or holds_word(orjson.dumps(nested))

    stored = connection.execute(select(policies.documents).execution_options(yield_per=20))
    digests = {digest for digest, content in stored if holds_word(zlib.decompress(content))}
    tainted = {
        table: list(filter(is_tainted, map(dict, connection.execute(select(table)).mappings())))
        for table in _DERIVED[1:]
    }
    live = sum(
        connection.execute(
            delete(policies.live_policies).where(_matching(policies.live_policies, row, "version"))
        ).rowcount
        for row in tainted[policies.policy_versions]
    )
    for table, rows in (*tainted.items(), (policies.documents, [{"digest": d} for d in digests])):
        for row in rows:
            connection.execute(delete(table).where(_matching(table, row)))
    audit = policies.audit_entries
    is_gone = audit.c.calendar.not_in([*calendars, ""])
    connection.execute(update(audit).where(is_gone).values(calendar=OTHER, detail=""))
    return live


def _tokens(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\w+", complaint_key(text)))


def _matching(table: Table, row: Mapping[str, Any], *further: str) -> ColumnElement[bool]:
    names = (*table.primary_key.columns.keys(), *further)
    return and_(*(table.c[name] == row[name] for name in names))


def compact(warehouse: Warehouse) -> None:
    """Rewrites the database's files, in whose free pages deleted text would stay readable."""
    with warehouse.read() as connection:
        alone = connection.execution_options(isolation_level="AUTOCOMMIT")
        if connection.dialect.name == "sqlite":
            alone.exec_driver_sql("VACUUM")
            alone.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
            return
        tables = (raw.appointment_records, raw.rejects, visits, policies.documents, *_DERIVED)
        for table in (*tables, policies.audit_entries):
            alone.exec_driver_sql(f"VACUUM (FULL, ANALYZE) {table.name}")
