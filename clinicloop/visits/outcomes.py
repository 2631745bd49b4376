"""Real visits as the simulator counts its own: their table of outcomes, and a day's overtime."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from clinicloop.settings.calendars import Opening
from solver.diary.outcomes import Outcome, Visits

Columns = pd.DataFrame | Mapping[str, np.ndarray]
"""Columns of the warehouse's visits, by name."""

_OUTCOMES = {
    "declined": Outcome.DECLINED,
    "cancelled": Outcome.CANCELLED,
    "noshow": Outcome.NO_SHOWS,
    "left": Outcome.TURNED_AWAY,
    "fulfilled": Outcome.SEEN,
}


def recorded_visits(columns: Columns) -> Visits:
    """The outcomes of real visits, from their `outcome` and `wait_minutes`.

    A caller may add `calendar_number`, `day_number`, `days` to the visit, `target_days`, `revenue`
    and `with_usual_provider`.
    """
    outcome = np.array([_OUTCOMES.get(each, Outcome.UNKNOWN) for each in columns["outcome"]], int)
    seen = outcome == Outcome.SEEN

    def column(name: str, otherwise: float) -> np.ndarray:
        return np.asarray(columns.get(name, np.full(len(outcome), otherwise)), type(otherwise))

    return Visits(
        calendar=column("calendar_number", 0),
        day=column("day_number", 0),
        outcome=outcome,
        days_to_visit=np.where(outcome == Outcome.DECLINED, np.nan, column("days", np.nan)),
        target_days=column("target_days", 0.0),
        wait=np.where(seen, column("wait_minutes", np.nan).clip(0), np.nan),
        revenue=seen * np.nan_to_num(column("revenue", 0.0)),
        with_usual_provider=np.where(seen, column("with_usual_provider", np.nan), np.nan),
    )


def overtime_minutes(opening: Opening, visits: Columns) -> float:
    """One day's work in breaks, and the time after closing until each provider's last visit ends.

    Records do not say which provider saw whom. So a second provider is taken to have stayed for
    as long as two visits still ran at once, a third for as long as three did, and so on.
    """
    ended = np.asarray(visits["end_minute"], float)
    began = np.fmin(np.asarray(visits["begin_minute"], float), ended)
    timed = np.asarray(visits["outcome"] == "fulfilled") & ~np.isnan(ended)
    consultations = sorted(zip(ended[timed].tolist(), began[timed].tolist(), strict=True))[::-1]
    overtime: float = sum(
        max(min(end, resumes) - max(begin, pauses), 0)
        for (_, pauses), (resumes, _) in pairwise(opening.sessions)
        for end, begin in consultations
    )
    closing, stayed = opening.sessions[-1][1], 0
    for later, (end, _) in enumerate(consultations):
        if end <= closing or stayed == opening.providers:
            break
        if sum(begin < end for _, begin in consultations[:later]) >= stayed:
            overtime, stayed = overtime + end - closing, stayed + 1
    return overtime


def measured_overtime(opening: Opening, visits: Columns) -> float | None:
    """A day's overtime, if most of its visits were timed. Otherwise the last is likely not."""
    ends = np.asarray(visits["end_minute"], float)[visits["outcome"] == "fulfilled"]
    return overtime_minutes(opening, visits) if 2 * np.isnan(ends).sum() < len(ends) else None
