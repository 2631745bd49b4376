"""No-show probabilities, shrunk down a hierarchy.

The calendar's rate is the prior of each channel's and lead time's. A complaint's prior is what
its own mix of those would give, and its departure from that carries over, in log odds, to the
prior of its rate in each channel and at each lead time. A patient who left unseen came.
A cancellation, however late, and an unknown outcome say nothing about no-shows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.day_weights import DayWeights, weigh_days
from estimation.families import CHANCE
from estimation.history import CAME, History
from estimation.results import CHANNELS, LEAD_TIMES, Figure, NoShowSummary, NoShowWeek
from estimation.series import Series, in_blocks
from estimation.shrinkage import Posterior, shrink

_LEAD_TIME_STARTS = (1, 8, 29)
_DEFAULT_WEIGHT = 2.0
_TRIAL_PRIORS = (10.0, 100.0, 1000.0)
_HISTORY_WEEKS = 104


@dataclass(frozen=True)
class NoShows:
    summary: NoShowSummary
    by_complaint: Posterior
    by_complaint_and_channel: Posterior
    by_complaint_and_lead_time: Posterior
    memory: DayWeights

    def by_channel(self, complaint: int) -> dict[str, Figure]:
        rates = self.by_complaint_and_channel
        return {name: rates.figure(complaint, code) for code, name in enumerate(CHANNELS)}

    def by_lead_time(self, complaint: int) -> dict[str, Figure]:
        rates = self.by_complaint_and_lead_time
        return {
            name: rates.figure(complaint, LEAD_TIMES.index(name))
            for name in self.summary.by_lead_time
        }


def lead_time_codes(lead_days: Floats) -> Integers:
    """Return indices into LEAD_TIMES, and one past its end where the lead time is unknown."""
    known = np.searchsorted(_LEAD_TIME_STARTS, lead_days, side="right")
    return np.where(np.isnan(lead_days), len(LEAD_TIMES), known)


def tells_of_no_shows(history: History) -> Flags:
    """Flag the visits that were kept or missed. A log of only those who came flags none.

    Such a log has no request that came to nothing, and no booking that is still to come.
    """
    is_diary = history.ended("noshow", "cancelled", "declined").any()
    is_diary |= (history.requests.day >= history.days).any()
    return history.ended("noshow", *CAME) & is_diary


def estimate_no_shows(history: History, default: float) -> NoShows:
    kept = tells_of_no_shows(history)
    day, complaint, channel = history.day[kept], history.complaint[kept], history.channel[kept]
    missed = history.ended("noshow")[kept]
    lead_time = lead_time_codes(history.lead_days[kept])
    shape = history.by_day_and_complaint
    series = Series(tally((day, complaint), shape, missed), tally((day, complaint), shape), CHANCE)
    memory = weigh_days(series, together=True, alone=True, prior_counts=_TRIAL_PRIORS, hedged=True)
    pooled = Series(
        series.totals.sum(axis=1, keepdims=True), series.counts.sum(axis=1, keepdims=True), CHANCE
    )
    pooled_memory = weigh_days(pooled, together=True, hedged=True)
    noise = float(pooled_memory.dispersion[0])
    overall = _with_default(pooled_memory.totals, pooled_memory.counts, default, noise)

    def by_kind(codes: Integers, kinds: int) -> Posterior:
        weights = pooled_memory.weights[day, 0]
        totals, counts = (tally((codes,), (kinds,), part) for part in (weights * missed, weights))
        return shrink(CHANCE, totals, counts, overall.mean, overall.variance, noise)

    def by_complaint_and(codes: Integers, kinds: int) -> tuple[Floats, Floats]:
        weights = memory.weights[day, complaint]
        cells = (complaint, codes), (shape[1], kinds)
        return tally(*cells, weights * missed), tally(*cells, weights)

    channels = by_kind(channel, len(CHANNELS))
    lead_times = by_kind(lead_time, len(LEAD_TIMES) + 1)
    channel_cells = by_complaint_and(channel, len(CHANNELS))
    lead_time_cells = by_complaint_and(lead_time, len(LEAD_TIMES) + 1)
    expected = _at_own_mix(channel_cells[1], channels, overall)
    doubt = overall.variance * ratio(CHANCE.variance(expected), CHANCE.variance(overall.mean))
    complaints = shrink(CHANCE, memory.totals, memory.counts, expected, doubt, memory.dispersion)
    summary = NoShowSummary(
        overall=overall.figure(0),
        by_channel={name: channels.figure(code) for code, name in enumerate(CHANNELS)},
        by_lead_time={
            name: lead_times.figure(code)
            for code, name in enumerate(LEAD_TIMES)
            if (lead_time == code).any()
        },
        history=_weekly_history(history, pooled, pooled_memory, default),
    )
    return NoShows(
        summary,
        complaints,
        _within_complaints(*channel_cells, channels, complaints, overall, memory.dispersion),
        _within_complaints(*lead_time_cells, lead_times, complaints, overall, memory.dispersion),
        memory,
    )


def _with_default(missed: Floats, outcomes: Floats, default: float, noise: float) -> Posterior:
    rate = (missed + _DEFAULT_WEIGHT * default) / (outcomes + _DEFAULT_WEIGHT)
    variance = CHANCE.variance(rate) / (outcomes / noise + _DEFAULT_WEIGHT + 1)
    return Posterior(rate, variance, outcomes, CHANCE)


def _at_own_mix(counts: Floats, kinds: Posterior, overall: Posterior) -> Floats:
    """Return the rate that each complaint would have if only its mix of kinds set it apart."""
    return ratio(counts @ kinds.mean, counts.sum(axis=1), overall.mean)


def _within_complaints(
    missed: Floats,
    outcomes: Floats,
    kinds: Posterior,
    complaints: Posterior,
    overall: Posterior,
    noise: Floats,
) -> Posterior:
    """Return the rates by (complaint, kind), where a kind is a channel or a lead time."""
    departure = logit(complaints.mean) - logit(_at_own_mix(outcomes, kinds, overall))
    prior = expit(logit(kinds.mean) + departure[:, None])
    kind_doubt, complaint_doubt, shared_doubt = (
        ratio(rates.variance, CHANCE.variance(rates.mean) ** 2)
        for rates in (kinds, complaints, overall)
    )
    doubt = kind_doubt + np.maximum(complaint_doubt - shared_doubt, 0)[:, None]
    prior_variance = np.minimum(doubt * CHANCE.variance(prior), 0.25) * CHANCE.variance(prior)
    return shrink(CHANCE, missed, outcomes, prior, prior_variance, noise[:, None])


def _weekly_history(
    history: History, pooled: Series, memory: DayWeights, default: float
) -> list[NoShowWeek]:
    missed, outcomes = (in_blocks(part).sum(axis=(1, 2)) for part in (pooled.totals, pooled.counts))
    weeks = np.flatnonzero(outcomes)[-_HISTORY_WEEKS:]
    ends = history.days - 7 * (len(outcomes) - 1 - weeks)
    remembered = np.zeros((2, len(weeks)))
    for position, end in enumerate(ends):
        weights = memory.forgetting.weights(pooled.counts[:end], memory.starts[:end])[:, 0]
        remembered[:, position] = weights @ pooled.totals[:end, 0], weights @ pooled.counts[:end, 0]
    rates = _with_default(remembered[0], remembered[1], default, float(memory.dispersion[0]))
    return [
        NoShowWeek(
            last_day=history.date_of(end - 1),
            appointments=int(outcomes[week]),
            missed=int(missed[week]),
            rate=rate.value,
            low=rate.low,
            high=rate.high,
        )
        for week, end, rate in zip(weeks, ends, map(rates.figure, range(len(weeks))), strict=True)
    ]
