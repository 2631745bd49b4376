"""An operator's say over what is live: rolling back and pinning. Each is audited."""

from datetime import date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.policies.announce import announce
from clinicloop.policies.catalog import chosen_version, live_version
from clinicloop.policies.stand_ins import fits, stand_in
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.policies.audit import add_audit_entry, operator
from clinicloop.warehouse.policies.versions import (
    PolicyVersion,
    carry_forward,
    newest_through,
    publishing_lock,
    select_versions,
    set_live,
)


def roll_back(
    clinic: Clinic,
    calendar: str,
    day: date | None = None,
    version: int | None = None,
    *,
    pin: bool = False,
    reason: str = "",
) -> list[tuple[PolicyVersion, PolicyVersion]]:
    """Make an earlier version live, and return each date's former and new version.

    With no day, it acts on every coming date that is not pinned. Only a policy for the date's
    present hours, slots and providers can come back.
    """
    settings = clinic.settings
    if day is not None:
        live_version(clinic, calendar, day)
        chosen = chosen_version(clinic, calendar, day, version)
        with clinic.warehouse.read() as connection:
            if version and not fits(connection, settings, chosen, day):
                raise ClinicError(
                    f"Version {version} of {day} is for other hours, slots or providers than "
                    f"calendar {calendar} now has; choose another, or restore those settings."
                )
    elif version is not None:
        raise ClinicError("Each day numbers its own versions; give --date with --to.")
    changes = []
    with clinic.warehouse.write(publishing_lock(calendar)) as connection:
        for live in _targets(connection, calendar, day):
            number = version or _earlier_version(connection, settings, live)
            if number is None:
                continue
            set_live(connection, calendar, live.day, number, pinned=pin or live.pinned)
            (restored,) = select_versions(connection, calendar, live.day, live.day, live=True)
            changes.append((live, restored))
        if not changes:
            raise ClinicError(
                f"Calendar {calendar} has no earlier policy to roll back to that fits its present "
                "hours; `clinicloop policies` lists what there is."
            )
        detail = ", ".join(f"{old.day} v{old.version} to v{new.version}" for old, new in changes)
        action = "rolled back and pinned" if pin else "rolled back"
        add_audit_entry(connection, operator(), action, calendar, detail, reason)
    announce(clinic, calendar, "rolled_back")
    return changes


def set_pins(
    clinic: Clinic, calendar: str, day: date | None, *, pinned: bool, reason: str = ""
) -> list[PolicyVersion]:
    """Pin or unpin dates. Nights still store new versions, and unpinning makes the newest live."""
    if day is not None:
        live_version(clinic, calendar, day)
    with clinic.warehouse.write(publishing_lock(calendar)) as connection:
        changed = []
        for live in _targets(connection, calendar, day, pinned=not pinned):
            if live.pinned != pinned:
                known = select_versions(connection, calendar, live.day, live.day)
                usable = [v for v in known if fits(connection, clinic.settings, v, live.day)]
                newest = max(usable or known, key=lambda v: (v.through, v.version))
                kept = live if pinned else newest
                set_live(connection, calendar, live.day, kept.version, pinned=pinned)
                changed.append(kept._replace(live=True, pinned=pinned))
        if not changed:
            raise ClinicError(
                f"Calendar {calendar} has nothing to {'pin' if pinned else 'unpin'}; "
                "`clinicloop policies` lists what is live and pinned."
            )
        action = "pinned" if pinned else "unpinned"
        detail = ", ".join(f"{live.day} v{live.version}" for live in changed)
        add_audit_entry(connection, operator(), action, calendar, detail, reason)
    announce(clinic, calendar, action)
    return changed


def _targets(
    connection: Connection, calendar: str, day: date | None, *, pinned: bool = False
) -> list[PolicyVersion]:
    """The live version of `day`, or without a day those of the horizon that have the given pin."""
    if day is not None:
        return select_versions(connection, calendar, day, day, live=True)
    through = newest_through(connection, calendar) or date.min
    coming = select_versions(connection, calendar, through + timedelta(days=1), date.max, live=True)
    return [live for live in coming if live.pinned == pinned]


def _earlier_version(connection: Connection, settings: Settings, live: PolicyVersion) -> int | None:
    known = select_versions(connection, live.calendar, live.day, live.day)
    for earlier in reversed(known[: known.index(live)]):
        differs = earlier.through <= live.through and earlier.context != live.context
        if differs and fits(connection, settings, earlier, live.day):
            return earlier.version
    # A day that has only just entered the horizon goes back to the week before's policy.
    older = live.through - timedelta(days=1)
    source = stand_in(connection, settings, live.calendar, live.day, older)
    if source is None:
        return None
    carry_forward(connection, source, live.day)
    return known[-1].version + 1
