"""The visits table as plain arrays: nothing after `through`, and a bounded number of names."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from estimation.arrays import Flags, Floats, Integers
from estimation.results import CHANNELS, OTHER

OUTCOMES = ("fulfilled", "noshow", "cancelled", "declined", "unknown")
MOST_COMPLAINTS = 30
_MOST_DIAGNOSES = 200
_LEAST_TO_BE_NAMED = 3
_LONGEST_HISTORY_DAYS = 3 * 365 + 1
_LONGEST_SILENCE_DAYS = 28
_REQUIRED_COLUMNS = ("day", "complaint", "channel", "outcome")


@dataclass(frozen=True)
class History:
    """One array entry for each appointment. `day` counts from `first_day`; unknown is NaN."""

    first_day: date
    days: int
    complaints: list[str]
    """The names that `complaint` indexes; OTHER is last."""
    diagnoses: list[str]
    """The names that `diagnosis` indexes; OTHER is last, and -1 is none recorded."""
    distinct_complaints: int
    day: Integers
    complaint: Integers
    channel: Integers
    outcome: Integers
    diagnosis: Integers
    channel_assumed: Flags
    censored: Flags
    start_minute: Floats
    request_minute: Floats
    lead_days: Floats
    cancel_notice_hours: Floats
    minutes: Floats
    revenue: Floats

    @property
    def weekday(self) -> Integers:
        """Of each calendar day, with Monday 0."""
        return (np.arange(self.days) + self.first_day.weekday()) % 7

    @property
    def by_day_and_complaint(self) -> tuple[int, int]:
        return self.days, len(self.complaints)

    def date_of(self, day: int) -> date:
        return self.first_day + timedelta(days=int(day))

    def ended(self, *outcomes: str) -> Flags:
        return np.isin(self.outcome, [OUTCOMES.index(outcome) for outcome in outcomes])


def read_history(visits: pd.DataFrame, through: date) -> History:
    """Take the last three years of records up to `through`; optional columns may be absent."""
    visits = check_columns(visits)
    dates = visits["day"].to_numpy().astype("datetime64[D]")
    last = np.datetime64(through, "D")
    kept = dates <= last
    first = last
    if kept.any():
        last = min(last, dates[kept].max() + np.timedelta64(_LONGEST_SILENCE_DAYS, "D"))
        kept &= dates > last - np.timedelta64(_LONGEST_HISTORY_DAYS, "D")
        first = dates[kept].min()
    visits = visits[kept]
    day = (dates[kept] - first).astype(np.intp)

    # Last year's requests count half, so that a new complaint soon displaces a dead one.
    recency = 0.5 ** ((day.max(initial=0) - day) / 365)
    complaint, complaints, distinct = _name(
        visits["complaint"].fillna("unspecified"), recency, MOST_COMPLAINTS
    )
    diagnosis, diagnoses, _ = _name(
        visits.get("diagnosis", pd.Series(None, index=visits.index, dtype=object)),
        recency,
        _MOST_DIAGNOSES,
    )
    return History(
        first_day=first.item(),
        days=int((last - first).astype(int)) + 1,
        complaints=complaints,
        diagnoses=diagnoses,
        distinct_complaints=distinct,
        day=day,
        complaint=complaint,
        channel=_codes(visits, "channel", CHANNELS),
        outcome=_codes(visits, "outcome", OUTCOMES),
        diagnosis=diagnosis,
        channel_assumed=numbers(visits, "channel_assumed") > 0,
        censored=numbers(visits, "censored") > 0,
        start_minute=numbers(visits, "start_minute"),
        request_minute=numbers(visits, "request_minute"),
        lead_days=numbers(visits, "lead_days"),
        cancel_notice_hours=numbers(visits, "cancel_notice_hours"),
        minutes=numbers(visits, "minutes"),
        revenue=numbers(visits, "revenue"),
    )


def check_columns(visits: pd.DataFrame) -> pd.DataFrame:
    """Return the table, which need have no columns if it has no rows."""
    if visits.empty:
        return pd.DataFrame(columns=list(_REQUIRED_COLUMNS))
    for column in _REQUIRED_COLUMNS:
        if column not in visits:
            raise ValueError(f"the visits table has no column {column!r}")
    return visits


def numbers(visits: pd.DataFrame, column: str) -> Floats:
    """Return a column as floats, with NaN for whatever is absent or not finite."""
    if column not in visits:
        return np.full(len(visits), np.nan)
    values = visits[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _codes(visits: pd.DataFrame, column: str, names: tuple[str, ...]) -> Integers:
    codes = np.asarray(pd.Index(names).get_indexer(pd.Index(visits[column])), dtype=np.intp)
    if (codes < 0).any():
        wrong = visits[column].iloc[int(codes.argmin())]
        raise ValueError(f"{column} must be one of {', '.join(names)}, not {wrong!r}")
    return codes


def _name(labels: "pd.Series[str]", recency: Floats, most: int) -> tuple[Integers, list[str], int]:
    """Return codes, the names of the commonest labels and OTHER, and how many labels there are."""
    codes, distinct = pd.factorize(labels, sort=True)
    given = codes >= 0
    counts = np.bincount(codes[given], minlength=len(distinct))
    ranked = np.argsort(-np.bincount(codes[given], recency[given]).round(6), kind="stable")
    ranked = ranked[np.asarray(distinct != OTHER)[ranked]]
    if len(ranked) > most:
        ranked = ranked[counts[ranked] >= _LEAST_TO_BE_NAMED][:most]
    recoded = np.full(len(distinct) + 1, len(ranked), dtype=np.intp)
    recoded[ranked] = np.arange(len(ranked))
    recoded[-1] = -1
    return recoded[codes], [*(str(distinct[code]) for code in ranked), OTHER], len(distinct)
