"""What each past day's policy predicted, beside what happened, at that policy's own costs."""

from collections import Counter
from datetime import timedelta

import pandas as pd

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.plan import Plan
from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER
from clinicloop.planning.groups import Group
from clinicloop.planning.usual_weeks import unusually_blocked
from clinicloop.policies.catalog import live_versions, read_plan
from clinicloop.results.checking import check_bookings
from clinicloop.results.following import Checks
from clinicloop.settings.calendars import CalendarSettings, Opening
from clinicloop.settings.hours import weekday_of
from clinicloop.visits.measures import MAX_UNKNOWN_SHARE
from clinicloop.visits.outcomes import overtime_minutes, recorded_visits
from clinicloop.warehouse.policies.day_results import (
    ComplaintResult,
    DayResult,
    replace_day_results,
)
from solver.diary.outcomes import Summary

# Late events still correct this many days.
OPEN_TO_CORRECTION = timedelta(days=14)


def track_results(
    clinic: Clinic, calendar: str, requests: pd.DataFrame, group: Group
) -> list[DayResult]:
    """Stores the recent days' results, each with how far its bookings followed the advice.

    Days with many unknown outcomes or unusual blocks are left out, not shown as poor ones.
    """
    first, last = group.pooled.through - OPEN_TO_CORRECTION, group.pooled.through
    check_bookings(clinic, calendar, last, nightly=True)
    served = live_versions(clinic, calendar, first, last)
    if not served:
        return []
    days = [version.day for version in served]
    ignored = clinic.settings.ignored_days(first, last)
    ignored |= unusually_blocked(clinic.settings, group, calendar, days)
    results: list[DayResult] = []
    checks = Checks(clinic, calendar)
    for version in served:
        day = requests[requests["counts_on"] == pd.Timestamp(version.day)]
        is_known = len(day) and (day["outcome"] == "unknown").mean() <= MAX_UNKNOWN_SHARE
        if is_known and version.day not in ignored:
            with clinic.warehouse.read() as connection:
                plan = read_plan(connection, version)
            if result := day_result(plan, day):
                made_on = day.loc[day["outcome"] != "declined", "requested_on"].dropna().dt.date
                results.append(result._replace(followed_share=checks.share_of(Counter(made_on))))
    with clinic.warehouse.write(f"results {calendar}") as connection:
        replace_day_results(connection, calendar, first, last, results)
    return results


def day_result(plan: Plan, requests: pd.DataFrame) -> DayResult | None:
    """A day's predicted and realised figures. None for unusual hours, which have no prediction."""
    day, figures = plan.day, plan.evaluation["policy"]
    predicted = figures["profit"]
    if plan.week:
        usual = CalendarSettings.model_validate(plan.provenance.settings["calendar"])
        sessions, providers = usual.usual_opening(weekday_of(day))
        if plan.layout != DayLayout.of_sessions(sessions, usual.slot_minutes, providers):
            return None
        predicted = figures["profit_by_weekday"][weekday_of(day)]
    prices = _prices(plan)
    planned = requests["complaint"].where(requests["complaint"].isin(prices.index), OTHER)
    requests = requests.assign(complaint=planned).join(prices, on="complaint")
    revenue = requests["revenue"].mask(requests["revenue_is_stated"])
    visits = recorded_visits(requests.assign(revenue=revenue.fillna(requests["usual_revenue"])))
    by_complaint = {
        name: ComplaintResult(
            requests=int(own["booked"] + own["declined"]),
            declined=int(own["declined"]),
            predicted_declined_share=expected["declined_share"],
            timed=int(own["timed"]),
            waited_minutes=round(own["wait"], 2),
            predicted_wait_minutes=expected["mean_wait_minutes"],
        )
        for name, expected in figures.get("by_complaint", {}).items()
        if any((own := visits.only((planned == name).to_numpy()).summary().total).values())
    }
    summary = visits.summary()
    seen, timed = int(summary.total["seen"]), int(summary.total["timed"])
    realised = _profit(plan, requests, summary)
    return DayResult(day, plan.version, predicted, realised, seen, timed, by_complaint)


def _prices(plan: Plan) -> pd.DataFrame:
    """By complaint, the money that the policy was made with. Version 1 knew no cost of delay."""
    stated, prices = plan.provenance.settings, {}
    for each in plan.day_policy["problem"]["classes"]:
        complaint = RequestClass.named(each["name"]).complaint
        own = stated["complaints"].get(complaint, {})
        delay_cost = own.get("delay_cost_per_day")
        other_cost = own.get("other_provider_cost")
        if other_cost is None:
            other_cost = stated["money"].get("other_provider_cost", 0)
        prices[complaint] = {
            "usual_revenue": each["revenue"],
            "revenue_is_stated": own.get("revenue") is not None,
            "decline_cost": each["decline_cost"],
            "delay_cost": stated["money"].get("delay_cost_per_day", 0)
            if delay_cost is None
            else delay_cost,
            "other_provider_cost": other_cost if plan.partners else 0,
            "target_days": own.get("target_days", 0),
        }
    return pd.DataFrame.from_dict(prices, orient="index")


def _profit(plan: Plan, requests: pd.DataFrame, summary: Summary) -> float:
    money, total = plan.provenance.settings["money"], summary.total
    days_late = (requests["days"] - requests["target_days"]).clip(lower=0)
    # A consultation whose end went unseen lasted at least its `minutes`.
    ended = requests["end_minute"].fillna(requests["begin_minute"] + requests["minutes"])
    opening = _opening(plan.layout, with_breaks=bool(plan.week))
    overtime = overtime_minutes(opening, requests.assign(end_minute=ended))
    is_another = requests["usual_calendar"].notna() & (requests["usual_calendar"] != plan.calendar)
    return float(
        total["revenue"]
        # A patient whose wait was not timed is taken to have waited as the day's others did.
        - money["wait_cost_per_minute"] * total["seen"] * summary.mean_wait
        - money["overtime_cost_per_minute"] * overtime
        - money["turn_away_cost"] * total["turned_away"]
        - requests["decline_cost"][requests["outcome"] == "declined"].sum()
        - (requests["delay_cost"] * days_late).sum()
        - requests["other_provider_cost"][is_another & (requests["outcome"] == "fulfilled")].sum()
    )


def _opening(layout: DayLayout, *, with_breaks: bool) -> Opening:
    """Each closed slot is a break of its own. Version 1 did not count work in them."""
    edges = layout.slot_starts
    breaks = [edges[slot - 1 : slot + 1] for slot in layout.closed_slots if with_breaks]
    opens = [edges[0], *(resumes for _, resumes in breaks)]
    closes = [*(pauses for pauses, _ in breaks), layout.closing_minute]
    return Opening(tuple(zip(opens, closes, strict=True)), layout.providers)
