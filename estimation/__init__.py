"""Tables of visits to estimates of no-shows, lengths and demand."""

from estimation.calendars import estimate
from estimation.defaults import Defaults
from estimation.results import CHANNELS, OTHER, WEEKDAYS, CalendarEstimate, ComplaintEstimate

__all__ = [
    "CHANNELS",
    "OTHER",
    "WEEKDAYS",
    "CalendarEstimate",
    "ComplaintEstimate",
    "Defaults",
    "estimate",
]
