"""Simulated visits tables with known true values, for tests and benchmarks."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from estimation import CHANNELS, WEEKDAYS, CalendarEstimate, estimate

FIRST_DAY = date(2024, 1, 1)  # A Monday.
REVENUE_A_MINUTE = 8.0


@dataclass(frozen=True)
class Complaint:
    share: float
    no_show: float
    """Of advance bookings."""
    mean_minutes: float
    variation: float = 0.45
    serious: float = 0.25
    """The chance of the diagnosis whose visits take 1.5 times as long as "mild" ones."""

    @property
    def revenue(self) -> float:
        return REVENUE_A_MINUTE * self.mean_minutes


@dataclass(frozen=True)
class Clinic:
    """Open Monday to Friday. Lengths are gamma, unlike the estimator's lognormal prior."""

    complaints: dict[str, Complaint] = field(
        default_factory=lambda: {
            "cough": Complaint(0.45, 0.08, 11.0),
            "check-up": Complaint(0.3, 0.15, 19.0),
            "rash": Complaint(0.17, 0.1, 9.0),
            "procedure": Complaint(0.08, 0.04, 34.0),
        }
    )
    requests: tuple[float, float, float] = (18.0, 6.0, 6.0)
    weekday_factors: tuple[float, ...] = (1.25, 1.0, 0.9, 1.0, 0.85)
    no_show_factors: tuple[float, float, float] = (1.0, 1.0, 1.0)
    day_variation: float = 0.0
    """The standard deviation of a whole day's busyness."""

    def demand(self, weekday: str, channel: str) -> float:
        return (
            self.weekday_factors[WEEKDAYS.index(weekday)] * self.requests[CHANNELS.index(channel)]
        )

    def no_show(self, complaint: str, channel: str | None = None) -> float:
        mix = self.requests if channel is None else [name == channel for name in CHANNELS]
        return self.complaints[complaint].no_show * np.average(self.no_show_factors, weights=mix)

    def share(self, complaint: str) -> float:
        return self.complaints[complaint].share / sum(c.share for c in self.complaints.values())

    def changed(self, name: str, **changes: float) -> "Clinic":
        complaints = self.complaints | {name: replace(self.complaints[name], **changes)}
        return replace(self, complaints=complaints)

    def visits(self, days: int, seed: int = 0, start: int = 0) -> pd.DataFrame:
        """Return the calendar days from `start` to before `start + days`."""
        random = np.random.default_rng([seed, start])
        offsets = np.array([day for day in range(start, start + days) if day % 7 < 5])
        busyness = np.array(self.weekday_factors)[offsets % 7]
        if self.day_variation:
            shape = self.day_variation**-2
            busyness = busyness * random.gamma(shape, 1 / shape, len(offsets))
        counts = random.poisson(np.outer(busyness, self.requests)).ravel()
        channel = np.repeat(np.tile(range(len(CHANNELS)), len(offsets)), counts)
        size = len(channel)
        truth = pd.DataFrame([vars(each) for each in self.complaints.values()])
        code = random.choice(len(truth), size, p=truth["share"] / truth["share"].sum())
        _, no_show, mean_minutes, variation, chance_serious = truth.to_numpy()[code].T
        missed = random.random(size) < no_show * np.array(self.no_show_factors)[channel]
        serious = random.random(size) < chance_serious
        usual_minutes = mean_minutes * (1 + serious / 2) / (1 + chance_serious / 2)
        minutes = random.gamma(variation**-2, variation**2 * usual_minutes)
        revenue = REVENUE_A_MINUTE * usual_minutes * random.uniform(0.8, 1.2, size)
        asked = random.uniform(8 * 60, 16 * 60, size)
        day = np.repeat(np.repeat(offsets, len(CHANNELS)), counts)
        return pd.DataFrame(
            {
                "day": pd.Timestamp(FIRST_DAY) + pd.to_timedelta(day, unit="D"),
                "start_minute": (asked // 15 + 1) * 15,
                "complaint": np.array(list(self.complaints))[code],
                "channel": np.array(CHANNELS)[channel],
                "outcome": np.where(missed, "noshow", "fulfilled"),
                "lead_days": np.where(channel == 0, random.integers(1, 15, size), 0.0),
                "request_minute": asked,
                "minutes": np.where(missed, np.nan, minutes),
                "censored": False,
                "diagnosis": np.where(missed, None, np.where(serious, "serious", "mild")),
                "revenue": np.where(missed, np.nan, revenue),
            }
        )


def random_clinic(seed: int) -> Clinic:
    """Return a clinic of 3 to 10 complaints and 10 to 60 requests a day."""
    random = np.random.default_rng(seed)
    no_show, minutes = random.uniform(0.05, 0.25), random.uniform(10, 25)
    return Clinic(
        complaints={
            f"complaint {number}": Complaint(
                share=random.gamma(1.5),
                no_show=min(0.6, no_show * random.lognormal(0, random.uniform(0.1, 0.5))),
                mean_minutes=minutes * random.lognormal(0, 0.35),
                variation=random.uniform(0.25, 0.55),
                serious=random.beta(2, 5),
            )
            for number in range(random.integers(3, 11))
        },
        requests=tuple(random.uniform(10, 60) * random.dirichlet([6, 2, 2])),
        weekday_factors=tuple(random.lognormal(0, 0.15, 5)),
        no_show_factors=(1.0, random.uniform(0.3, 1), random.uniform(0.1, 0.6)),
        day_variation=random.uniform(0.01, 0.25),
    )


def censor(visits: pd.DataFrame, share: float, seed: int = 0) -> pd.DataFrame:
    """Let badges fall silent at a steady rate, which hides about `share` of the ends."""
    if not share:
        return visits
    silent_after = np.random.default_rng(seed).exponential(1, len(visits))
    silent_after *= np.nanquantile(visits["minutes"] / silent_after, 1 - share)
    hidden = visits["minutes"] > silent_after
    return visits.assign(minutes=visits["minutes"].mask(hidden, silent_after), censored=hidden)


def day_of(offset: int) -> date:
    return FIRST_DAY + timedelta(days=offset)


def weekdays_before(days: int) -> list[date]:
    return [day_of(offset) for offset in range(days) if offset % 7 < 5]


def estimate_after(visits: pd.DataFrame, days: int, **options) -> CalendarEstimate:
    """Estimate at the end of the first `days` calendar days."""
    options = {"open_days": weekdays_before(days), "slot_minutes": 15, **options}
    return estimate(visits, through=day_of(days - 1), **options)
