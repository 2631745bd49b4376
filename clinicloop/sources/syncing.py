"""Syncing a clinic's sources. One that fails is recorded, and stops no other."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime

from clinicloop.clinic import Clinic
from clinicloop.common.background import alongside
from clinicloop.common.errors import ClinicError, NotFoundError, WarehouseUnavailableError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.sources import SourceSettings
from clinicloop.sources.fhir.pulling import pull_server
from clinicloop.sources.fhir.server import FhirServer
from clinicloop.sources.folder import pull_folder
from clinicloop.sources.report import SLOT_COUNTS, SyncChoices, SyncReport
from clinicloop.warehouse.process_locks import process_lock
from clinicloop.warehouse.records.batch import storable_text
from clinicloop.warehouse.sources import DOUBTS, update_source

log = logging.getLogger(__name__)

_LONGEST_TURN_SECONDS = 1800
_RECLAIM_SECONDS = 10


def source_named(settings: Settings, name: str) -> SourceSettings:
    if name not in settings.sources:
        known = ", ".join(settings.sources) or "none; add [sources.NAME]"
        raise NotFoundError(f"Unknown source {name[:80]!r}; clinic.toml has: {known}.")
    return settings.sources[name]


def sync_sources(
    clinic: Clinic, names: Sequence[str] | None = None, choices: SyncChoices | None = None
) -> list[SyncReport]:
    """Reads each source, and then writes Slots, which must reflect the bookings of them all."""
    choices = choices or SyncChoices()
    reports = [SyncReport(name) for name in (clinic.settings.sources if names is None else names)]
    sources = [source_named(clinic.settings, report.source) for report in reports]
    for source, report in zip(sources, reports, strict=True):
        if not choices.dry_run:
            with _reporting_faults(report), _turn(clinic, report.source):
                _pull(clinic, source, choices, report)
    for source, report in zip(sources, reports, strict=True):
        if choices.dry_run and source.fhir and (source.write_slots or names):
            # A server that is named can be tried before writing to it is switched on.
            _write(clinic, source.model_copy(update={"write_slots": True}), report, dry_run=True)
    if choices.write_slots and not choices.dry_run:
        write_all_slots(clinic, reports)
    return reports


def write_all_slots(clinic: Clinic, reports: Iterable[SyncReport]) -> None:
    """Writes to each source that takes Slots, unless its own bookings could not be read."""
    for report in reports:
        source = clinic.settings.sources[report.source]
        if source.write_slots and not report.errors:
            _write(clinic, source, report, dry_run=False)
            _record(clinic, report)


def _write(clinic: Clinic, source: SourceSettings, report: SyncReport, *, dry_run: bool) -> None:
    # Openings need the solver, which a sync that only reads should not have to load.
    from clinicloop.sources.fhir.slot_writing import write_slots

    report.slots = Counter(dict.fromkeys(SLOT_COUNTS, 0))
    with (
        _reporting_faults(report),
        _turn(clinic, report.source),
        FhirServer(report.source, source, clinic.home) as server,
    ):
        try:
            write_slots(clinic, server, source, report.slots, dry_run=dry_run)
        except NotFoundError as no_policy:  # as before the first night
            report.slots = None
            report.warnings.append(f"no Slots were written: {str(no_policy).rstrip('.')}")


def _pull(clinic: Clinic, source: SourceSettings, choices: SyncChoices, report: SyncReport) -> None:
    began, changes = datetime.now(UTC), dict[str, object]()
    with _reporting_faults(report):
        if source.folder:
            pull_folder(clinic, source, choices, report)
        else:
            with FhirServer(report.source, source, clinic.home) as server:
                pull_server(clinic, server, source, choices, report)
    if not report.errors:
        changes["synced_at"] = began
    if source.folder and report.new + report.cancelled:
        changes["news_at"] = began
    if report.doubts is not None:
        changes["progress"] = {DOUBTS: report.doubts} if report.doubts else None
    _record(clinic, report, tried_at=began, **changes)


def _record(clinic: Clinic, report: SyncReport, **changes: object) -> None:
    error = storable_text(" ".join(report.errors)) or None
    with clinic.warehouse.write() as connection:
        update_source(connection, report.source, error=error, **changes)


@contextmanager
def _reporting_faults(report: SyncReport) -> Iterator[None]:
    try:
        yield
    except WarehouseUnavailableError:
        raise
    except ClinicError as error:
        report.errors.append(str(error))
    except Exception as error:
        log.exception("Source %s met a fault in clinicloop.", report.source)
        report.errors.append(f"It failed with {type(error).__name__}; please report that.")


@contextmanager
def _turn(clinic: Clinic, source: str) -> Iterator[None]:
    """Waits while another process syncs the source, as the night and a service both may."""
    deadline = time.monotonic() + _LONGEST_TURN_SECONDS
    with closing(process_lock(clinic.warehouse, f"sync-{source}")) as lock:
        while not lock.claim():
            clinic.warehouse.ping()
            if time.monotonic() > deadline:
                raise ClinicError("Another sync of it has been running for half an hour.")
            time.sleep(0.5)

        def keep(done: threading.Event) -> None:
            """Behind a connection pooler, a lock lapses unless it is claimed again."""
            while not done.wait(_RECLAIM_SECONDS):
                lock.claim()

        with alongside(keep):
            yield
