"""What happens to the simulated clinic, and when."""

from dataclasses import dataclass
from datetime import date, timedelta

from clinicloop.common.dates import days_between
from clinicloop.simulation.scenario import History, Scenario

DAY = timedelta(days=1)
WEEK = timedelta(weeks=1)

START = date(2026, 1, 5)  # a Monday
END = START + 26 * WEEK - DAY
SHIFT = START + 13 * WEEK
RECOVERED = SHIFT + 4 * WEEK
PERIODS = {
    "Weeks 1-13": (START, SHIFT - DAY),
    "Weeks 14-17": (SHIFT, RECOVERED - DAY),
    "Weeks 18-26": (RECOVERED, END),
    "The half year": (START, END),
}

BEFORE = Scenario()
AFTER = BEFORE.with_no_shows_scaled(2).with_lengths_scaled("follow-up", 1.3)


@dataclass(frozen=True)
class Plan:
    description: str
    history: History
    outage: tuple[date, ...] = ()  # the readers are down, and nobody marks who came
    weeks_before: int = 12  # of records, on the first night

    def nights(self) -> set[date]:
        """Fridays, and every night from the one before the outage to the one after it."""
        nights = {day for day in days_between(START, END) if day.weekday() == 4}
        if self.outage:
            nights |= {*days_between(self.outage[0] - DAY, self.outage[-1] + DAY)}
        return nights


PLANS = {
    "shift": Plan(
        "The readers are down for three days in week 7. "
        "From week 14 no-shows double, and follow-up visits are 30% longer.",
        lambda day: BEFORE if day < SHIFT else AFTER,
        outage=tuple(START + 6 * WEEK + offset * DAY for offset in (1, 2, 3)),
    ),
}
