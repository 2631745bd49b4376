"""The trade between waiting and patients seen: one group, booked at several prices of a wait."""

from bisect import bisect_left
from functools import partial
from typing import NamedTuple

from clinicloop.booking.plan import SolvedWeek
from clinicloop.common.background import Progress
from clinicloop.comparing.outcomes import ScenarioFigures, scenario_figures
from clinicloop.comparing.totals import Totals, in_blocks, totals_by_calendar
from clinicloop.pipeline.gate.policy_checks import fault_counter
from clinicloop.planning.figures import diary_figures, requests_simulated
from clinicloop.planning.goals import goal_that_gives, is_allowed, moves_surcharge
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import stored_policy
from clinicloop.settings.clinic import Settings
from solver.diary import DiaryPolicy
from solver.diary.evaluation import evaluation_run
from solver.diary.simulation import REPLAYS, Simulator

WAIT = "mean_wait_minutes"
# Surcharges on a minute's wait, as shares of a visit's worth.
_SURCHARGES = (0.004, 0.01, 0.02, 0.04, 0.08, 0.16)
_CHEAPER = (0.5, 0.0)  # shares of the clinic's own price
# A point is shown only if the night could go this much further, so that chance cannot undo it.
_ROOM_TO_SPARE = 1.5
_LEAST_GAP_MINUTES = 0.15


class Point(NamedTuple):
    """The group as it is booked at one price of a minute's wait."""

    outcome: ScenarioFigures
    wait_cost: float | None = None
    """The lower price of a minute's wait that gives it."""
    goal: float | None = None
    """The goal, for each calendar, that gives it. With neither, the clinic's own price does."""

    @property
    def wait(self) -> float:
        return self.outcome.figures["wait_minutes"].value


class Trade(NamedTuple):
    """The point of the policy in use, and the others in order of their waits."""

    today: Point
    others: list[Point]


def wait_trade(
    settings: Settings, group: Group, live: SolvedWeek, progress: Progress
) -> Trade | None:
    """Simulate the policy in use at each price of a wait. It is None if nobody is seen.

    A night seeks a goal in the same way, and within the same limits, so it can meet every point.
    All points meet the same patients, and are scored at the clinic's own prices.
    """
    progress(0.05, "Simulating the booking plan in use")
    simulator, in_use = Simulator(usual_practice(settings, group)), stored_policy(live)
    solver, own_price = settings.solver, settings.money.wait_cost_per_minute
    run = evaluation_run(simulator, solver.seed, requests_simulated(solver))

    def lived_under(policy: DiaryPolicy, desk: Simulator = simulator) -> list[Totals]:
        lived = simulator.play(run, policy.book(desk, run), replays=REPLAYS)
        return totals_by_calendar(simulator, run, lived, in_blocks(run))

    def charging(share: float) -> DiaryPolicy:
        wait = share * simulator.unit * simulator.practice.desk.tick_minutes
        return DiaryPolicy(in_use.weights, in_use.surcharges._replace(wait=wait))

    each_today = lived_under(in_use)
    today = Totals.added(each_today)
    if not today.mean("seen"):
        return None
    # A group's night simulates more requests than these checks need.
    quick = solver.model_copy(update={"effort": min(solver.effort, 1) / len(group.estimates)})
    figures = partial(diary_figures, solver=quick, baselines=())
    free = figures(simulator.practice, DiaryPolicy(in_use.weights))
    faults = fault_counter(settings, group)

    def is_beyond_the_night(share: float) -> bool:
        steered = figures(simulator.practice, charging(_ROOM_TO_SPARE * share))
        return not is_allowed(steered, free, faults)

    progress(0.2, "Finding how far a night could shorten the waits")
    shares = _SURCHARGES[: bisect_left(_SURCHARGES, True, key=is_beyond_the_night)]
    points = []
    for number, share in enumerate(shares):
        progress(0.45 + 0.35 * number / len(shares), "Trying other prices for a minute of waiting")
        each = lived_under(charging(share))
        goal = goal_that_gives(WAIT, _longest_wait(each))
        if moves_surcharge(WAIT, goal, _longest_wait(each_today), in_use.surcharges.wait):
            points.append(Point(scenario_figures("", Totals.added(each), today), goal=goal))
    if in_use.surcharges.wait:
        points.insert(0, Point(scenario_figures("", Totals.added(lived_under(charging(0))), today)))
    for price in [share * own_price for share in _CHEAPER if own_price]:
        progress(0.85, "Trying lower prices for a minute of waiting")
        money = settings.money.model_copy(update={"wait_cost_per_minute": price})
        week = usual_practice(settings.model_copy(update={"money": money}), group)
        if faults(figures(week, charging(0))) <= faults(free):
            totals = Totals.added(lived_under(charging(0), Simulator(week)))
            points.append(Point(scenario_figures("", totals, today), wait_cost=price))
    now = Point(scenario_figures("", today, today))
    return Trade(now, sorted(_distinct(points, now), key=lambda point: point.wait))


def _longest_wait(calendars: list[Totals]) -> float:
    """A night holds each calendar to the goal, so the longest wait sets the surcharge."""
    return max(own.mean("wait_minutes") / (own.mean("seen") or 1) for own in calendars)


def _distinct(points: list[Point], today: Point) -> list[Point]:
    kept = [today]
    for point in points:
        if all(abs(point.wait - other.wait) >= _LEAST_GAP_MINUTES for other in kept):
            kept.append(point)
    return kept[1:]
