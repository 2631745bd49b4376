"""The visits table's columns as arrays. An optional column that is absent is all unknown."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Integers

_REQUIRED_COLUMNS = ("day", "complaint", "channel", "outcome")


def check_columns(visits: pd.DataFrame) -> pd.DataFrame:
    """Refuse a table that lacks a required column, unless it has no rows."""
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


def days_before_visit(visits: pd.DataFrame, column: str) -> Floats:
    """Return the calendar days from a column's dates to each row's `day`, or NaN."""
    if column not in visits:
        return np.full(len(visits), np.nan)
    day, other = (
        pd.to_datetime(visits[name], cache=False).to_numpy().astype("datetime64[D]")
        for name in ("day", column)
    )
    return np.asarray((day - other) / np.timedelta64(1, "D"))


def codes(visits: pd.DataFrame, column: str, names: tuple[str, ...]) -> Integers:
    found = np.asarray(pd.Index(names).get_indexer(pd.Index(visits[column])), dtype=np.intp)
    if (found < 0).any():
        wrong = visits[column].iloc[int(found.argmin())]
        raise ValueError(f"{column} must be one of {', '.join(names)}, not {wrong!r}")
    return found
