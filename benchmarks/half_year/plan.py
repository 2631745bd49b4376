"""What happens to the simulated clinic, and when."""

from datetime import date, timedelta

from clinicloop.simulation.scenario import Scenario

DAY = timedelta(days=1)
WEEK = timedelta(weeks=1)

WEEKS = 26
START = date(2026, 1, 5)  # a Monday
END = START + WEEKS * WEEK - DAY
HISTORY_START = START - 12 * WEEK
SHIFT = START + WEEKS // 2 * WEEK
OUTAGE = [START + 6 * WEEK + offset * DAY for offset in (1, 2, 3)]

LONGER_COMPLAINT = "follow-up"
BEFORE = Scenario()
AFTER = BEFORE.with_no_shows_scaled(2).with_lengths_scaled(LONGER_COMPLAINT, 1.3)
CALENDAR = BEFORE.calendar_name
DAYS = BEFORE.open_days(START, END)
RECOVERY_WEEKS = 4
# The outage's nights, and the next three, on which its days are still the freshest data.
OUTAGE_NIGHTS = [day for day in DAYS if day >= OUTAGE[0]][: len(OUTAGE) + 3]


def scenario_on(day: date) -> Scenario:
    return BEFORE if day < SHIFT else AFTER


def week_of(day: date) -> int:
    """Counted from 1."""
    return (day - START).days // 7 + 1


def days_of_weeks(first: int, last: int) -> list[date]:
    return [day for day in DAYS if first <= week_of(day) <= last]


def is_recovering(day: date) -> bool:
    return SHIFT <= day < SHIFT + RECOVERY_WEEKS * WEEK


def eventful_nights() -> list[date]:
    """Every night around the outage and after the shift, and Fridays in between."""
    around_outage = {OUTAGE[0] - DAY, *OUTAGE_NIGHTS}
    return [d for d in DAYS if d.weekday() == 4 or d in around_outage or is_recovering(d)]
