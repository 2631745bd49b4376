"""One sync of a FHIR source: by cursor where the server allows it, else by spans of dates."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.sources import SourceSettings
from clinicloop.sources.fhir.cursor import has_cursor, read_changes
from clinicloop.sources.fhir.landing import Landing
from clinicloop.sources.fhir.server import CutShortError, FhirServer, Query
from clinicloop.sources.fhir.spans import DAY, SpanReader, refusal_of_scope
from clinicloop.sources.fhir.time_off import read_time_off
from clinicloop.sources.report import SyncChoices, SyncReport
from clinicloop.warehouse.sources import count_items
from ingest.records import PRACTITIONER

_AHEAD = timedelta(days=400)
_RECENT = timedelta(weeks=1)
# Outcomes are often entered late, so once a day the rereading goes further back.
_LATE_ENTRIES = timedelta(weeks=8)
_REREAD_EVERY = timedelta(hours=20)


def pull_server(
    clinic: Clinic,
    server: FhirServer,
    source: SourceSettings,
    choices: SyncChoices,
    report: SyncReport,
) -> None:
    landing = Landing(clinic, source, report, start_over=choices.full)
    progress, now = landing.progress, datetime.now(UTC).replace(microsecond=0)
    scope = list(source.search.items())
    is_current = False
    if not source.practitioners and has_cursor(server, scope):
        began = server.now()
        with suppress(CutShortError):
            read_changes(server, scope, landing)
            is_current = True
        if not is_current:  # more changes than it will page through, so all is read by dates
            progress.is_complete = False
        scopes: list[Query] = [scope]
    else:
        began, scopes = None, _scopes(server, source, clinic.settings)
    spans = SpanReader(server, scopes, landing)
    is_due = progress.reread_at is None or now - progress.reread_at > _REREAD_EVERY
    since = min(progress.read_at or now, now) - (_LATE_ENTRIES if is_due else _RECENT)
    until = now + _AHEAD
    with clinic.warehouse.read() as connection:
        known = count_items(connection, report.source, since, until)
    is_first = landing.is_first and is_current
    # After the cursor's changes, the same count on both sides shows that none was deleted.
    if not is_first and (is_due or not is_current or spans.count(since, until) != known):
        # A day more on each side, in case the server compares dates in another zone.
        seen = spans.read(since - DAY, until + DAY)
        if not (is_current or progress.is_complete):
            spans.read_history(since)
        spans.settle_missing(landing.standing(since, until), seen, force=choices.force)
    if began and not is_current:
        progress.cursor, progress.cursor_moved_at, progress.is_settled = began, now, False
    progress.is_complete, progress.read_at = True, now
    progress.read_back_to = progress.oldest_found = None
    progress.reread_at = now if is_due else progress.reread_at
    landing.store([])
    if source.read_slots:
        read_time_off(clinic, server, source, landing, now - _LATE_ENTRIES)


def _scopes(server: FhirServer, source: SourceSettings, settings: Settings) -> list[Query]:
    """One search for all, or one for each practitioner where the server insists on that."""
    scope, practitioners = list(source.search.items()), source.practitioners
    if not practitioners:
        if (refusal := refusal_of_scope(server, scope)) is None:
            return [scope]
        practitioners = _practitioners(settings)
        tried = [*scope, *(("practitioner", name) for name in practitioners[:1])]
        if not practitioners or refusal_of_scope(server, tried):
            raise ClinicError(
                f"{refusal} Check the address and the client's rights; if the server searches one "
                "practitioner at a time, list their ids under `practitioners`."
            )
    return [[*scope, ("practitioner", name.removeprefix(PRACTITIONER))] for name in practitioners]


def _practitioners(settings: Settings) -> tuple[str, ...]:
    """The ids that the calendars' aliases give: as Practitioner/ID, or else as a bare number."""
    aliases = [alias for each in settings.calendars.values() for alias in each.aliases]
    return tuple(
        dict.fromkeys(
            alias.removeprefix(PRACTITIONER)
            for alias in aliases
            if alias.startswith(PRACTITIONER) or alias.isdecimal()
        )
    )
