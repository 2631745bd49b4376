"""What a night's policy would do, beside what the one before it did."""

from clinicloop.booking.plan import Data, Plan
from clinicloop.common.chance import Gap
from clinicloop.pipeline.report.parts import TIE, Cell, Section
from clinicloop.planning.gains import verdict_on
from clinicloop.policies.goals import goal_results
from clinicloop.settings.policy import MoneySettings

_COLUMNS = {
    "days_to_visit": ("Days to visit", ".1f"),
    "mean_wait_minutes": ("Wait, minutes", ".1f"),
    "declined_share": ("Declined", ".1%"),
}


def advice_section(now: Plan, before: Plan | None, money: MoneySettings) -> Section:
    if before and not before.week:  # Its figures are of a day alone, and so not comparable.
        before = None
    tonight, earlier = now.evaluation["policy"], before.evaluation["policy"] if before else {}
    rows = [
        (name, _cells(own, earlier.get("by_complaint", {}).get(name, {})))
        for name, own in tonight["by_complaint"].items()
        if own["requests"] >= 0.05
    ]
    seen, overtime = (
        str(Cell.of(tonight[key], earlier.get(key), ".1f")).replace(" ", TIE)
        for key in ("seen", "overtime_minutes")
    )
    lines = [f"An open day has {seen} patients seen and {overtime} min of overtime."]
    if (template := now.template) and template.since < now.through:
        lines.append(f"The template has not changed since {template.since}.")
    elif template:
        lines += [f"Template: {each}" for each in template.changes] or ["The template is new."]
    if _template_loses(now.evaluation):
        lines.append(
            "The template does worse than a tuned first-available desk here; "
            "use live advice or ranked openings."
        )
    lines += [str(each.message) for each in goal_results(now.evaluation, money)]
    beside = f", with the night of {before.through} in brackets" if before else ""
    return Section(
        f"The advice in simulated weeks{beside}",
        lines,
        [title for title, _ in _COLUMNS.values()],
        [*rows, ("all visits", _cells(tonight, earlier))],
    )


def _template_loses(evaluation: Data) -> bool:
    figures = evaluation.get("group", evaluation).get("template")
    return bool(figures) and verdict_on(Gap.of(figures["lead"], figures["lead_error"])) == "worse"


def _cells(now: Data, before: Data) -> list[Cell]:
    return [Cell.of(now[key], before.get(key), style) for key, (_, style) in _COLUMNS.items()]
