"""Small clinics for the tests of the DAGs."""

from datetime import timedelta

from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import live_versions
from tests.clinicloop.histories import store_history

HOURS = ", ".join(
    f'{day} = "08:00-11:00"' for day in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
)


def settings_text(calendars=("main",), more="", horizon_days=2, effort=0.02):
    """Open every day, so that a test goes the same way on any date."""
    tables = "".join(f"[calendars.{name}]\nhours = {{ {HOURS} }}\n" for name in calendars)
    return (
        f'timezone = "America/Denver"\nhorizon_days = {horizon_days}\n{more}\n'
        f"[solver]\neffort = {effort}\n{tables}"
    )


def make_clinic(home, last=None, calendars=("main",), empty=(), more=""):
    """Five weeks of history up to `last` (default yesterday), except in the `empty` calendars."""
    (home / "clinic.toml").write_text(settings_text((*calendars, *empty), more))
    with Clinic.open(home) as clinic:
        last = last or clinic.settings.today() - timedelta(days=1)
        for calendar in calendars:
            store_history(clinic, last - timedelta(weeks=5), last, calendar=calendar)
    return last


def live(home, calendar, first, last):
    """For each day with a live policy: its version, and the last day of its data."""
    with Clinic.open(home) as clinic:
        found = live_versions(clinic, calendar, first, last)
    return {version.day: (version.version, version.through) for version in found}
