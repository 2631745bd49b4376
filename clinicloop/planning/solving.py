"""A day's problem to the two parts of a published policy: its solution and its context."""

from typing import Any

from clinicloop import __version__
from clinicloop.booking.format import FORMAT_VERSION
from clinicloop.common.errors import ClinicError
from clinicloop.planning.figures import simulate_beside_baselines
from clinicloop.planning.problems import DayProblem
from clinicloop.settings.calendars import Weekday
from clinicloop.settings.clinic import Settings
from estimation import CalendarEstimate
from solver import Policy, Problem, solve


def solve_day(
    settings: Settings, calendar: str, day: DayProblem, warm_start: dict[str, Any] | None
) -> dict[str, Any]:
    try:
        problem = Problem.from_dict(day.spec)
    except ValueError as error:
        raise ClinicError(
            f"Calendar {calendar} gives a problem that cannot be solved ({error}); "
            "check its hours, slot_minutes and complaints in clinic.toml."
        ) from None
    solver = settings.solver
    policy = solve(
        problem,
        seed=solver.seed,
        effort=solver.effort,
        warm_start=Policy.from_dict(warm_start) if warm_start else None,
    )
    evaluation = simulate_beside_baselines(policy, day.layout.tick_minutes, solver)
    return {"evaluation": evaluation, "policy": policy.to_dict()}


def policy_context(
    settings: Settings, calendar: str, weekday: Weekday, day: DayProblem, estimate: CalendarEstimate
) -> dict[str, Any]:
    """What a scheduler needs beside the policy to answer in clock times, and its provenance."""
    complaints = {
        name: complaint.model_dump(
            mode="json", include={"no_show", "mean_minutes", "q", "appointments", "assumed"}
        )
        for name, complaint in estimate.complaints.items()
    }
    return {
        "format_version": FORMAT_VERSION,
        "timezone": settings.timezone,
        "layout": day.layout.model_dump(mode="json"),
        "timeline": day.timeline.model_dump(mode="json"),
        "complaint_spellings": settings.complaint_spellings,
        "provenance": {
            "code_version": __version__,
            "data_window": estimate.window.model_dump(mode="json"),
            "estimates": {
                "complaints": complaints,
                "demand": estimate.daily_demand[weekday],
                "assumed": estimate.assumed,
            },
            "settings": {
                "calendar": settings.calendars[calendar].model_dump(mode="json"),
                **settings.model_dump(
                    mode="json", include={"money", "booking", "complaints", "solver"}
                ),
            },
        },
    }
