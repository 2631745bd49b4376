"""An export's mapping, guessed from its headers and from its values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from ingest.files.errors import FileError
from ingest.files.reading import Export
from ingest.guessing.amounts import guess_lengths, guess_revenue
from ingest.guessing.blocks import guess_marks
from ingest.guessing.categories import guess_channel, guess_id, guess_visit_type
from ingest.guessing.columns import read_columns
from ingest.guessing.draft import Draft
from ingest.guessing.outcomes import guess_outcomes
from ingest.guessing.patients import MOST_LISTED, has_patients, listable, store_only
from ingest.guessing.providers import guess_other_providers, guess_provider, list_providers
from ingest.guessing.series import guess_series_id, series_lengths
from ingest.guessing.stages import guess_stages
from ingest.guessing.times import guess_dates, guess_start, with_offsets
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
    draft = Draft(columns, {"date_order": given.date_order})
    guess_start(draft, given.zone)
    guess_id(draft)
    guess_dates(draft, given.zone)
    guess_outcomes(draft)
    guess_provider(draft)
    guess_stages(draft)
    guess_other_providers(draft)
    guess_series_id(draft)
    guess_revenue(draft)
    guess_visit_type(draft, guess_lengths(draft))
    guess_channel(draft)
    guess_marks(draft)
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
        **draft.notation,
    )
    unread = tuple(column.header for column in draft.unread() if not column.is_heading)
    kind = draft.column("complaint")
    usual = kind.ranked[:MOST_LISTED] if kind else ()
    return Guess(
        _shut_out(options, headers),
        unread,
        draft.questions,
        draft.currency,
        with_offsets(draft),
        {key: has_patients(draft, kind.rows[key]) for key, _ in usual if kind},
        series_lengths(draft),
    )


def _take_own_fields(draft: Draft, own: Columns) -> None:
    """Take the headers at their word, in a file that was written for clinicloop."""
    for name, positions in own.positions.items():
        columns = tuple(draft.all_columns[at] for at in positions)
        is_same = [c.header for c in draft.chosen.get(name, ())] == [c.header for c in columns]
        if name == "complaint" or not (is_same or name == "start"):
            for other in [each for each in draft.chosen if draft.chosen[each] == columns]:
                draft.forget(other)
            draft.forget(name)
            draft.choose(name, *columns)
            if name == "complaint":
                store_only(draft, name, columns[0], listable(draft, columns[0]))
            elif name == "calendar":
                list_providers(draft, columns[0])


def _shut_out(options: Options, headers: list[str]) -> Options:
    """Map to nothing each field, such as "Diagnosis", whose header would have it read unasked."""
    if match_columns(headers, options).kind != "appointments":
        options = replace(options, kind="appointments")
    unasked = match_columns(headers, options).positions.keys() - options.columns.keys()
    return replace(options, columns={**options.columns, **dict.fromkeys(sorted(unasked), ())})
