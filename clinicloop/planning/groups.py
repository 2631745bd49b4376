"""Groups: the calendars that share patients or a resource, and so are solved together."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import NamedTuple, Self

from scipy.cluster.hierarchy import DisjointSet

from clinicloop.booking.rules import Blocked
from clinicloop.settings.clinic import Settings
from estimation import CalendarEstimate
from estimation.results import GroupEstimate

# Fewer bookings than this between two calendars, or a smaller share, may be slips or favours.
_LEAST_SHARED, LEAST_SHARED_SHARE = 5, 0.02


class Members(NamedTuple):
    calendars: tuple[str, ...]  # in the settings' order
    shares_patients: bool  # or else only a resource


@dataclass(frozen=True)
class Group:
    """What is known of calendars that are solved together. A calendar alone is a group of one."""

    estimates: Mapping[str, CalendarEstimate]
    shared: GroupEstimate | None = None
    blocked: Mapping[date, Blocked] = field(default_factory=dict)

    @classmethod
    def alone(cls, calendar: str, estimate: CalendarEstimate) -> Self:
        """A calendar with the requests that it has had, whatever its partners and blocked time."""
        return cls({calendar: estimate})

    @property
    def pooled(self) -> CalendarEstimate:
        """The estimate whose requests, windows and timing are the whole group's."""
        return self.shared.pooled if self.shared else next(iter(self.estimates.values()))

    @property
    def shares_patients(self) -> bool:
        return bool(self.shared and self.shared.shares_patients)

    @property
    def room_minutes(self) -> dict[str, float]:
        """The measured minutes in a room, for `Rules`. Rooms are shared, and so are these."""
        complaints = self.pooled.complaints.items()
        return {name: each.room_minutes for name, each in complaints if each.room_minutes}


def find_groups(
    settings: Settings,
    by_usual: Mapping[tuple[str, str], int],
    never_sees: Mapping[str, Collection[str]],
) -> list[Members]:
    """Every calendar's group. `by_usual` counts bookings by (calendar, usual calendar)."""
    groups = DisjointSet(settings.calendars)

    def join(calendars: Iterable[str]) -> None:
        for pair in pairwise(calendars):
            groups.merge(*pair)

    for pair in _pairs_that_share(by_usual):
        join(pair)
    # A stated cost says that patients change provider, but not among whom. Records may.
    is_divided = sum(len(each) > 1 for each in groups.subsets()) > 1
    if "other_provider_cost" in settings.money.model_fields_set and not is_divided:
        join(settings.calendars)
    users: dict[str, list[str]] = {}
    for name, own in settings.complaints.items():
        allowed = settings.calendars_for(name)
        has_cost = own.other_provider_cost is not None and not is_divided
        if not own.blocks and (own.calendars or has_cost):
            join(allowed)
        for resource in own.needs:
            seeing = (each for each in allowed if name not in never_sees.get(each, ()))
            users.setdefault(resource, []).extend(seeing)
    sharing = {name for each in groups.subsets() if len(each) > 1 for name in each}
    for calendars in users.values():
        join(calendars)
    by_root: dict[str, list[str]] = {}
    for name in settings.calendars:
        by_root.setdefault(groups[name], []).append(name)
    return [Members(tuple(each), not sharing.isdisjoint(each)) for each in by_root.values()]


def _pairs_that_share(by_usual: Mapping[tuple[str, str], int]) -> list[tuple[str, str]]:
    involved: Counter[str] = Counter()
    for pair, count in by_usual.items():
        involved.update(dict.fromkeys(pair, count))
    return [
        (one, other)
        for (one, other), count in by_usual.items()
        if count + by_usual.get((other, one), 0)
        >= max(_LEAST_SHARED, LEAST_SHARED_SHARE * min(involved[one], involved[other]))
    ]
