"""The findings as a clinic.toml, with each doubt as a question above its line."""

from calendar import day_name
from collections.abc import Callable, Collection, Iterable
from datetime import date, timedelta
from functools import partial
from typing import Any

from clinicloop.booking.layout import span_text
from clinicloop.common.dates import days_between
from clinicloop.common.terminal import counted
from clinicloop.common.toml_text import TomlText, key_text
from clinicloop.intake.starting.calendars import Calendar
from clinicloop.intake.starting.days import shut_days
from clinicloop.intake.starting.findings import Findings
from clinicloop.intake.starting.reserved import Reserved
from clinicloop.intake.starting.rules import URGENCY, Proposal
from clinicloop.settings.calendars import MOST_PROVIDERS
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.settings.policy import MoneySettings
from ingest.guessing.mapping import MAPPING_NAME
from ingest.guessing.words import words_of

_MONEY = {
    "revenue_per_visit": "where the records have none",
    "wait_cost_per_minute": "",
    "overtime_cost_per_minute": "",
    "turn_away_cost": "a booked patient comes and is not seen",
    "decline_cost": "a request gets no slot",
    "delay_cost_per_day": "for each day that a visit is later than wanted",
}
_HOW_WRITTEN = (
    *("kind", "date_order", "clock", "first_hour", "decimal"),
    *("encoding", "sheet", "ignore_offsets"),
)
_ASKED_WHEN_ABSENT = ("appointment_id", "status", "complaint", "consult_end")


def settings_text(found: Findings) -> TomlText:
    text = TomlText()
    text.comment(
        "clinicloop's settings, worked out from an export of the appointments from "
        f"{found.first} to {found.last}. They work as they are. Each QUESTION marks a guess that "
        "is worth checking."
    )
    text.blank()
    text.ask("timezone", found.zone.question)
    text.set("timezone", found.zone.zone.key)
    text.blank()
    text.comment(
        "The days after the last export are unknown, and not empty. Remove this line once the "
        "practice system sends its appointments by itself, so that its silence is noticed."
    )
    text.set("exports_only", True)
    if found.holidays:
        text.blank()
        weekend = {*range(7)}.difference(*(each.week.hours for each in found.calendars))
        holidays = _runs(found.holidays, lambda day: day.weekday() in weekend)
        text.ask(
            "closed",
            f"Is the whole clinic closed on {', '.join(holidays)}? Nobody is booked with anyone "
            "then, unlike the days around. Add the other holidays that are to come.",
        )
        text.set("closed", holidays)
    if found.without_calendar:
        text.blank()
        names = ", ".join(map(repr, found.without_calendar))
        text.ask(
            "calendars",
            f"Should any of these have a calendar too: {names}? They have few appointments, or "
            "none lately, and are left out.",
        )
    for calendar in found.calendars:
        _calendar(text, calendar, found)
        _calendar_rules(text, calendar, found.reserved[calendar.name])
    _visit_types(text, found)
    _money(text, found)
    if found.guess.options.mapping:
        _mapping(text, found, found.guess.options.mapping)
    return text


def mapping_text(found: Findings, taken: Collection[str]) -> str:
    """The mapping alone, to add to settings that have these mappings."""
    text = TomlText()
    names = (MAPPING_NAME, *(f"{MAPPING_NAME}-{number + 2}" for number in range(len(taken))))
    _mapping(text, found, next(name for name in names if name not in taken))
    return str(text)


