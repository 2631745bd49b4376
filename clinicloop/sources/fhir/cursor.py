"""Reading what has changed, from a server that can search by `_lastUpdated`."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from clinicloop.sources.fhir.landing import Landing
from clinicloop.sources.fhir.server import PAGE_SIZE, FhirServer, Query, RefusedError
from ingest.fhir.elements import Resource, dig
from ingest.values.times import iso_time

# A change is stamped when its transaction begins, and may become visible after later ones.
LATE_COMMITS = timedelta(minutes=5)
_TICK = timedelta(seconds=1)  # of the clock in a Date header
_ONE = ("_count", "1")
_RISING, _FALLING = ("_sort", "_lastUpdated"), ("_sort", "-_lastUpdated")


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

    oldest, newest = (_first_stamp(server, scope, order) for order in (_RISING, _FALLING))
    # One page in order proves nothing, since ids are often nearly in that order too.
    if oldest and newest and oldest < newest:
        _read_in_order(server, scope, since, landing, move_cursor)
    else:
        query = [*scope, *since, *([_RISING] if oldest else [])]
        move_cursor(_read_in_any_order(server, query, landing))
    if progress.cursor_moved_at and began - progress.cursor_moved_at > LATE_COMMITS:
        progress.is_settled = True


def instant(moment: datetime) -> str:
    text = moment.astimezone(UTC).isoformat(timespec="milliseconds")
    return text.removesuffix("+00:00").removesuffix(".000") + "Z"


def _read_in_order(
    server: FhirServer,
    scope: Query,
    since: Query | None,
    landing: Landing,
    move_cursor: Callable[[datetime | None], None],
) -> None:
    """Stores the changes in order of stamp, asking anew after each page, since an offset shifts."""
    while since is not None:
        pages, since = server.search("Appointment", [*scope, *since, _RISING]), None
        for page in pages:
            stamps = sorted(filter(None, map(_stamp, page.resources)))
            move_cursor(stamps[-1] if stamps else None)
            landing.store(page.resources)
            is_full = len(page.resources) >= PAGE_SIZE or len(page.resources) < (page.total or 0)
            if (page.has_next or is_full) and stamps and instant(stamps[0]) != instant(stamps[-1]):
                since = [("_lastUpdated", f"ge{instant(stamps[-1])}")]
                break


def _read_in_any_order(server: FhirServer, query: Query, landing: Landing) -> datetime | None:
    """Returns the newest stamp, or None if a change meanwhile may have shifted the pages."""
    began, newest, has_shifted = server.now(), None, False
    for number, page in enumerate(server.search("Appointment", query)):
        stamps = list(filter(None, map(_stamp, page.resources)))
        newest = max(filter(None, [newest, *stamps]), default=None)
        has_shifted |= number > 0 and any(began <= s <= server.now() + _TICK for s in stamps)
        landing.store(page.resources)
    return None if has_shifted else newest


def _first_stamp(server: FhirServer, scope: Query, order: tuple[str, str]) -> datetime | None:
    try:
        page = next(server.search("Appointment", [*scope, order, _ONE]))
    except RefusedError:
        return None
    return next(map(_stamp, page.resources), None)


def _stamp(resource: Resource) -> datetime | None:
    stamp = iso_time(dig(resource, "meta", "lastUpdated"))
    return stamp if stamp and stamp.tzinfo else None
