"""What is assumed where the data says nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimation.results import CHANNELS


@dataclass(frozen=True)
class ComplaintDefaults:
    """What the clinic says of one complaint. The records overrule it."""

    minutes: float | None = None
    not_before_days: int | None = None
    within_days: int | None = None
    """This and `not_before_days` count from the day of asking."""

    def __post_init__(self) -> None:
        if self.minutes is not None and not 1 <= self.minutes <= 480:
            raise ValueError(f"minutes must be from 1 to 480, not {self.minutes}")
        first = self.not_before_days or 0
        if first < 0:
            raise ValueError(f"not_before_days must be 0 or more, not {first}")
        if self.within_days is not None and self.within_days < first:
            raise ValueError(f"within_days must be at least {first}, not {self.within_days}")


@dataclass(frozen=True)
class Defaults:
    """Stand-ins for missing data. Each one that is used is named in the estimate's `assumed`."""

    no_show: float = 0.1
    mean_minutes: float | None = None
    """A visit's mean length; None is one slot."""
    length_variation: float = 0.4
    """A visit length's standard deviation over its mean."""
    daily_demand: Mapping[str, float] = field(default_factory=lambda: {"advance": 16.0})
    """Requests on an open day by channel, used only while no day has been seen."""
    days_ahead: int = 7
    within_days: int = 14
    """An advance request of unknown date wants a day from the next one up to this."""
    complaints: Mapping[str, ComplaintDefaults] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 0 <= self.no_show < 1:
            raise ValueError(f"no_show must be from 0 to below 1, not {self.no_show}")
        if self.mean_minutes is not None and not 1 <= self.mean_minutes <= 480:
            raise ValueError(f"mean_minutes must be from 1 to 480, not {self.mean_minutes}")
        if not 0 < self.length_variation <= 2:
            raise ValueError(
                f"length_variation must be above 0 and at most 2, not {self.length_variation}"
            )
        for channel, requests in self.daily_demand.items():
            if channel not in CHANNELS or not requests >= 0:
                raise ValueError(
                    f"daily_demand takes {', '.join(CHANNELS)}, each 0 or more, "
                    f"not {channel}={requests}"
                )
        if self.days_ahead < 1:
            raise ValueError(f"days_ahead must be at least 1, not {self.days_ahead}")
        if self.within_days < 1:
            raise ValueError(f"within_days must be at least 1, not {self.within_days}")
