"""The clinic's goals, and the trade between waiting and patients seen."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.common.toml_text import key_text
from clinicloop.comparing.assumptions import assumed_measures, assumed_note
from clinicloop.comparing.outcomes import MEASURES, Comparison
from clinicloop.comparing.trade import Point, Trade, wait_trade
from clinicloop.dashboard.jobs import JOBS
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.policies.catalog import live_week
from clinicloop.policies.goals import GOALS, live_goals
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.documents import digest_of

WAIT = "mean_wait_minutes"


def goals_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    estimate, live = latest_estimate(clinic, calendar), live_week(clinic, calendar)
    if estimate is None or live is None:
        return {"job": None}
    key = digest_of(["trade", calendar, repr(settings), estimate.model_dump_json(), live])
    job = JOBS.ask(key, partial(wait_trade, settings, calendar, estimate, live))
    values = {
        "job": job,
        "wordings": GOALS,
        "stated": settings.goals_of(calendar),
        "results": {each.goal: each for each in live_goals(clinic, calendar)},
        "given_up": live["evaluation"].get("given_up"),
        "assumed_note": assumed_note(settings, estimate),
    }
    if trade := job.result:
        numbered = {str(number): point for number, point in enumerate(trade.others)}
        chosen = numbered.get(query.get("point", ""))
        assumed = assumed_measures(settings, estimate)
        values |= {
            "chart": _chart(trade, chosen, settings.goals_of(calendar).get(WAIT)),
            "point": chosen,
            "toml": chosen and toml_for(settings, calendar, chosen),
            "comparison": chosen and _beside_today(trade, chosen, assumed),
            "assumed": assumed,
            "measures": MEASURES,
        }
    return values


def toml_for(settings: Settings, calendar: str, point: Point) -> str:
    """The lines of clinic.toml that give this point; none if the clinic's own price does."""
    parts = []
    if point.wait_cost is not None:
        parts.append(f"[money]\nwait_cost_per_minute = {point.wait_cost:g}")
    is_alone = (
        len(settings.calendars) == 1 and not settings.calendars[calendar].goals.model_fields_set
    )
    if point.goal is not None:
        table = "goals" if is_alone else key_text("calendars", calendar, "goals")
        parts.append(f"[{table}]\n{WAIT} = {point.goal:g}")
    return "\n\n".join(parts)


def _beside_today(trade: Trade, point: Point, assumed: list[str]) -> Comparison:
    titled = {"Today": trade.today, "This point": point}
    return Comparison(
        outcomes=[
            each.outcome.model_copy(update={"title": title}) for title, each in titled.items()
        ],
        assumed=assumed,
    )


def _chart(trade: Trade, chosen: Point | None, goal: float | None) -> dict[str, Any]:
    def place(point: Point) -> dict[str, float]:
        return {"x": round(point.wait, 2), "y": round(point.outcome.figures["seen"].value, 2)}

    return {
        "today": place(trade.today),
        "others": [place(point) for point in trade.others],
        "chosen": chosen and place(chosen),
        "goal": goal,
    }
