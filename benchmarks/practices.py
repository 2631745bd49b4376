"""Generated practices with one calendar, which several benchmarks run on."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.simulation.scenario import FAMILY_PRACTICE, Complaint, Scenario

PRACTICES = 12
TINY = 1200  # the number of a practice that opens for two hours a day, for short runs
LOADS = (0.8, 0.93, 1.07, 1.2)
HISTORY_WEEKS = 12
FIRST_NIGHT = date(2026, 2, 1)
# Late enough for each desk to have made all the bookings of the days compared.
FIRST_DAY = FIRST_NIGHT + timedelta(weeks=4, days=1)

_HOURS = (("08:00-12:00", "13:00-17:00"), ("08:30-12:30", "14:00-17:30"))


def generated_practice(number: int, seed: int) -> Scenario:
    """Any twelve in a row have each load with one, two and three providers."""
    rng = np.random.default_rng([seed, number])
    shares = varied_shares(FAMILY_PRACTICE, rng)
    hours = dict.fromkeys(WEEKDAYS[:5], _HOURS[rng.integers(len(_HOURS))])
    if rng.random() < 1 / 3:
        hours["fri"] = hours["fri"][:1]
    if number == TINY:
        hours = dict.fromkeys(hours, ("08:00-10:00",))
    scenario = Scenario(
        calendar=CalendarSettings(providers=1 + number % 3, hours=hours),
        complaints=varied_complaints(FAMILY_PRACTICE, shares, rng),
        can_make_share=rng.uniform(0.55, 0.85),
        daily_cancel_chance=rng.uniform(0.002, 0.012),
        same_day_no_show_factor=rng.uniform(0.15, 0.7),
        no_show_growth_days=rng.uniform(2, 12),
    )
    return scenario.with_no_shows_scaled(rng.uniform(0.4, 1.8)).at_load(LOADS[number % len(LOADS)])


def varied_shares(complaints: Sequence[Complaint], rng: np.random.Generator) -> list[float]:
    return rng.dirichlet([20 * each.share for each in complaints]).tolist()


def varied_complaints(
    complaints: Sequence[Complaint], shares: Sequence[float], rng: np.random.Generator
) -> tuple[Complaint, ...]:
    """The complaints in those shares, with other lengths and revenues."""
    return tuple(_varied(*each, rng) for each in zip(complaints, shares, strict=True))


def _varied(complaint: Complaint, share: float, rng: np.random.Generator) -> Complaint:
    longer, dearer = rng.uniform(0.8, 1.4), rng.uniform(0.8, 1.25)
    diagnoses = tuple(
        each._replace(mean_minutes=each.mean_minutes * longer, revenue=each.revenue * dearer)
        for each in complaint.diagnoses
    )
    return complaint._replace(share=share, diagnoses=diagnoses)
