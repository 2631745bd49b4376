"""How far the records go, at a clinic that has exports and no feed."""

from datetime import date

from clinicloop.clinic import Clinic
from clinicloop.warehouse.visits.rows import last_attended_day, latest_day


def records_end(clinic: Clinic, through: date) -> date:
    """`through`, unless the clinic's last export ends before it.

    A feed that falls silent is a fault, so the days that it leaves empty do count.
    """
    if not clinic.settings.exports_only:
        return through
    end = last_attended_day(clinic.warehouse, through) or latest_day(clinic.warehouse, through)
    return min(end or through, through)
