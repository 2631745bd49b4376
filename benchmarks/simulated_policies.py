"""The product's estimates of a simulated clinic, and a desk that follows what it would publish."""

from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from clinicloop.booking.published import PublishedDay
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.pipeline.estimates import estimate_calendar
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import date_policies, plan_dates, solve_week, stored_policy
from clinicloop.planning.templates import design_templates
from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import Desk
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from clinicloop.simulation.template_desk import TemplateDesk
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.policies.documents import Document
from clinicloop.warehouse.records.store import store_records
from estimation import CalendarEstimate


def fitted_estimate(
    scenario: Scenario, desk: Desk, through: date, weeks: int, seed: int
) -> CalendarEstimate:
    """From the records and stage events of so many weeks, as they stood after `through`."""
    morning = through + timedelta(days=1)
    practice = Practice(scenario.on, morning - timedelta(weeks=weeks), seed)
    days = practice.live(through, desk)
    records = appointment_records([*days, *practice.coming()], until=scenario.moment(morning, 0))
    with TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "clinic.toml").write_text(settings_text(scenario, readers=False))
        with Clinic.open(home, sqlite_url(home)) as clinic:
            store_records(clinic.warehouse, [*records, *stage_events(days)])
            refresh_visits(clinic)
            return estimate_calendar(clinic, scenario.calendar_name, through)


def solved_desk(scenario: Scenario, estimate: CalendarEstimate, effort: float) -> PolicyDesk:
    """As after a first night, without the gate."""
    settings, calendar = _settings(scenario, effort), scenario.calendar_name
    practice = usual_practice(settings, Group.alone(calendar, estimate))
    week = solve_week(settings, practice, None)[calendar]
    return desk_following(scenario, settings, estimate, week)


def template_desk(scenario: Scenario, estimate: CalendarEstimate, effort: float) -> TemplateDesk:
    """With the template of a first night."""
    settings, group = _settings(scenario, effort), Group.alone(scenario.calendar_name, estimate)
    (template,) = design_templates(settings, group, usual_practice(settings, group), {}).values()
    return TemplateDesk(scenario, template)


def _settings(scenario: Scenario, effort: float) -> Settings:
    return parse_settings(f"{settings_text(scenario)}[solver]\neffort = {effort}\n")


def desk_following(
    scenario: Scenario, settings: Settings, estimate: CalendarEstimate, week: dict[str, Any]
) -> PolicyDesk:
    """`week` is what `solve_week` gave."""
    documents = published_documents(settings, scenario.calendar_name, estimate, week)
    return PolicyDesk(scenario, map(PublishedDay, documents))


def published_documents(
    settings: Settings, calendar: str, estimate: CalendarEstimate, solved_week: Document
) -> list[Document]:
    stamp = {"calendar": calendar, "version": 1, "through": str(estimate.through)}
    group = Group.alone(calendar, estimate)
    policies = date_policies(settings, group, stored_policy(solved_week))[calendar]
    dates = plan_dates(settings, group, calendar, solved_week, policies)
    return [stamp | each.context | {"date": str(each.day)} for each in dates]
