"""The experiment's figures beside their targets."""

from datetime import date

from benchmarks.half_year.experiment import FROZEN, ORDINARY, REFITTED, TRUE, Outcome
from benchmarks.half_year.plan import PERIODS, Plan
from clinicloop.common.terminal import say, say_table
from clinicloop.simulation.results import Results

TARGET = 0.98


def say_report(plan: Plan, outcome: Outcome) -> bool:
    """Whether every target is met."""
    say(plan.description)
    met = [_say_shares(outcome), _say_held(plan, outcome)]
    _say_shifts(outcome)
    return all(met)


def _say_shares(outcome: Outcome) -> bool:
    def results(arm: str, first: date, last: date) -> Results:
        return Results([d for days in outcome.replays[arm] for d in days if first <= d.day <= last])

    arms, rows, met = (REFITTED, FROZEN, ORDINARY), [], True
    for period, span in PERIODS.items():
        true = results(TRUE, *span)
        leads = {arm: results(arm, *span).lead_over(true) for arm in arms}
        shares = [
            f"{1 + lead / true.profit:.1%} ({100 * error / true.profit:.1f})"
            for lead, error in leads.values()
        ]
        rows.append([period, f"{true.profit:,.0f}", *shares])
        # A short period's share is noisy, so only a clear miss counts.
        lead, error = leads[REFITTED]
        met &= 1 + (lead + 2 * error) / true.profit >= TARGET
    say("\nSimulated profit as a share of the true parameters' policy (s.e. in points)")
    say_table(["Period", "True, a day", *arms], rows)
    say(f"Refitted is two errors below {TARGET:.0%} in no period: {_verdict(met)}")
    return met


def _say_held(plan: Plan, outcome: Outcome) -> bool:
    met = set(outcome.held) == set(plan.outage)
    say(f"\nOf {len(outcome.estimates)} nights, just the outage's were held: {_verdict(met)}")
    for night, reasons in outcome.held.items():
        say(f"  {night}: {reasons[0]}")
    return met


def _say_shifts(outcome: Outcome) -> None:
    first_seen: dict[tuple[str, str | None], tuple[date, str]] = {}
    for night, estimate in outcome.estimates.items():
        for shift in estimate.shifts:
            first_seen.setdefault((shift.kind, shift.subject), (night, shift.message))
    say("\nShifts reported, by the first night that did:" if first_seen else "\nNo shift reported.")
    for night, message in first_seen.values():
        say(f"  {night}: {message}")


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"
