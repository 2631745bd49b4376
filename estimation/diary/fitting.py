"""Run the diary's estimators, on top of those of a single day."""

from dataclasses import dataclass

from estimation.arrays import Flags, Floats
from estimation.defaults import Defaults
from estimation.diary.asking import RequestRates, estimate_asking
from estimation.diary.cancellations import Cancellations, estimate_cancellations
from estimation.diary.lead_curve import estimate_no_shows_by_days
from estimation.diary.windows import estimate_windows
from estimation.fitting import Fit
from estimation.results import Window


@dataclass(frozen=True)
class DiaryFit:
    """The estimates that only booking across days needs. Lists and arrays are by complaint."""

    asking: RequestRates
    windows: list[list[Window]]
    windows_assumed: Flags
    no_show_by_days: Floats
    cancellations: Cancellations


def fit_diary(
    fit: Fit, open_weekdays: list[int], demand: Floats, days_ahead: list[float], defaults: Defaults
) -> DiaryFit:
    """Run the diary's estimators. `demand` is by (complaint, weekday of the visit, channel)."""
    history = fit.history
    asking = estimate_asking(history, fit.days, open_weekdays, demand)
    return DiaryFit(
        asking,
        *estimate_windows(history, asking.weights, defaults),
        estimate_no_shows_by_days(history, fit.no_shows.memory, days_ahead, defaults.no_show),
        estimate_cancellations(history, days_ahead),
    )
