"""Tables of visits to estimates of no-shows, lengths and demand."""

from estimation.calendars import estimate
from estimation.defaults import ComplaintDefaults, Defaults
from estimation.results import (
    CHANNELS,
    OTHER,
    WEEKDAYS,
    CalendarEstimate,
    ComplaintEstimate,
    Window,
)

__all__ = [
    "CHANNELS",
    "OTHER",
    "WEEKDAYS",
    "CalendarEstimate",
    "ComplaintDefaults",
    "ComplaintEstimate",
    "Defaults",
    "Window",
    "estimate",
]
