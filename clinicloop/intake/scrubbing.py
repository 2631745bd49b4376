"""Bringing what is stored into line with what clinic.toml lists."""

from functools import cache

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER, UNSPECIFIED, complaint_key
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.imports.scrubbing import Rules, Scrubbed, compact, scrub
from ingest.records import PERSONS


def scrub_unlisted(clinic: Clinic, *, diagnoses: bool = False, dry_run: bool = False) -> Scrubbed:
    """Replace each stored visit type and provider that the settings do not name."""
    settings = clinic.settings

    def listed(name: str) -> set[str]:
        tables = (mapping.values.get(name, {}) for mapping in settings.imports.values())
        return {OTHER, *(complaint_key(meant) for table in tables for meant in table.values())}

    types = {UNSPECIFIED, *settings.complaint_spellings, *listed("complaint")}
    providers = listed("calendar")
    is_pool = len(settings.calendars) == 1 and not any(
        each.aliases for each in settings.calendars.values()
    )

    @cache
    def provider(text: str) -> str | None:
        # FHIR and HL7 name staff by their numbers.
        is_known = text.startswith(PERSONS) or settings.calendar_of_record(text)
        return text if is_known or complaint_key(text) in providers else None

    rules: Rules = {
        "complaint": lambda text: text if complaint_key(text) in types else OTHER,
        "calendar": lambda text: provider(text) or (None if is_pool else OTHER),
        "usual_calendar": provider,
        "other_calendars": provider,
        "diagnosis": lambda text: None if diagnoses else text,
    }
    found = scrub(clinic.warehouse, rules, settings.calendars, settings.zone, dry_run=dry_run)
    if not dry_run:
        refresh_visits(clinic)
        compact(clinic.warehouse)
    return found
