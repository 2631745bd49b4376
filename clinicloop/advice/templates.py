"""Published templates as they may be followed now."""

from collections.abc import Iterable
from datetime import date, timedelta

from clinicloop.booking.rules import Rules
from clinicloop.booking.template import lawful_sheet, template_csv
from clinicloop.booking.weekly import WeeklyTemplate
from clinicloop.clinic import Clinic
from clinicloop.common.errors import NotFoundError
from clinicloop.policies.catalog import horizon_versions, live_versions, load_policy
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.policies.versions import PolicyVersion


def current_template(clinic: Clinic, version: PolicyVersion) -> bytes:
    """A version's template as CSV, within today's rules and without the time that is blocked."""
    policy, day = load_policy(clinic, version), version.day
    rules = Rules(clinic.settings, [version.calendar], measured=policy.plan.room_minutes)
    blocks = blocked_time(clinic, day, day).get(day, {}).get(version.calendar, ())
    return template_csv(policy, rules, blocks)


def current_weeks(
    clinic: Clinic, calendars: Iterable[str], day: date | None = None
) -> dict[str, WeeklyTemplate]:
    """The weekly templates of those calendars that have one: the newest, or the one from `day`."""
    settings, found = clinic.settings, {}
    no_leave: dict[str, object] = {"closed": (), "dates": {}}
    usual = {name: own.model_copy(update=no_leave) for name, own in settings.calendars.items()}
    settings = settings.model_copy(update={"closed": (), "calendars": usual})
    for name in calendars:
        if day:
            version = next(iter(live_versions(clinic, name, day, day + timedelta(days=13))), None)
        else:
            version = max(horizon_versions(clinic, name), key=lambda v: v.through, default=None)
        if version and (template := (policy := load_policy(clinic, version)).plan.template):
            rules = Rules(settings, [name], measured=policy.plan.room_minutes)
            minutes = template.minutes | policy.plan.booked_minutes
            sheets = tuple(lawful_sheet(each, rules, name, minutes) for each in template.sheets)
            found[name] = template.model_copy(update={"sheets": sheets})
    if not found:
        when = f"for {day}" if day else "yet"
        raise NotFoundError(
            f"No weekly template is published {when}; `clinicloop nightly` makes one."
        )
    return found