def _calendar(text: TomlText, calendar: Calendar, found: Findings) -> None:
    week = calendar.week
    text.table(
        "calendars", calendar.name, about=f"From {counted(len(calendar.bookings), 'appointment')}."
    )
    if calendar.display_name:
        text.set("display_name", calendar.display_name)
        if len({tuple(sorted(words_of(each))) for each in calendar.spellings}) > 1:
            text.ask("aliases", "Are these all one person? They are never booked at the same time.")
        text.set("aliases", calendar.spellings, "as the export writes it")
    text.ask("providers", _staff_question(calendar))
    text.set("providers", week.providers)
    text.set("slot_minutes", week.slot_minutes)
    _propose(text, found.overlaps.limits.get(calendar.name))
    if week.visit_minutes:
        text.set("default_visit_minutes", week.visit_minutes, "until lengths are recorded")
    if not week.has_times:
        text.ask("hours", "What are the hours and the slot length? The export has no times of day.")
    if week.rare_weekdays:
        rare = " or ".join(f"{day_name[day]}s" for day in week.rare_weekdays)
        text.ask("hours", f"Is it open on {rare} too? Only a few appointments fall on them.")
    for weekday, spans in week.hours.items():
        text.set(f"hours.{WEEKDAYS[weekday]}", list(map(span_text, spans)))
    if shut := shut_days(calendar.empty_days, found.last, calendar.blocks) - found.holidays:
        runs = partial(_runs, is_bridge=lambda day: day.weekday() not in week.hours)
        if coming := runs({day for day in shut if day > found.last}):
            text.ask(
                "closed",
                f"Is it closed on {', '.join(coming)}? Nobody is booked then, though later days "
                "are filling.",
            )
        text.comment(
            "Usual days with no appointments. Add the holidays and leave that are to come."
        )
        text.set("closed", runs(shut))


def _propose(text: TomlText, *rules: Proposal | None) -> None:
    for rule in filter(None, rules):
        text.ask(rule.key, rule.question)
        text.set(rule.key, rule.value)


def _calendar_rules(text: TomlText, calendar: Calendar, reserved: Iterable[Reserved]) -> None:
    for rota in calendar.rotas:
        text.table("calendars", calendar.name, "repeats", is_item=True)
        text.ask("", rota.question)
        text.set("rule", rota.rule)
        text.set("from", rota.first)
        text.set("hours", list(map(span_text, rota.hours)))
    for each in reserved:
        text.table("calendars", calendar.name, "reserved", is_item=True)
        text.ask("", each.question)
        text.set("hours", list(map(span_text, each.hours)))
        text.set("complaints", each.visit_types)
        text.set("release_days", 0, "on the day, any visit may have it")


def _staff_question(calendar: Calendar) -> str | None:
    week = calendar.week
    if week.providers == MOST_PROVIDERS:
        return (
            "Does the export cover several clinics? It needs as many providers as a calendar can "
            "have, or more. Export each clinic alone, or with a column for the provider."
        )
    if not calendar.spellings:
        return (
            "How many providers work at once? The export names none, so it is planned as one "
            "pool, of the size that its bookings need."
        )
    if week.providers > 1:
        return f"Is this a team? It usually has {week.providers} patients booked at once."
    return None


def _runs(days: set[date], is_bridge: Callable[[date], bool]) -> list[str]:
    runs: list[list[date]] = []
    for day in sorted(days):
        between: Iterable[date] = (
            days_between(runs[-1][-1] + timedelta(1), day - timedelta(1)) if runs else ()
        )
        if runs and all(map(is_bridge, between)):
            runs[-1][1:] = [day]
        else:
            runs.append([day])
    return ["..".join(map(str, run)) for run in runs]


def _visit_types(text: TomlText, found: Findings) -> None:
    if not (found.visit_types or found.blocked_types):
        return
    text.blank()
    text.comment(
        "The visit types. Give one `aliases` to merge others into it, `minutes` to state its "
        "length, or `always_accept = true` so that it is never declined. Delete a rule's line to "
        "lift the rule."
    )
    for each in found.visit_types:
        text.table(
            "complaints", each.name, about=f"From {counted(each.appointments, 'appointment')}."
        )
        if each.aliases:
            text.set("aliases", each.aliases)
        if each.minutes:
            text.set("minutes", each.minutes, "the usual time to the next start")
        rules = (
            rule._replace(value=_amount(found, URGENCY, rule.value))
            if rule.key == URGENCY
            else rule
            for rule in found.rules[each.name]
        )
        _propose(text, *rules, found.overlaps.kept_whole.get(each.name))
    for block in found.blocked_types:
        name, *aliases = block.spellings
        text.table("complaints", name, about=f"From {counted(block.rows, 'row')}.")
        if aliases:
            text.set("aliases", aliases)
        text.ask(
            "blocks",
            f"Is {name!r} blocked time, and not a visit? Its rows {block.evidence}.",
        )
        text.set("blocks", True)


