"""How the nights of a run are shared among its mapped tasks."""

from collections.abc import Iterable
from datetime import date
from itertools import groupby
from typing import TypedDict


class NightKey(TypedDict):
    """One calendar's work on the data up to one clinic day. Plain JSON, as XCom carries it."""

    calendar: str
    through: str


class Batch(TypedDict):
    """The nights of one mapped task: just one, unless Airflow's cap on mapping is reached."""

    name: str
    nights: list[NightKey]
    batches_in_run: int


def split_into_batches(nights: Iterable[tuple[str, date]], most: int) -> list[Batch]:
    """Share nights among at most `most` batches of nearly equal size, with no night twice."""
    ordered = [
        NightKey(calendar=name, through=day.isoformat()) for name, day in sorted(set(nights))
    ]
    count = min(most, len(ordered))
    batches = []
    for _, group in groupby(enumerate(ordered), lambda pair: pair[0] * count // len(ordered)):
        members = [night for _, night in group]
        name = title(members[0])
        if len(members) > 1:
            name += f" to {title(members[-1])}"
        batches.append(Batch(name=name, nights=members, batches_in_run=count))
    return batches


def title(night: NightKey) -> str:
    return f"{night['calendar']} through {night['through']}"
