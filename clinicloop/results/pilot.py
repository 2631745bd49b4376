"""A clinic's days before and since going live, made comparable, and the changes between them."""

from collections.abc import Collection
from datetime import date, timedelta
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from clinicloop.booking.blocks import BlockedByDate
from clinicloop.common.chance import ERRORS_IN_A_MARGIN, Gap
from clinicloop.planning.groups import LEAST_SHARED_SHARE, find_groups
from clinicloop.planning.usual_weeks import open_share
from clinicloop.results.effects import Periods, Regression
from clinicloop.settings.clinic import Settings
from clinicloop.visits import measures
from clinicloop.visits.measures import MAX_UNKNOWN_SHARE, Measure, unrecorded
from solver.compiled import Floats

LEAST_WEEKS_BEFORE, LEAST_WEEKS_SINCE = 4, 3
MOST_WEEKS_AHEAD = 104
MEASURES = {
    "patients_seen": Measure("seen", ("days",), 0),
    "revenue": Measure("revenue", ("days",), 0),
    "wait_minutes": measures.MEASURES["wait"],
    "overtime_minutes": Measure("overtime", ("timed_days",), 0),
    "days_to_visit": measures.MEASURES["days"],
    "no_show_rate": measures.MEASURES["no_shows"],
    "score": Measure("score", ("days",), 0),
}

# While most of a week was booked earlier, it shows neither the old way nor the new.
_LEAST_EXPOSURE = 0.5
_ASSUMED_WEEKS_TO_FILL = 4  # where no record says when it was booked
_MOST_PERIODS = 130  # Beyond this, weeks are joined, since the time grows with its cube.
# A gain of so many standard errors is beyond chance four times in five.
_ERRORS_TO_SHOW = ERRORS_IN_A_MARGIN + 0.842
_COMPARED = ["cohort", "week", "is_before", "exposure", "demand", "clinic_demand", "hours"]
_NOT_LIVE = -1  # the controls' cohort


class Change(NamedTuple):
    """One measure of the live calendars. What the records cannot yet give is None."""

    before: float | None
    since: float | None
    effect: Gap | None


