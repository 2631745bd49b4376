"""The clinic's goals, and the trade between waiting and patients seen."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from clinicloop.booking.plan import SolvedWeek
from clinicloop.clinic import Clinic
from clinicloop.common.toml_text import key_text
from clinicloop.comparing.assumptions import assumed_note, group_note, with_grounds
from clinicloop.comparing.outcomes import MEASURES, Comparison
from clinicloop.comparing.trade import WAIT, Point, Trade, wait_trade
from clinicloop.dashboard.jobs import JOBS
from clinicloop.pipeline.groups import latest_group
from clinicloop.planning.gains import gain_in_words
from clinicloop.policies.catalog import live_week
from clinicloop.policies.goals import GOALS, live_goals
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.documents import digest_of


def goals_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    group, live = latest_group(clinic, calendar), live_week(clinic, calendar)
    if group is None or live is None:
        return {"job": None}
    # Partners share a chart. Their policies have the same weights and surcharges.
    policy = [live["weights"], live["evaluation"].get("surcharges")]
    key, estimate = digest_of(["trade", repr(settings), repr(group), policy]), group.pooled
    job = JOBS.ask(key, partial(wait_trade, settings, group, live))
    values = {
        "job": job,
        "wordings": GOALS,
        "stated": settings.goals_of(calendar),
        "results": {each.goal: each for each in live_goals(clinic, calendar)},
        "given_up": _given_up(settings, live),
        "group_note": group_note(settings, group),
        "assumed_note": assumed_note(estimate),
    }
    if trade := job.result:
        numbered = {str(number): point for number, point in enumerate(trade.others)}
        chosen = numbered.get(query.get("point", ""))
        comparison = _beside_plan(trade, chosen or trade.today)
        values |= {
            "chart": _chart(trade, chosen, settings.goals_of(calendar).get(WAIT)),
            "point": chosen,
            "toml": chosen and toml_for(settings, list(group.estimates), chosen),
            "comparison": with_grounds(comparison, settings, group, estimate),
            "measures": MEASURES,
        }
    return values


def _given_up(settings: Settings, live: SolvedWeek) -> str:
    """What the goals change a day, in words. An older plan knows only its patients seen."""
    given_up = live["evaluation"].get("given_up", {})
    return gain_in_words({name: -lost for name, lost in given_up.items()}, settings.money, "a day")


def toml_for(settings: Settings, calendars: list[str], point: Point) -> str:
    """The lines of clinic.toml that give this point; none if the clinic's own price does."""
    parts = []
    if point.wait_cost is not None:
        parts.append(f"[money]\nwait_cost_per_minute = {point.wait_cost:g}")
    is_whole_clinic = len(calendars) == len(settings.calendars) and not any(
        each.goals.model_fields_set for each in settings.calendars.values()
    )
    if point.goal is not None:
        own = [key_text("calendars", name, "goals") for name in calendars]
        parts += [
            f"[{t}]\n{WAIT} = {point.goal:g}" for t in (["goals"] if is_whole_clinic else own)
        ]
    return "\n\n".join(parts)


def _beside_plan(trade: Trade, point: Point) -> Comparison:
    titled = {"Plan in use": trade.today, "This point": point}
    outcomes = [each.outcome.model_copy(update={"title": title}) for title, each in titled.items()]
    return Comparison.of(outcomes)


def _chart(trade: Trade, chosen: Point | None, goal: float | None) -> dict[str, Any]:
    def place(point: Point) -> dict[str, float]:
        return {"x": round(point.wait, 2), "y": round(point.outcome.figures["seen"].value, 2)}

    return {
        "today": place(trade.today),
        "others": [place(point) for point in trade.others],
        "chosen": chosen and place(chosen),
        "goal": goal,
    }
