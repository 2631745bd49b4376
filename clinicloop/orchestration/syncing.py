"""The body of the tasks that sync the sources."""

import logging

from clinicloop.orchestration.reporting import failure, open_clinic, report
from clinicloop.sources.report import SyncChoices
from clinicloop.sources.syncing import sync_sources


def sync(*, write_slots: bool, retry: bool) -> None:
    with open_clinic() as clinic:
        results = sync_sources(clinic, choices=SyncChoices(write_slots=write_slots))
    if not results:
        report("clinic.toml has no sources.")
    for result in results:
        report(result.summary())
        for warning in result.warnings:
            report(f"{result.source}: {warning}.", logging.WARNING)
    if errors := [f"{result.source}: {error}" for result in results for error in result.errors]:
        raise failure(errors, retry=retry)
