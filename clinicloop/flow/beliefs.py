"""What is believed of a day, from the last estimate made before it."""

from datetime import date, timedelta
from weakref import WeakKeyDictionary

from clinicloop.booking.beliefs import Beliefs
from clinicloop.clinic import Clinic
from clinicloop.planning.beliefs import day_beliefs
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.documents import get_document
from clinicloop.warehouse.policies.nights import last_accepted_night
from estimation import CalendarEstimate

_Basis = tuple[Settings, date, str | None]
_LAST: WeakKeyDictionary[Clinic, dict[str, tuple[_Basis, Beliefs]]] = WeakKeyDictionary()


def beliefs_for(clinic: Clinic, calendar: str, day: date) -> Beliefs:
    """The day's beliefs, from the last estimate that the gate accepted before it."""
    settings, last = clinic.settings, _LAST.setdefault(clinic, {})
    with clinic.warehouse.read() as connection:
        night = last_accepted_night(connection, calendar, day - timedelta(days=1))
        digest = night.accepted_estimate if night else None
        if (known := last.get(calendar)) and known[0] == (settings, day, digest):
            return known[1]
        document = get_document(connection, digest) if digest else None
    estimate = CalendarEstimate.model_validate(document) if document else None
    beliefs = day_beliefs(settings, calendar, day, estimate)
    last[calendar] = (settings, day, digest), beliefs
    return beliefs
