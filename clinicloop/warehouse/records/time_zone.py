"""The time zone that the stored records were read in, which clinic.toml may no longer have."""

from datetime import timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sqlalchemy import func, select, update

from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.audit import add_audit_entry, operator
from clinicloop.warehouse.tables.raw import appointment_records, raw_revision

_STEP = timedelta(days=5)  # shorter than any season of the clocks


def zone_warning(warehouse: Warehouse, zone: ZoneInfo) -> str | None:
    """Warns of a changed time zone. One that moves no stored appointment is adopted silently."""
    starts = appointment_records.c.start
    with warehouse.read() as connection:
        former = connection.scalar(select(raw_revision.c.timezone))
        if former == zone.key:
            return None
        first, last = connection.execute(select(func.min(starts), func.max(starts))).one()
    shift = timedelta()
    if former and first:
        try:
            old = ZoneInfo(former)
        except ZoneInfoNotFoundError:
            old = zone
        moments = [first + _STEP * n for n in range((last - first) // _STEP + 1)] + [last]
        shifts = (
            each.astimezone(zone).utcoffset() - each.astimezone(old).utcoffset() for each in moments
        )
        shift = max(shifts, key=abs)
    if not shift:
        with warehouse.write() as connection:
            connection.execute(update(raw_revision).values(timezone=zone.key))
        return None
    return (
        f"timezone is {zone.key}, but appointments were stored under {former}, and now show up to "
        f"{abs(shift) / timedelta(hours=1):g} h {'later' if shift > timedelta() else 'earlier'}. "
        "Set it back; or withdraw the imports and import the files again; or, if the times shown "
        "are right, run `clinicloop imports accept-timezone`."
    )


def accept_zone(warehouse: Warehouse, zone: ZoneInfo, reason: str) -> str | None:
    """Adopts the time zone, and returns the former one if there was another."""
    with warehouse.write() as connection:
        former: str | None = connection.scalar(select(raw_revision.c.timezone))
        if former == zone.key:
            return None
        connection.execute(update(raw_revision).values(timezone=zone.key))
        add_audit_entry(
            connection, operator(), "accept time zone", "", f"{former} to {zone}", reason
        )
    return former
