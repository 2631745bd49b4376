"""The trade between waiting and patients seen: one group, booked at several prices of a wait."""

from typing import NamedTuple

from clinicloop.booking.plan import SolvedWeek
from clinicloop.common.background import Progress
from clinicloop.comparing.outcomes import ScenarioFigures, scenario_figures
from clinicloop.comparing.totals import Totals, in_blocks, totals_by_calendar
from clinicloop.planning.figures import requests_simulated
from clinicloop.planning.goals import LEAST_SEEN_SHARE, goal_that_gives
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import stored_policy
from clinicloop.settings.clinic import Settings
from solver.diary import DiaryPolicy, solve_diary
from solver.diary.evaluation import evaluation_run
from solver.diary.simulation import REPLAYS, Simulator

# Surcharges on a minute's wait, as shares of a visit's worth.
_SURCHARGES = (0.004, 0.01, 0.02, 0.04, 0.08, 0.16)
_CHEAPER = (0.5, 0.0)  # shares of the clinic's own price
# Each point starts from its neighbour's weights, so a little tuning is enough.
_MOST_EFFORT = 0.2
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
    """Solve and simulate the usual weeks at each price of a wait. It is None if nobody is seen.

    All points meet the same patients, and count profit in the clinic's own prices.
    """
    progress(0.05, "Simulating the booking plan in use")
    simulator, in_use = Simulator(usual_practice(settings, group)), stored_policy(live)
    tick, seed = simulator.practice.desk.tick_minutes, settings.solver.seed
    effort = min(settings.solver.effort, _MOST_EFFORT)
    run = evaluation_run(simulator, seed, requests_simulated(settings.solver))

    def lived_under(policy: DiaryPolicy, desk: Simulator) -> list[Totals]:
        lived = simulator.play(run, policy.book(desk, run), replays=REPLAYS)
        return totals_by_calendar(simulator, run, lived, in_blocks(run))

    each_today = lived_under(in_use, simulator)
    today = Totals.added(each_today)
    if not today.mean("seen"):
        return None
    own_price, points = settings.money.wait_cost_per_minute, list[Point]()

    def add_point(start: DiaryPolicy, price: float, surcharge: float) -> DiaryPolicy:
        done = (len(points) + 1) / (len(_SURCHARGES) + len(_CHEAPER) + 2)
        progress(done, "Trying other prices for a minute of waiting")
        money = settings.money.model_copy(update={"wait_cost_per_minute": price})
        week = usual_practice(settings.model_copy(update={"money": money}), group)
        surcharges = in_use.surcharges._replace(wait=surcharge * simulator.unit * tick)
        tuned = solve_diary(week.changed(surcharges.on), seed, effort=effort, warm_start=start)
        each = lived_under(DiaryPolicy(tuned.weights, surcharges), Simulator(week))
        pairs = zip(each, each_today, strict=True)
        if all(own.mean("seen") >= LEAST_SEEN_SHARE * now.mean("seen") for own, now in pairs):
            outcome = scenario_figures("", Totals.added(each), today)
            point = Point(outcome, price if price < own_price else None)
            # A night holds each calendar to the goal, so the longest wait sets the surcharge.
            longest = max(own.mean("wait_minutes") / (own.mean("seen") or 1) for own in each)
            goal = goal_that_gives("mean_wait_minutes", longest) if surcharge else None
            points.append(point._replace(goal=goal))
        return tuned

    free = add_point(in_use, own_price, 0.0) if in_use.surcharges.wait else in_use
    start = free
    for surcharge in _SURCHARGES:
        start = add_point(start, own_price, surcharge)
    start = free
    for share in _CHEAPER if own_price else ():
        start = add_point(start, share * own_price, 0.0)
    now = Point(scenario_figures("", today, today))
    return Trade(now, sorted(_distinct(points, now), key=lambda point: point.wait))


def _distinct(points: list[Point], today: Point) -> list[Point]:
    kept = [today]
    for point in points:
        if all(abs(point.wait - other.wait) >= _LEAST_GAP_MINUTES for other in kept):
            kept.append(point)
    return kept[1:]
