"""Waits and declines added up by complaint and by channel, whether measured or simulated."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from clinicloop.booking.requests import RequestClass
from clinicloop.common.complaints import OTHER
from clinicloop.dashboard.wording import CHANNELS


@dataclass(frozen=True)
class Group:
    requests: float = 0
    declined: float = 0
    timed: float = 0
    """Patients seen whose wait is known."""
    waited_minutes: float = 0
    long_waits: float = 0

    def __add__(self, other: Self) -> "Group":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Group(*(own + added for own, added in pairs))

    @property
    def declined_share(self) -> float | None:
        return self.declined / self.requests if self.requests else None

    @property
    def mean_wait(self) -> float | None:
        return self.waited_minutes / self.timed if self.timed else None

    @property
    def long_wait_share(self) -> float | None:
        return self.long_waits / self.timed if self.timed else None


class Breakdown(NamedTuple):
    everyone: Group
    by_complaint: dict[str, Group]
    """Most requested first, and the rare ones last."""
    by_channel: dict[str, Group]
    by_both: Mapping[RequestClass, Group]


def break_down(groups: Mapping[RequestClass, Group]) -> Breakdown:
    channels: dict[str, Group] = defaultdict(Group)
    complaints: dict[str, Group] = defaultdict(Group)
    for (channel, complaint), group in groups.items():
        channels[channel] += group
        complaints[complaint] += group
    order = sorted(complaints, key=lambda name: (name == OTHER, -complaints[name].requests, name))
    return Breakdown(
        sum(groups.values(), Group()),
        {name: complaints[name] for name in order},
        {name: channels[name] for name in CHANNELS if name in channels},
        groups,
    )
