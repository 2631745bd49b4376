"""Where a visit's minutes go, and how late patients come."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.families import AMOUNT
from estimation.history import CAME, HOURS, History
from estimation.queueing import calls_in_order_booked, share_given_up
from estimation.results import CHANNELS, STAGES, Figure, Spread, StageMinutes, Stages
from estimation.shrinkage import Posterior, shrink
from estimation.turnaround import provider_time

_HALF_LIFE_DAYS = 28
_LEAST_CASES = 20
_LEAST_ROOMED = 5
_LONGEST_STAGE = 240
_FORGOTTEN_RATIO = 4
"""A stay of this many times the median ended with a check-out that was forgotten."""
_MOST_LATENESS = 120
"""Beyond this, either way, the patient came for another time than the one on record."""
_QUANTILES = (np.arange(100) + 0.5) / 100
_QUICKEST_SHARE, _EARLIEST_SHARE = 0.05, 0.02
_INTERVAL_DEVIATIONS = 1.645
_LEAST_NOISE = 0.01


@dataclass(frozen=True)
class _Minutes:
    """Minutes, the day of each, and weights that favour recent days."""

    minutes: Floats
    day: Integers
    weights: Floats

    @classmethod
    def of(cls, minutes: Floats, day: Integers) -> "_Minutes":
        return cls(minutes, day, 0.5 ** ((day.max(initial=0) - day) / _HALF_LIFE_DAYS))

    @property
    def is_enough(self) -> bool:
        return len(self.minutes) >= _LEAST_CASES

    @property
    def mean(self) -> float:
        return float(np.average(self.minutes, weights=self.weights))

    @property
    def variance(self) -> float:
        return float(np.average((self.minutes - self.mean) ** 2, weights=self.weights))

    @property
    def error(self) -> float:
        """The mean's standard error, taken by day if that is larger: a late day delays everyone."""
        residuals = self.weights * (self.minutes - self.mean)
        by_day = np.bincount(self.day, residuals)
        return float(np.sqrt(max(by_day @ by_day, residuals @ residuals)) / self.weights.sum())

    def quantiles(self, levels: Floats | float) -> Floats:
        order = self.minutes.argsort()
        weights = self.weights[order] / self.weights.sum()
        return np.asarray(np.interp(levels, weights.cumsum() - weights / 2, self.minutes[order]))

    def quantile(self, level: float) -> float | None:
        return round(float(self.quantiles(level)), 2) if self.is_enough else None

    def figure(self) -> Figure:
        reach = _INTERVAL_DEVIATIONS * self.error
        return Figure(
            value=round(self.mean, 3),
            low=round(max(self.mean - reach, float(self.minutes.min())), 3),
            high=round(self.mean + reach, 3),
            sample_size=round(float(self.weights.sum()), 1),
        )

    def spread(self) -> Spread | None:
        if not self.is_enough:
            return None
        return Spread(
            mean=self.figure(),
            deviation=round(self.variance**0.5, 3),
            quantiles=self.quantiles(_QUANTILES).round(2).tolist(),
        )


def estimate_stages(history: History, providers: int, since_shift: Floats) -> Stages:
    """Estimate the stages' minutes. `since_shift` discounts (day, complaint) before a shift."""
    times = history.times

    def sample(minutes: Floats, rows: Flags) -> _Minutes:
        return _Minutes.of(minutes[rows], history.day[rows])

    late = times.arrival - history.start_minute
    booked = times.has_appointment & (history.channel != CHANNELS.index("walk_in"))
    lateness = sample(late, booked & history.ended(*CAME) & (np.abs(late) <= _MOST_LATENESS))
    to_provider = times.begin - times.arrival
    readiness = sample(to_provider, history.ended("fulfilled") & (to_provider >= 0))
    ahead = history.start_minute - times.begin
    head_start = sample(ahead.clip(0), booked & (np.abs(ahead) <= _MOST_LATENESS))
    gaps, gap_days, away = provider_time(history, providers)
    stepped_out = sample(away, ~np.isnan(away))
    by_stage = {}
    for stage, minutes in zip(STAGES, _durations(history), strict=True):
        rows = history.ended("fulfilled") & (minutes <= _LONGEST_STAGE)
        found = sample(minutes, rows)
        if stage == "consultation":
            found = _at_present_lengths(found, history.complaint[rows], since_shift)
        if found.is_enough and found.mean > 0:
            by_stage[stage] = _stage_minutes(history, rows, found)
    return Stages(
        minutes=by_stage,
        lateness=lateness.spread(),
        turnaround=_Minutes.of(gaps, gap_days).spread(),
        stepped_out_minutes=round(stepped_out.mean, 3) if stepped_out.is_enough else 0.0,
        ready_minutes=readiness.quantile(_QUICKEST_SHARE),
        most_minutes_early=head_start.quantile(1 - _EARLIEST_SHARE),
        given_up=share_given_up(history),
        calls_in_order_booked=calls_in_order_booked(history),
    )


def room_minutes(history: History, complaint: int, scale: Floats) -> float | None:
    """Return the mean minutes from rooming to check-out. `scale` is each booking's own length."""
    minutes = (history.times.departure - history.times.roomed) / scale
    rows = history.ended("fulfilled") & (history.complaint == complaint) & (minutes > 0)
    if rows.sum() < _LEAST_ROOMED:
        return None
    rows &= minutes <= _FORGOTTEN_RATIO * np.median(minutes[rows])
    return round(_Minutes.of(minutes[rows], history.day[rows]).mean, 1)


def _at_present_lengths(sample: _Minutes, complaint: Integers, since_shift: Floats) -> _Minutes:
    """Move each complaint's weight to its visits since the shift, leaving the case mix alone."""
    weights = sample.weights * since_shift[sample.day, complaint]
    groups = (complaint,), since_shift.shape[1:]
    kept = ratio(tally(*groups, weights), tally(*groups, sample.weights))
    return replace(sample, weights=ratio(weights, kept[complaint], sample.weights))


def _durations(history: History) -> Floats:
    """Return a row for each of STAGES, with NaN where either of its edges is unknown."""
    times = history.times
    begin = np.where(history.censored, np.nan, times.begin)
    roomed = times.roomed
    # Where rooming is seldom recorded, the two waits are one.
    if 2 * np.isfinite(roomed - begin).sum() < np.isfinite(begin).sum():
        roomed = begin
    steps = np.diff([times.arrival, roomed, begin, times.end, times.departure], axis=0)
    # Two sensors may disagree by a moment; stages far out of order are mistakes.
    return np.where(steps > -2, steps.clip(0), np.nan)


def _stage_minutes(history: History, rows: Flags, sample: _Minutes) -> StageMinutes:
    """Shrink each complaint's mean, and each hour's, to that of all visits."""
    noise = max(sample.variance / sample.mean**2, _LEAST_NOISE)

    def means(group: Integers, groups: int) -> Posterior:
        totals, counts = (
            tally((group,), (groups,), sample.weights * each) for each in (sample.minutes, 1.0)
        )
        return shrink(AMOUNT, totals, counts, sample.mean, sample.error**2, noise, distinct=True)

    by_complaint = means(history.complaint[rows], len(history.complaints))
    by_hour = means(history.start_hour[rows], HOURS + 1)
    return StageMinutes(
        overall=sample.figure(),
        by_complaint={
            name: by_complaint.figure(code)
            for code, name in enumerate(history.complaints)
            if by_complaint.sample_size[code] > 0
        },
        by_hour={h: by_hour.figure(h) for h in range(HOURS) if by_hour.sample_size[h] >= 1},
    )