def _money_scale(found: Findings) -> float:
    """The clinic's amounts against the default ones, where they are far apart; else 1."""
    revenue = found.usual_revenue
    scale = float(f"{revenue / MoneySettings().revenue_per_visit:.1g}") if revenue else 1
    return 1 if 0.5 < scale < 2 else scale


def _amount(found: Findings, key: str, times: Any = 1) -> float:
    scaled: float = round(getattr(MoneySettings(), key) * _money_scale(found) * times, 4)
    return int(scaled) if scaled % 1 == 0 else scaled


def _money(text: TomlText, found: Findings) -> None:
    revenue, is_scaled, amount = (
        found.usual_revenue,
        _money_scale(found) != 1,
        partial(_amount, found),
    )
    text.table("money", about="What a booking plan weighs. A higher cost means less of that thing.")
    if not found.guess.currency:
        text.ask("currency", "Which currency are amounts in? Until it is set, they are shown bare.")
    text.set("currency", found.guess.currency, 'such as "$" or "CHF"', off=not found.guess.currency)
    if is_scaled:
        text.ask("", f"Do these costs suit you? They are scaled to a usual fee of {revenue:,.0f}.")
    for key, about in _MONEY.items():
        text.set(key, amount(key), about, off=not is_scaled)
    if found.calendars[1:] and "usual_calendar" not in found.guess.options.columns:
        # A rule on who sees what joins some calendars, and leaving out the rest would skew prices.
        rules = (rule for own in found.rules.values() for rule in own if rule.key == "calendars")
        is_one_practice = any(isinstance(r.value, list) and r.value[1:] for r in rules)
        text.ask(
            "other_provider_cost",
            "May a patient be given another provider than their usual one? With this line, all "
            "calendars are planned together, and such a visit costs this much.",
        )
        text.set("other_provider_cost", amount("other_provider_cost"), off=not is_one_practice)


def _mapping(text: TomlText, found: Findings, table: str) -> None:
    options, asked = found.guess.options, found.guess.questions
    unread = ", ".join(map(repr, found.guess.unread))
    about = "How this export, and any other with the same columns, is read."
    text.table("imports", table, about=f"{about} Never stored: {unread}." if unread else about)
    for name, headers in options.columns.items():
        text.ask(f"columns.{name}", asked.get(f"columns.{name}"))
        text.set(
            f"columns.{name}",
            headers[0] if len(headers) == 1 else headers,
            "" if headers else "not read",
        )
    for name in _ASKED_WHEN_ABSENT:
        if name not in options.columns and (question := asked.get(f"columns.{name}")):
            text.ask(f"columns.{name}", question)
            text.set(f"columns.{name}", "HEADER", off=True)
    for name, value in options.defaults.items():
        text.set(f"defaults.{name}", value, "where the export does not say")
    for name, value in options.others.items():
        text.set(f"others.{name}", value, f"for a value that values.{name} does not list")
    for key in _HOW_WRITTEN:
        if value := getattr(options, key):
            text.ask(key, found.zone.false_utc if key == "ignore_offsets" else asked.get(key))
            text.set(key, value)
    for name, meanings in options.values.items():
        text.table("imports", table, "values", name)
        text.ask("", asked.get(f"values.{name}"))
        for written, meant in meanings.items():
            text.set(key_text(written), meant)
