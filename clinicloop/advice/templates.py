"""A published template as it may be followed now."""

from clinicloop.booking.rules import Rules
from clinicloop.booking.template import template_csv
from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import load_policy
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.policies.versions import PolicyVersion


def current_template(clinic: Clinic, version: PolicyVersion) -> bytes:
    """A version's template as CSV, within today's rules and without the time that is blocked."""
    policy, day = load_policy(clinic, version), version.day
    rules = Rules(clinic.settings, [version.calendar], measured=policy.plan.room_minutes)
    blocks = blocked_time(clinic, day, day).get(day, {}).get(version.calendar, ())
    return template_csv(policy, rules, blocks)
