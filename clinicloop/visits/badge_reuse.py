"""Which patient had a badge when, where one badge serves several visits in a day.

What was seen of the badge is cut into pieces wherever it may have changed hands. Runs of pieces
are then given to the appointments that name the badge, both kept in order, at the least total
cost. Costs are in minutes of unpunctuality.
"""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from clinicloop.common.time_spans import HOUR, MINUTE

EARLIEST = 3 * HOUR  # before the appointment's start
LATEST = 5 * HOUR
LONGEST_BREAK = 45 * MINUTE  # between two pieces of one visit
MOST_PIECES = 24  # in one visit

_NO_HOLDER = 400.0  # the cost of a visit that is given to no appointment
_UNLIKELY = 60.0  # of a match with no consultation, or with a patient who was not due
_UNSEEN = {"fulfilled": 240.0, "left": 240.0, "booked": 120.0}  # of a holder given no visit


class Piece(NamedTuple):
    """A stretch of what was seen of the badge, during which one patient had it."""

    start: float
    end: float
    moment: float  # the best guess at when the patient was called in
    fresh: bool  # the badge certainly changed hands before it
    minor: bool = False  # holds no consultation, and is no visit by itself


class Holder(NamedTuple):
    """An appointment that names the badge."""

    start: float
    status: str
    since: float = -inf  # known from stage events that name the appointment
    until: float = inf


def hand_out(pieces: Sequence[Piece], holders: Sequence[Holder]) -> list[tuple[slice, int | None]]:
    """Each visit's pieces, with the index of its holder if any. Both come in order of time."""
    # best[pieces used, holders used] = (cost, the state before)
    best: dict[tuple[int, int], tuple[float, tuple[int, int]]] = {(0, 0): (0.0, (0, 0))}
    for used in range(len(pieces) + 1):
        for served in range(len(holders) + 1):
            so_far = best[used, served][0]
            for state, cost in _moves(pieces, holders, used, served):
                if state not in best or so_far + cost < best[state][0]:
                    best[state] = (so_far + cost, (used, served))
    visits = []
    used, served = len(pieces), len(holders)
    while used:
        first, holder = best[used, served][1]
        if first < used:
            visits.append((slice(first, used), holder if holder < served else None))
        used, served = first, holder
    return visits[::-1]


def _moves(
    pieces: Sequence[Piece], holders: Sequence[Holder], used: int, served: int
) -> Iterator[tuple[tuple[int, int], float]]:
    if served < len(holders):
        yield (used, served + 1), _UNSEEN.get(holders[served].status, 0.0)
    breaks = 0.0
    lead = None
    for last in range(used, min(used + MOST_PIECES, len(pieces))):
        piece = pieces[last]
        if last > used:
            pause = max(piece.start - pieces[last - 1].end, 0.0)
            if piece.fresh or pause > LONGEST_BREAK:
                return
            breaks += 2 * pause / MINUTE
        if lead is None or (lead.minor and not piece.minor):
            lead = piece
        yield (last + 1, served), breaks + (0.0 if lead.minor else _NO_HOLDER)
        if served < len(holders):
            yield (last + 1, served + 1), breaks + _misfit(lead, holders[served])


def _misfit(piece: Piece, holder: Holder) -> float:
    if not holder.since <= piece.moment <= holder.until:
        return inf
    late = piece.moment - holder.start
    if piece.moment - holder.since <= LATEST:
        cost = 0.0
    elif -EARLIEST <= late <= LATEST:
        cost = max(late / 3, -late) / MINUTE  # clinics run late far more often than early
    else:
        cost = inf
    return cost + _UNLIKELY * (piece.minor + (holder.status not in _UNSEEN))