class Pilot:
    """`days` come from `count_days`. Of the calendars that have gone live, `judged` are compared.

    Calendars that have not gone live by `last` are the controls.
    """

    def __init__(
        self,
        settings: Settings,
        days: pd.DataFrame,
        blocked: BlockedByDate,
        judged: Collection[str],
        last: date,
    ) -> None:
        self._settings, self._last = settings, last
        live = {n: day for n in settings.calendars if (day := settings.went_live_on(n))}
        self._went_live = {name: day for name, day in live.items() if day <= last or name in judged}
        self._start = min(self._went_live[name] for name in judged)
        days = self._dated(_worked(settings, days, blocked))
        history = days[days["is_before"]].groupby("calendar")["week"].nunique()
        known = history.index[history >= LEAST_WEEKS_BEFORE]
        self.judged = [name for name in judged if name in known]
        """Those with enough weeks before they went live."""
        self.controls = [n for n in settings.calendars if n in known and n not in self._went_live]
        own = days[days["calendar"].isin(self.judged)]
        before, since = own[own["is_before"]], own[~own["is_before"]]
        # A kind of record that began or ended at going live would pass for a change.
        sides = [side for side in (before, since) if len(side)]
        self.knows_declines = bool(before["declined"].any())
        self.unknown = {name for side in sides for name in _unknown_measures(side)}
        """The measures that the records lack on one side of going live."""
        elsewhere = days["has_usual_provider"].sum() - days["with_usual_provider"].sum()
        self.shares_patients = bool(
            elsewhere > LEAST_SHARED_SHARE * days["has_usual_provider"].sum()
        ) or any(each.shares_patients for each in find_groups(settings, {}, {}))
        days = _against_usual(self._scored(days))
        self.days = days[days["calendar"].isin([*self.judged, *self.controls])]
        self._own = self.days[self.days["cohort"] != _NOT_LIVE]

    @property
    def weeks_before(self) -> int:
        return int(self._own.loc[self._own["is_before"], "week"].nunique())

    @cached_property
    def weeks_since(self) -> int:
        """The weeks that count: those in which most bookings were made since going live."""
        return _whole_weeks(self._own[self._own["exposure"] >= _LEAST_EXPOSURE])

    def change(self, name: str) -> Change:
        if name in self.unknown:
            return Change(None, None, None)
        measure, own = MEASURES[name], self._own
        counts = own["exposure"] >= _LEAST_EXPOSURE
        before, since = _mean(measure, own[own["is_before"]]), _mean(measure, own[counts])
        # Diaries turn over at different speeds, so "before" takes the mix of days of "since".
        total, size = (float(_usual(own, part)[counts].sum()) for part in measure.parts(own))
        before = total / size if size else before
        regressions = self._regressions(name) if self.weeks_since >= LEAST_WEEKS_SINCE else []
        effects = [each.effect() for each in regressions]
        if not effects or before is None or since is None:
            return Change(before, since, None)
        low = min(each.value - each.margin for each in effects)
        high = max(each.value + each.margin for each in effects)
        return Change(before, since, Gap((low + high) / 2, (high - low) / 2))

    def weekly(self, name: str) -> pd.DataFrame:
        """A measure by each week's first day, in the columns `before`, `since` and `controls`."""
        days = self.days
        side = np.where(days["is_before"], "before", "since")
        side = np.where(days["cohort"] == _NOT_LIVE, "controls", side)
        total, size = (
            part.groupby([days["week"], side]).sum() for part in MEASURES[name].parts(days)
        )
        weeks = range(days["week"].min(), days["week"].max() + 1)
        table = (total / size.where(size > 0)).unstack().reindex(weeks)
        return table.set_axis([self._start + timedelta(weeks=week) for week in weeks])

    def weeks_to_show(self, gain: float) -> int | None:
        """The further weeks after which a `gain` in the score would likely be beyond chance.

        It is None where `MOST_WEEKS_AHEAD` would not be enough.
        """
        regressions = self._regressions("score")
        waiting = self._weeks_until_counted()

        def is_shown(weeks: int) -> bool:
            errors = [each.error_after(self._coming(each, waiting, weeks)) for each in regressions]
            return bool(errors) and gain >= _ERRORS_TO_SHOW * max(errors)

        fewest, most = max(LEAST_WEEKS_SINCE - self.weeks_since, 0), MOST_WEEKS_AHEAD
        if is_shown(fewest):
            most = fewest
        elif not is_shown(most):
            return None
        while fewest < most:
            middle = (fewest + most) // 2
            fewest, most = (fewest, middle) if is_shown(middle) else (middle + 1, most)
        return fewest and waiting + fewest

    def _weeks_until_counted(self) -> int:
        """The weeks until the first calendar is live, and its diary has turned over."""
        if self.weeks_since or not self.judged:
            return 0
        asked, ahead = self._own["asked_known"].sum(), self._own["days_ahead"].sum()
        lead = ahead / asked / 7 if asked else _ASSUMED_WEEKS_TO_FILL / 2
        return max(ceil(lead + ((self._start - self._last).days - 1) / 7), 0)

    def _coming(self, regression: Regression, waiting: int, weeks: int) -> Periods:
        """Further weeks of usual demand, in which today's controls stay controls."""
        past = regression.periods
        cohorts, of = np.unique(past.cohort, return_inverse=True)
        steps = min(weeks, max(_MOST_PERIODS // 4 // len(cohorts), 1))
        length, number = weeks / max(steps, 1), np.repeat(np.arange(len(cohorts)), steps)
        first = (self._last - self._start).days / 7 + waiting
        weekly = np.bincount(of, past.size) / np.bincount(of) / self._weeks_a_period
        return Periods(
            cohort=cohorts[number],
            week=np.tile(first + length * (np.arange(steps) + 0.5), len(cohorts)),
            size=length * weekly[number],
            value=np.zeros(len(number)),
            exposure=(cohorts[number] != _NOT_LIVE).astype(float),
            causes=np.zeros((len(number), past.causes.shape[1])),
            minor_terms=np.zeros((len(number), past.minor_terms.shape[1])),
        )

    def _dated(self, days: pd.DataFrame) -> pd.DataFrame:
        """Adds the `kind`, `week` from the start, `cohort`, `is_before` and `exposure`."""
        number = days["day"].map(date.toordinal).astype(int)
        went_live = days["calendar"].map({n: d.toordinal() for n, d in self._went_live.items()})
        days_live = number - went_live.astype(float)
        own_week = days.groupby(["calendar", (days_live // 7).fillna(-1)])
        known = own_week["asked_known"].transform("sum")
        exposure = own_week["asked_since_live"].transform("sum") / known.where(known > 0)
        assumed = ((days_live // 7 + 0.5) / _ASSUMED_WEEKS_TO_FILL).clip(upper=1)
        return days.assign(
            kind=7 * pd.factorize(days["calendar"])[0] + number % 7,  # its calendar and weekday
            week=(number - self._start.toordinal()) // 7,
            cohort=went_live.fillna(_NOT_LIVE).astype(int),
            is_before=~(days_live >= 0),
            exposure=exposure.fillna(assumed).where(days_live >= 0, 0.0),
        )

    def _scored(self, days: pd.DataFrame) -> pd.DataFrame:
        """Adds the `requests`, and the `score` of those parts that are known on both sides."""

        def each_day(name: str) -> "pd.Series[float]":
            """A day that was not timed is taken to be like its calendar's others that week."""
            total, size = MEASURES[name].parts(days)
            value = total / size.where(size > 0)
            for alike in ([days["calendar"], days["week"]], days["calendar"]):
                value = value.fillna(value.groupby(alike).transform("mean"))
            return value.fillna(0) * (name not in self.unknown)

        money, declines = self._settings.money, self.knows_declines
        return days.assign(
            requests=days["appointments"] + days["cancelled"] + declines * days["declined"],
            score=days["revenue"]
            - money.wait_cost_per_minute * days["seen"] * each_day("wait_minutes")
            - money.overtime_cost_per_minute * each_day("overtime_minutes")
            - money.turn_away_cost * days["turned_away"]
            - declines * days["decline_cost"]
            - days["delay_cost"]
            - days["other_provider_cost"],
        )

    @property
    def _readings_of_demand(self) -> list[str | None]:
        """The columns that may each be the demand that live calendars would have had anyway.

        Their own requests are that, unless the advice changes them: by booking patients who would
        have been turned away unrecorded, or by drawing patients from a partner. The records cannot
        say how much of a change is of that kind, so an interval spans both readings.
        """
        if self.knows_declines:
            return ["demand", "clinic_demand"] if self.shares_patients else ["demand"]
        return [None] if self.controls and not self.shares_patients else ["demand", None]

    @cached_property
    def _weeks_a_period(self) -> int:
        return ceil(self.days.groupby(["cohort", "week"]).ngroups / _MOST_PERIODS)

    def _regressions(self, name: str) -> list[Regression]:
        """One for each reading of demand, or none if there are too few weeks to fit."""
        days, (total, size) = self.days, MEASURES[name].parts(self.days)
        usual = _usual(days, total) / _usual(days, size)
        value = total / size.where(size > 0) - usual
        counts = value.notna() & (days["is_before"] | (days["exposure"] >= _LEAST_EXPOSURE))
        if not (counts & days["is_before"] & (days["cohort"] != _NOT_LIVE)).any():
            return []
        days = days[_COMPARED].assign(value=value, size=size)[counts]
        found = [
            Regression(_periods(days, demand, self._weeks_a_period))
            for demand in self._readings_of_demand
        ]
        return found if all(each.is_possible for each in found) else []


def _worked(settings: Settings, days: pd.DataFrame, blocked: BlockedByDate) -> pd.DataFrame:
    """The open days whose outcomes are known. One with no appointment is taken for leave."""
    is_known = days["unknown"] <= MAX_UNKNOWN_SHARE * days["appointments"]
    days = days[(days["staffed_minutes"] > 0) & is_known]
    keys = zip(days["calendar"], days["day"], strict=True)
    shares = [open_share(settings, name, day, blocked.get(day, {})) for name, day in keys]
    days = days.assign(
        days=1.0,
        timed_days=(days["ended_days"] > 0).astype(float),
        open_minutes=days["staffed_minutes"] * np.array(shares),
    )
    return days[days["open_minutes"] > 0]


def _unknown_measures(days: pd.DataFrame) -> list[str]:
    names = {"wait": "wait_minutes", "no_shows": "no_show_rate"}
    missing = [name for name in ("wait_minutes", "overtime_minutes", "days_to_visit")
               if _mean(MEASURES[name], days) is None]  # fmt: skip
    return missing + [names[each] for each in unrecorded(days)]


def _whole_weeks(days: pd.DataFrame) -> int:
    """The weeks that some days reach into, less a last one that has only begun."""
    by_week = days.groupby("week").size()
    return len(by_week) - int(len(by_week) > 1 and 2 * by_week.iloc[-1] <= by_week.iloc[-2])


def _mean(measure: Measure, days: pd.DataFrame) -> float | None:
    total, size = (float(part.sum()) for part in measure.parts(days))
    return total / size if size else None


def _usual(days: pd.DataFrame, figure: "pd.Series[float]") -> "pd.Series[float]":
    """A figure's mean on each day's calendar and weekday, before going live."""
    return figure.where(days["is_before"]).groupby(days["kind"]).transform("mean")


def _against_usual(days: pd.DataFrame) -> pd.DataFrame:
    """Adds `demand`, `clinic_demand` and `hours`, each as its share above the usual."""
    usual = _usual(days, days["requests"])
    on_date = pd.DataFrame({"own": days["requests"], "usual": usual}).dropna().groupby(days["day"])
    whole = on_date.transform("sum")
    demand, clinic_demand = days["requests"] / usual - 1, whole["own"] / whole["usual"] - 1
    return days.assign(
        demand=demand,
        clinic_demand=demand.where(days["cohort"] == _NOT_LIVE, clinic_demand),
        hours=days["open_minutes"] / _usual(days, days["open_minutes"]) - 1,
    )


def _periods(days: pd.DataFrame, demand: str | None, weeks: int) -> Periods:
    """Each cohort's days in periods of so many weeks. One that goes live midway is two."""
    keys = np.column_stack([days["cohort"], days["week"] // weeks, ~days["is_before"]])
    periods, of_day = np.unique(keys, axis=0, return_inverse=True)
    cohort, size = periods[:, 0], np.bincount(of_day, days["size"])

    def by_day(name: str) -> Floats:
        return np.bincount(of_day, days[name]) / np.bincount(of_day)

    def by_size(name: str) -> Floats:
        return np.bincount(of_day, days[name] * days["size"]) / size

    asked, exposure = by_day(demand) if demand else np.zeros(len(size)), by_size("exposure")
    is_control, since = cohort == _NOT_LIVE, asked[exposure > 0]
    # A backlog carries demand over, a full diary bends its effect, and the advice may bend it too.
    earlier = np.where(cohort == np.roll(cohort, 1), np.roll(asked, 1), asked)
    earlier[0] = asked[0]
    bent = exposure * (asked - since.sum() / max(len(since), 1))
    # Controls show what happened to everyone at the start, however sudden it was.
    week = by_day("week") + 0.5
    at_start = (week < 0) * (any(is_control & (week < 0)) and any(is_control & (week > 0)))
    return Periods(
        cohort=cohort,
        week=week,
        size=size.astype(float),
        value=by_size("value"),
        exposure=exposure,
        causes=np.column_stack(
            [asked * ~is_control, asked * is_control, by_day("hours"), at_start]
        ),
        minor_terms=np.column_stack([earlier, 3 * asked**2, bent]),
    )
