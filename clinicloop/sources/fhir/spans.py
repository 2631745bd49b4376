"""Reading a server's Appointments by their dates, which is also the only way to find deletions."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from clinicloop.common.errors import ClinicError
from clinicloop.intake.snapshots import is_implausible
from clinicloop.sources.fhir.cursor import instant
from clinicloop.sources.fhir.landing import Landing, name_of
from clinicloop.sources.fhir.server import CutShortError, FhirServer, Query, RefusedError
from clinicloop.warehouse.sources import Item
from ingest.fhir.elements import Resource
from ingest.values.times import iso_time

DAY = timedelta(days=1)
_SPAN = timedelta(weeks=4)
_SHORTEST_SPAN = timedelta(minutes=15)
_EMPTY_BEFORE_HISTORY = timedelta(days=366)
_LONGEST_HISTORY = timedelta(days=3653)


class SpanReader:
    """Searches each span once for each scope, such as a practitioner."""

    def __init__(self, server: FhirServer, scopes: Sequence[Query], landing: Landing) -> None:
        self._server, self._scopes, self._landing = server, scopes, landing
        self._ignores_dates = False

    def read(self, since: datetime, until: datetime) -> set[str]:
        """Stores the Appointments that start in the span, and returns their ids."""
        seen: set[str] = set()
        self._ignores_dates = False
        while since < until and not self._ignores_dates:
            end = min(since + _SPAN, until)
            for scope in self._scopes:
                seen.update(self._read_span(scope, since, end))
            since = end
        return seen

    def read_history(self, before: datetime) -> None:
        """Reads back until a whole year is empty, and resumes where an earlier try ended."""
        progress = self._landing.progress
        until = progress.read_back_to or before
        while until > before - _LONGEST_HISTORY and not self._ignores_dates:
            if (progress.oldest_found or before) - until >= _EMPTY_BEFORE_HISTORY:
                break
            if self.read(until - _SPAN, until):
                progress.oldest_found = until - _SPAN
            until = progress.read_back_to = until - _SPAN
            self._landing.store([])

    def count(self, since: datetime, until: datetime) -> int | None:
        """How many Appointments the server has in the span, if it will say."""
        query = [*_dates(since, until), ("_summary", "count"), ("_count", "1")]
        try:
            pages = [next(self._server.search("Appointment", [*s, *query])) for s in self._scopes]
        except RefusedError:
            return None
        totals = [page.total for page in pages if page.total is not None]
        return sum(totals) if len(totals) == len(pages) else None

    def settle_missing(self, standing: Sequence[Item], seen: set[str], *, force: bool) -> None:
        """Asks for each booking that the searches lacked, since it may only have been moved."""
        missing, deleted, doubtful = [each for each in standing if each.name not in seen], [], 0
        for item in missing:
            answer = self._server.request("GET", f"Appointment/{quote(item.name, safe='')}")
            if answer.body.get("resourceType") == "Appointment":
                self._landing.store([answer.body])
                continue
            if answer.status < 400 or answer.status == 403:  # no sign that it is gone
                continue
            deleted.append(item)
            doubtful += answer.status != 410  # only that says "deleted"; 404 may mean "not yours"
            if is_implausible(doubtful, len(standing)) and not force:
                raise ClinicError(
                    f"The server no longer shows {len(missing):,} of {len(standing):,} standing "
                    "bookings, so none was cancelled; check the client's rights, or run "
                    "`clinicloop sync --force` if they were deleted."
                )
        if deleted:
            self._landing.cancel(deleted)

    def _read_span(self, scope: Query, since: datetime, until: datetime) -> Iterator[str]:
        try:
            for page in self._server.search("Appointment", [*scope, *_dates(since, until)]):
                if page.resources:
                    self._landing.store(page.resources)
                strays = sum(_is_outside(each, since, until) for each in page.resources)
                self._ignores_dates |= 2 * strays > len(page.resources) > 10
                yield from map(name_of, page.resources)
        except CutShortError:
            if until - since <= _SHORTEST_SPAN or self._ignores_dates:
                raise
            middle = since + (until - since) // 2
            yield from self._read_span(scope, since, middle)
            yield from self._read_span(scope, middle, until)


def refusal_of_scope(server: FhirServer, scope: Query) -> RefusedError | None:
    """The server's refusal of a search by date with only these further parameters, if any."""
    now = datetime.now(UTC)
    try:
        next(server.search("Appointment", [*scope, *_dates(now, now + DAY)]))
    except RefusedError as error:
        return error
    return None


def _dates(since: datetime, until: datetime) -> Query:
    first, last = (instant(each.replace(microsecond=0)) for each in (since, until))
    return [("date", f"ge{first}"), ("date", f"lt{last}")]


def _is_outside(resource: Resource, since: datetime, until: datetime) -> bool:
    start = iso_time(resource.get("start"))
    if start is None or start.tzinfo is None:
        return False
    return not since - _SPAN <= start <= until + _SPAN
