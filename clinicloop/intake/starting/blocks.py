"""The visit types of an export that are blocked time, such as lunch or leave."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from statistics import median
from typing import NamedTuple

from clinicloop.common.complaints import OTHER, complaint_key
from clinicloop.intake.starting.calendars import spellings_of
from clinicloop.intake.starting.hours import DiaryEntry
from ingest.guessing.blocks import Signs, names_a_block, names_a_free_slot, recurs
from ingest.guessing.columns import share
from ingest.guessing.patients import FEWEST_ROWS
from ingest.guessing.words import is_block_word
from ingest.mapping import value_key
from ingest.records import Appointment

_LONG_MINUTES = 120


class BlockedType(NamedTuple):
    spellings: list[str]
    rows: int
    evidence: str


def find_blocked_types(
    rows: Sequence[tuple[Appointment, DiaryEntry]],
    has_patients: Mapping[str, bool | None],
    today: date,
) -> list[BlockedType]:
    """Find the blocked types. `has_patients` is what the unread columns tell, by `value_key`."""
    by_type = defaultdict(list)
    for record, entry in rows:
        if record.complaint and complaint_key(record.complaint) != OTHER:
            by_type[record.complaint].append((record, entry))
    last = min(max((entry.day for _, entry in rows if entry.came), default=date.min), today)
    usual = median([entry.minutes for _, entry in rows if entry.minutes] or [0])
    found = []
    for spellings in spellings_of(Counter({name: len(own) for name, own in by_type.items()})):
        name, own = spellings[0], [pair for text in spellings for pair in by_type[text]]
        came = [entry.came for _, entry in own if entry.came_due and entry.day < last]
        signs = Signs(
            names_a_block(name),
            has_patients.get(value_key(name)),
            any(came) if len(came) >= FEWEST_ROWS else None,
            recurs((each.calendar, each.start) for each, _ in own if each.start),
            share((entry.minutes or 0) >= max(_LONG_MINUTES, 3 * usual) for _, entry in own) > 0.7,
        )
        # Some systems complete every row, but only patients fail to come.
        is_attended = any(came) and any(each.status == "noshow" for each, _ in own)
        is_safe = len(own) >= FEWEST_ROWS or is_block_word(name)
        if signs.is_blocked and is_safe and not is_attended and not names_a_free_slot(name):
            found.append(BlockedType(spellings, len(own), signs.evidence))
    return found
