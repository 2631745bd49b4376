"""Gathering a night's report from the warehouse, as far as the night has come."""

from datetime import date, timedelta
from itertools import groupby

from clinicloop.clinic import Clinic
from clinicloop.common.dates import date_runs
from clinicloop.common.errors import NotFoundError
from clinicloop.common.messages import TECHNICAL, Vocabulary
from clinicloop.common.terminal import counted
from clinicloop.pipeline.estimates import night_estimate
from clinicloop.pipeline.report.advice import advice_section
from clinicloop.pipeline.report.estimates import estimates_section, summary_of
from clinicloop.pipeline.report.parts import TIE, Report, Section
from clinicloop.policies.catalog import read_plan
from clinicloop.visits.records_end import records_end
from clinicloop.warehouse.policies.candidates import night_candidates
from clinicloop.warehouse.policies.nights import (
    Night,
    PublishedDate,
    find_night,
    last_estimated_night,
    latest_night,
    published_dates,
)
from clinicloop.warehouse.policies.versions import version_before

_OUTCOMES = {
    "published": "published",
    "forced": "published against the gate",
    "unchanged": "already published",
    "past": "over, and left as served",
    "newer_kept": "left on a newer {policy}",
    "pinned": "left on a pinned version",
    "kept": "left on the {policy} already live",
    "carried": "given the live {policy} of an earlier week",
    "provisional": "given the held {policy} for want of a better",
    "withheld": "left with no {policy}",
    "withdrawn": "withdrawn as closed",
}
_NOT_CONCERNED = ("past", "newer_kept", "withdrawn")


def night_report(
    clinic: Clinic,
    calendar: str,
    through: date | None = None,
    words: Vocabulary = TECHNICAL,
    *,
    with_advice: bool = True,
) -> Report:
    """The report of the night with data through a day, by default the newest.

    The section on the advice is the slow one, since it reads two whole plans.
    """
    with clinic.warehouse.read() as connection:
        night = (
            find_night(connection, calendar, through)
            if through
            else latest_night(connection, calendar)
        )
        if night is None:
            which = f"through {through}" if through else "yet"
            raise NotFoundError(f"Calendar {calendar} has no night {which}.")
        has_ended = night.state in ("published", "held")
        dates = published_dates(connection, calendar, night.through) if has_ended else []
        earlier = last_estimated_night(connection, calendar, night.through - timedelta(days=1))
    sections, summary = [], ""
    if estimate := night_estimate(clinic, night):
        sections.append(estimates_section(estimate, night_estimate(clinic, earlier)))
        summary = summary_of(sections[0])
    if has_ended:
        sections += _advice(clinic, night) if with_advice else []
        sections += _publication(night, dates, words)
    if night.state != "failed":
        sections.append(_gate(night, words))
    outcome = f"data through {records_end(clinic, night.through)}; {_outcome(night, dates, words)}"
    return Report(calendar, outcome, summary, sections, _trouble(night, dates, words))


def _outcome(night: Night, dates: list[PublishedDate], words: Vocabulary) -> str:
    days = ", ".join(_counted(own, words) for own in _by_outcome(dates))
    if night.state == "held":
        return f"held, with {days}" if days else "held"
    return days or night.state


def _by_outcome(dates: list[PublishedDate]) -> list[list[PublishedDate]]:
    outcomes = dict.fromkeys(each.outcome for each in dates)
    return [[each for each in dates if each.outcome == outcome] for outcome in outcomes]


def _counted(alike: list[PublishedDate], words: Vocabulary) -> str:
    return f"{counted(len(alike), 'day')} {_OUTCOMES[alike[0].outcome].format(policy=words.policy)}"


def _advice(clinic: Clinic, night: Night) -> list[Section]:
    with clinic.warehouse.read() as connection:
        solved = night_candidates(connection, night.calendar, night.through)
        if not (solved and solved[0].diary):
            return []
        version = version_before(connection, night.calendar, night.through)
        now, before = read_plan(connection, solved[0]), version and read_plan(connection, version)
    return [advice_section(now, before, clinic.settings.money)]


def _publication(night: Night, dates: list[PublishedDate], words: Vocabulary) -> list[Section]:
    lines = []
    for alike in _by_outcome(dates):
        runs = []
        for version, run in groupby(alike, lambda each: each.version):
            spans = date_runs([each.day for each in run], [each.day for each in dates])
            runs += [(span + f" v{version}" * bool(version)).replace(" ", TIE) for span in spans]
        lines.append(f"{_counted(alike, words)}: {', '.join(runs)}")
    title = f"Dates and their live versions after the night of {night.through}"
    return [Section(title, lines)] if lines else []


def _gate(night: Night, words: Vocabulary) -> Section:
    lines = [
        f"{'Serious' if each.blocking else 'Warning'}: {each.message.text(words)}"
        for each in night.findings
        if each.message not in night.reasons
    ]
    if not night.findings:
        lines.append("Nothing is wrong with the data.")
    if night.state == "held":
        lines.append("The night is held.")
    elif night.state == "published":
        lines.append("Nothing holds the night.")
    return Section("The gate", lines)


def _trouble(night: Night, dates: list[PublishedDate], words: Vocabulary) -> Section | None:
    causes = [each.text(words) for each in night.reasons]
    if night.state == "failed":
        step = next((f" while {r.facts['step']}" for r in night.reasons if "step" in r.facts), "")
        return Section(f"The night of {night.through} failed{step}", causes)
    if night.state != "held":
        return None
    title = f"The night of {night.through} is held"
    # A live policy's breach names its own days. Any other reason bears on all of the night's.
    days = [each.day for each in dates if each.outcome not in _NOT_CONCERNED]
    if days and any(each.code != "live_breach" for each in night.reasons):
        spans = ", ".join(date_runs(days, days)).replace(" ", TIE)
        title += f" for {counted(len(days), 'open day')}, {spans}"
    return Section(title, causes)
