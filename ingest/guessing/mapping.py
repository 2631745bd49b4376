"""An export's mapping, guessed from its headers and from its values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from ingest.files.errors import FileError
from ingest.files.reading import Export
from ingest.guessing.amounts import guess_lengths, guess_revenue
from ingest.guessing.blocks import guess_block_flag, has_patients
from ingest.guessing.categories import (
    MOST_KEPT,
    guess_channel,
    guess_id,
    guess_visit_type,
    keep_out_remarks,
)
from ingest.guessing.columns import read_columns
from ingest.guessing.draft import Draft
from ingest.guessing.outcomes import guess_outcomes
from ingest.guessing.providers import guess_other_providers, guess_provider
from ingest.guessing.series import guess_series_id, series_lengths
from ingest.guessing.times import guess_times, stamps_of
from ingest.mapping import Options
from ingest.rows.columns import FIELDS, Columns, match_columns

MAPPING_NAME = "export"


@dataclass(frozen=True)
class Guess:
    options: Options
    unread: tuple[str, ...] = ()  # headers
    questions: dict[str, str] = field(default_factory=dict)  # by the mapping's key
    currency: str = ""
    stamps: Sequence[datetime] = ()  # a sample of its times of day that have an offset
    # What the patients' columns, which are never read, tell of each visit type, by `value_key`.
    has_patients: dict[str, bool | None] = field(default_factory=dict)
    series_lengths: dict[str, float] = field(default_factory=dict)


def guess_mapping(export: Export, given: Options) -> Guess:
    """Guess an export's mapping. `given` has the time zone, and whatever else the user said."""
    columns = read_columns(export, given)
    if columns is None:
        return Guess(given)
    if not columns:
        raise FileError("it has no appointments; export a period that has some")
    headers = [column.header for column in columns]
    own = match_columns(headers, given)
    if own.kind != "appointments" and not own.missing:
        raise FileError(f"it holds {own.kind}; give an export of appointments")
    draft = Draft(columns, date_order=given.date_order)
    guess_times(draft, given.zone)
    guess_id(draft)
    guess_outcomes(draft)
    guess_provider(draft)
    guess_other_providers(draft)
    guess_series_id(draft)
    guess_revenue(draft)
    guess_visit_type(draft, guess_lengths(draft))
    guess_channel(draft)
    guess_block_flag(draft)
    if not own.missing and {"appointment_id", "start", "status"} <= set(headers):
        _take_own_fields(draft, own)
    options = replace(
        given,
        mapping=MAPPING_NAME,
        columns={
            name: tuple(column.header for column in draft.chosen[name])
            for name in FIELDS["appointments"]
            if name in draft.chosen
        },
        values=draft.values,
        others=draft.others,
        defaults=draft.defaults,
        date_order=draft.date_order,
        decimal=draft.decimal,
    )
    unread = tuple(column.header for column in draft.unread())
    kind = draft.column("complaint")
    usual = kind.ranked[:MOST_KEPT] if kind else ()
    return Guess(
        _shut_out(options, headers),
        unread,
        draft.questions,
        draft.currency,
        stamps_of(draft),
        {key: has_patients(draft, kind.rows[key]) for key, _ in usual if kind},
        series_lengths(draft),
    )


def _take_own_fields(draft: Draft, own: Columns) -> None:
    """Take the headers at their word, in a file that was written for clinicloop."""
    for name, positions in own.positions.items():
        columns = tuple(draft.all_columns[at] for at in positions)
        if draft.chosen.get(name) != columns and name != "start":
            for other in [each for each in draft.chosen if draft.chosen[each] == columns]:
                draft.forget(other)
            draft.forget(name)
            draft.choose(name, *columns)
            if name == "complaint":
                keep_out_remarks(draft, name, columns[0], "other")


def _shut_out(options: Options, headers: list[str]) -> Options:
    """Map to nothing each field, such as "Diagnosis", whose header would have it read unasked."""
    if match_columns(headers, options).kind != "appointments":
        options = replace(options, kind="appointments")
    unasked = match_columns(headers, options).positions.keys() - options.columns.keys()
    return replace(options, columns={**options.columns, **dict.fromkeys(sorted(unasked), ())})
