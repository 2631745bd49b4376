"""A clinic's results since going live, as the command and the page both give them."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import pandas as pd

from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import live_week
from clinicloop.results.following import Checks, Following
from clinicloop.results.pilot import MEASURES, Change, Pilot
from clinicloop.visits.bookings import blocked_time
from clinicloop.visits.measures import count_days
from clinicloop.warehouse.visits.rows import last_attended_day

_MOST_HISTORY = timedelta(weeks=56)  # a year, so that each season can be seen once before
# A column that records may have: the count of those that have it, and of those that could.
_OPTIONAL = {
    "wanted_from": ("wanted_known", "dated"),
    "revenue": ("revenue_known", "seen"),
    "usual_calendar": ("has_usual_provider", "seen"),
}
_MOST_SHIFT_IN_RECORDING = 0.15
_UNKNOWN = Change(None, None, None)


@dataclass(frozen=True)
class Results:
    """Counts and money are for a day of one calendar."""

    went_live: dict[str, date]
    """Of the calendars asked about. The day may be still to come."""
    following: dict[str, Following]
    through: date | None = None
    pilot: Pilot | None = None
    """None unless a calendar has enough weeks before going live."""
    changes: dict[str, Change] = field(default_factory=lambda: dict.fromkeys(MEASURES, _UNKNOWN))
    predicted_gain: float | None = None
    """In the score, over a tuned first-available desk."""
    more_weeks: int | None = None
    """Until a gain of that size would likely show. None if there is no gain, or no end in sight."""
    uneven: tuple[str, ...] = ()
    """The records' fields that are left out, since they were kept on one side of going live."""
    from_asking: bool = False
    """Whether days to a visit mostly count from the day of asking."""
    revenue_is_assumed: bool = False

    @property
    def followed_share(self) -> float | None:
        bookings = sum(each.bookings for each in self.following.values())
        followed = sum(each.share * each.bookings for each in self.following.values())
        return followed / bookings if bookings else None

    @property
    def is_too_early(self) -> bool:
        """Whether the score shows no change, and a gain of the predicted size could be hidden."""
        if (score := self.changes["score"].effect) is None:
            return True
        could_hide = self.more_weeks != 0 and score.value + score.margin > (
            self.predicted_gain or 0
        )
        return not score.is_beyond_chance() and could_hide

    def to_dict(self) -> dict[str, Any]:
        def figures(change: Change) -> dict[str, float | None]:
            value, margin = change.effect or (None, 0.0)
            ends = (None, None) if value is None else (value - margin, value + margin)
            found = value, *ends, change.before, change.since
            names = "change", "low", "high", "before", "since"
            return {name: x and round(x, 4) for name, x in zip(names, found, strict=True)}

        pilot = self.pilot
        return {
            "went_live": self.went_live,
            "through": self.through,
            "followed_share": self.followed_share and round(self.followed_share, 4),
            "following": {name: each._asdict() for name, each in self.following.items()},
            "measures": {name: figures(each) for name, each in self.changes.items()},
            "compared": pilot.judged if pilot else [],
            "controls": pilot.controls if pilot else [],
            "weeks_before": pilot.weeks_before if pilot else 0,
            "weeks_since": pilot.weeks_since if pilot else 0,
            "too_early": self.is_too_early,
            "predicted_gain": self.predicted_gain and round(self.predicted_gain, 2),
            "more_weeks": self.more_weeks,
        }


def find_results(clinic: Clinic, only: str | None = None) -> Results:
    """The results of all calendars or of `only` one, from the visits and checks as they stand."""
    settings = clinic.settings
    names = [only] if only else list(settings.calendars)
    last = last_attended_day(clinic.warehouse, settings.today() - timedelta(days=1))
    went_live = {name: day for name in names if (day := settings.went_live_on(name))}
    # A calendar whose day is still to come is a control, unless it is among the first.
    begun = max(last or date.min, min(went_live.values(), default=date.min))
    went_live = {name: day for name, day in went_live.items() if day <= begun}
    found = {name: Checks(clinic, name).since_going_live() for name in went_live or names}
    following = {name: each for name, each in found.items() if each}
    if not (went_live and last):
        return Results(went_live, following, last)
    first = min(*went_live.values(), last) - _MOST_HISTORY
    days = count_days(clinic, first, last)
    if uneven := _unevenly_recorded(days, went_live):
        days = count_days(clinic, first, last, uneven)
    if days.empty:
        return Results(went_live, following, last)
    pilot = Pilot(settings, days, blocked_time(clinic, first, last), went_live, last)
    if not pilot.judged:
        return Results(went_live, following, last)
    gain = _predicted_gain(clinic, pilot.judged, following)
    own = days[days["calendar"].isin(went_live)]
    return Results(
        went_live,
        following,
        last,
        pilot,
        {name: pilot.change(name) for name in MEASURES},
        gain,
        pilot.weeks_to_show(gain) if gain and gain > 0 else None,
        uneven,
        from_asking=bool(2 * own["wanted_known"].sum() < own["dated"].sum()),
        revenue_is_assumed=bool(2 * own["revenue_known"].sum() < own["seen"].sum()),
    )


def _unevenly_recorded(days: pd.DataFrame, went_live: dict[str, date]) -> tuple[str, ...]:
    """Connecting a scheduler often adds fields, and one that appears would pass for a change."""
    own = days[days["calendar"].isin(went_live)]
    is_since = [
        day >= went_live[name] for name, day in zip(own["calendar"], own["day"], strict=True)
    ]
    sums = own.groupby(pd.Series(is_since, own.index, bool)).sum(numeric_only=True)
    return tuple(
        column
        for column, (have, could) in _OPTIONAL.items()
        if (shares := sums[have] / sums[could]).max() - shares.min() > _MOST_SHIFT_IN_RECORDING
    )


def _predicted_gain(
    clinic: Clinic, calendars: list[str], following: dict[str, Following]
) -> float | None:
    """The newest policies' simulated gain. In a group it is the mean of all the partners'."""
    evaluations = {
        name: week["evaluation"] for name in calendars if (week := live_week(clinic, name))
    }
    partners = {
        n for each in evaluations.values() for n in each.get("group", {}).get("calendars", ())
    }
    for name in partners & clinic.settings.calendars.keys() - evaluations.keys():
        if week := live_week(clinic, name):
            evaluations[name] = week["evaluation"]
    by_template = {each.way for each in following.values()} - {None} == {"template"}
    leads = [
        (
            each["template"]["lead"] if by_template and "template" in each else desk["policy_lead"],
            days,
        )
        for each in evaluations.values()
        if (desk := each.get("baselines", {}).get("first_available"))
        for days in [each["simulated_days"]]
    ]
    return sum(lead * days for lead, days in leads) / sum(n for _, n in leads) if leads else None
