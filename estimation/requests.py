"""Every request made up to the last day, once each, standing bookings included."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimation.arrays import Flags, Floats, Integers
from estimation.columns import days_before_visit, numbers

LONGEST_LEAD_DAYS = 730
"""A longer one is a slip of the pen, and counts as unknown."""


@dataclass(frozen=True)
class RequestTable:
    """A calendar's requests, as arrays. Days count as in the history; unknown is NaN."""

    complaint: Integers
    day: Integers
    """The day of the visit; after the history's last day for a standing booking."""
    lead: Floats
    """Days from asking to the visit."""
    first_tried: Floats
    """Days from asking to the first day that the desk looked at."""
    wanted_from: Floats
    wanted_until: Floats
    """The first and the last day wanted, in days from asking."""
    notice: Floats
    """Days from the cancellation to the visit."""
    booked_minutes: Floats
    walk_in: Flags
    declined: Flags
    cancelled: Flags

    def recency(self, half_life: float, days: int) -> Floats:
        """Return weights that halve with the age of the visit, in a history of `days`."""
        return np.asarray(0.5 ** (np.maximum(days - 1 - self.day, 0) / half_life))


def lead_days(visits: pd.DataFrame) -> Floats:
    """Return the days from asking to the visit, by `requested_on` or else by `lead_days`."""
    dated = days_before_visit(visits, "requested_on")
    lead = np.where(np.isnan(dated), np.floor(numbers(visits, "lead_days")), dated)
    return np.where((lead >= 0) & (lead <= LONGEST_LEAD_DAYS), lead, np.nan)


def request_minutes(visits: pd.DataFrame) -> Floats:
    """Return each request's minute of its day. A date with no time reads as midnight, so is NaN."""
    minute = numbers(visits, "request_minute")
    return np.where(minute == 0, np.nan, minute)


def once_each(visits: pd.DataFrame) -> pd.DataFrame:
    """Drop the declines that a request met on its way to a later day.

    Such a record has no window, and the complaint and time of asking of a later one. The one
    that stays gets `days_tried`, the days since the first of them.
    """
    lead, minute = lead_days(visits), request_minutes(visits)
    declined = (visits["outcome"] == "declined").to_numpy()
    windowless = np.isnan(days_before_visit(visits, "wanted_from")) & np.isnan(
        days_before_visit(visits, "wanted_until")
    )
    stamped = ~np.isnan(lead + minute) & (windowless | ~declined)
    if not (stamped & declined).any():
        return visits
    day = visits["day"].to_numpy().astype("datetime64[D]").astype(float)
    table = pd.DataFrame(
        {
            "asked": (day - lead) * 24 * 60 + minute,
            "complaint": pd.factorize(visits["complaint"])[0],
            "declined_for": np.where(declined, lead, -1),
            "lead": lead,
        }
    )[stamped].sort_values("lead", ascending=False)
    # Patients who share a stamp are told apart by number: one booking ends one decline a day.
    table["patient"] = table.groupby(["asked", "complaint", "declined_for"]).cumcount()
    leads = table.groupby(["asked", "complaint", "patient"])["lead"]
    first, last = (
        leads.transform(end).reindex(range(len(visits))).to_numpy() for end in ("min", "max")
    )
    return visits.assign(days_tried=lead - first)[~(declined & (lead < last))]


def read_requests(visits: pd.DataFrame, day: Integers, complaint: Integers) -> RequestTable:
    walk_in = (visits["channel"] == "walk_in").to_numpy()
    lead = lead_days(visits)
    lead[walk_in | (np.isnan(lead) & (visits["channel"] == "call_in").to_numpy())] = 0
    wanted_from, wanted_until = (
        np.clip(lead - days_before_visit(visits, column), 0, LONGEST_LEAD_DAYS)
        for column in ("wanted_from", "wanted_until")
    )
    notice = days_before_visit(visits, "cancelled_on")
    start_hour = np.nan_to_num(numbers(visits, "start_minute"), nan=12 * 60) / 60
    by_hours = np.ceil((numbers(visits, "cancel_notice_hours") - start_hour) / 24)
    return RequestTable(
        complaint=complaint,
        day=day,
        lead=lead,
        first_tried=lead - np.nan_to_num(numbers(visits, "days_tried")),
        wanted_from=wanted_from,
        wanted_until=wanted_until,
        notice=np.clip(np.where(np.isnan(notice), by_hours, notice), 0, LONGEST_LEAD_DAYS),
        booked_minutes=numbers(visits, "booked_minutes"),
        walk_in=walk_in,
        declined=(visits["outcome"] == "declined").to_numpy(),
        cancelled=(visits["outcome"] == "cancelled").to_numpy(),
    )
