"""Reading what has changed, from a server that can search by `_lastUpdated`."""

from datetime import UTC, datetime, timedelta

from clinicloop.sources.fhir.landing import Landing
from clinicloop.sources.fhir.server import PAGE_SIZE, FhirServer, Page, Query, RefusedError
from ingest.fhir.elements import Resource, dig
from ingest.values.times import iso_time

# A change is stamped when its transaction begins, and may become visible after later ones.
LATE_COMMITS = timedelta(minutes=5)
_ONE = ("_count", "1")


def has_cursor(server: FhirServer, scope: Query) -> bool:
    """Whether `_lastUpdated` works. A server may refuse a parameter, or ignore it in silence."""
    listed = server.search_parameters("Appointment")
    if listed is not None and "_lastUpdated" not in listed:
        return False
    never = instant(server.now() + timedelta(days=36_500))
    try:
        query = [*scope, ("_lastUpdated", f"gt{never}"), _ONE]
        return not next(server.search("Appointment", query)).resources
    except RefusedError:
        return False


def read_changes(server: FhirServer, scope: Query, landing: Landing) -> None:
    progress, began, server_began = landing.progress, datetime.now(UTC), server.now()
    before, since = progress.cursor, list[tuple[str, str]]()
    if before and progress.is_settled:
        since = [("_lastUpdated", f"gt{instant(before)}")]
    elif before:
        since = [("_lastUpdated", f"ge{instant(before - LATE_COMMITS)}")]

    def move_cursor(stamp: datetime | None) -> None:
        # A stamp from the future must not carry the cursor past changes that are yet to be made.
        if stamp and (stamp := min(stamp, server_began)) > (
            progress.cursor or stamp - LATE_COMMITS
        ):
            progress.cursor, progress.cursor_moved_at, progress.is_settled = stamp, began, False

    if _sorts_by_stamp(server, scope):
        query: Query | None = since
        while query is not None:
            pages = server.search("Appointment", [*scope, *query, ("_sort", "_lastUpdated")])
            query = None
            for page in pages:
                stamps = sorted(filter(None, map(_stamp, page.resources)))
                move_cursor(stamps[-1] if stamps else None)
                landing.store(page.resources)
                # Asking anew is safer than a link: an offset is limited, and shifts with changes.
                if _may_go_on(page) and stamps and instant(stamps[0]) != instant(stamps[-1]):
                    query = [("_lastUpdated", f"ge{instant(stamps[-1])}")]
                    break
    else:
        newest = None
        for page in server.search("Appointment", [*scope, *since]):
            newest = max(filter(None, [newest, *map(_stamp, page.resources)]), default=None)
            landing.store(page.resources)
        move_cursor(newest)
    if progress.cursor_moved_at and began - progress.cursor_moved_at > LATE_COMMITS:
        progress.is_settled = True


def instant(moment: datetime) -> str:
    text = moment.astimezone(UTC).isoformat(timespec="milliseconds")
    return text.removesuffix("+00:00").removesuffix(".000") + "Z"


def _may_go_on(page: Page) -> bool:
    return (
        page.has_next or len(page.resources) >= PAGE_SIZE or len(page.resources) < (page.total or 0)
    )


def _sorts_by_stamp(server: FhirServer, scope: Query) -> bool:
    """Whether `_sort` works. One page proves nothing: ids are often nearly in that order too."""
    try:
        pages = [
            next(server.search("Appointment", [*scope, ("_sort", order), _ONE]))
            for order in ("_lastUpdated", "-_lastUpdated")
        ]
    except RefusedError:
        return False
    oldest, newest = (next(map(_stamp, page.resources), None) for page in pages)
    return bool(oldest and newest and oldest < newest)


def _stamp(resource: Resource) -> datetime | None:
    stamp = iso_time(dig(resource, "meta", "lastUpdated"))
    return stamp if stamp and stamp.tzinfo else None
