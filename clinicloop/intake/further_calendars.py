"""Noticing a misspelt usual or further provider, who would otherwise be passed over in silence."""

from clinicloop.settings.clinic import Settings
from ingest.records import PERSONS, Appointment


def unknown_further_calendars(record: Appointment, settings: Settings) -> list[str]:
    """The names in a record's `usual_calendar` and `other_calendars` that the settings lack.

    FHIR and HL7 list nurses and students too, so their names are expected to be unknown.
    """
    if not (record.usual_calendar or record.other_calendars):
        return []
    return [
        name
        for name in filter(None, (record.usual_calendar, *(record.other_calendars or ())))
        if not name.startswith(PERSONS) and settings.calendars_of_record(name, [name]) == [None]
    ]
