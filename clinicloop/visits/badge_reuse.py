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

_UNCLAIMED = 400.0
_MINOR = 60.0
_UNSEEN = {"fulfilled": 240.0, "left": 240.0, "booked": 120.0}


class Piece(NamedTuple):
    start: float
    end: float
    moment: float  # the best guess at when the patient was called in
    fresh: bool  # the badge certainly changed hands before it
    minor: bool = False  # holds no consultation, and is no visit by itself


class Claim(NamedTuple):
    start: float
    status: str
    since: float = -inf  # known from stage events that name the appointment
    until: float = inf


def hand_out(pieces: Sequence[Piece], claims: Sequence[Claim]) -> list[tuple[slice, int | None]]:
    """Each visit's pieces, with the index of its claim if any. Both come in order of time."""
    # best[pieces used, claims used] = (cost, the state before)
    best: dict[tuple[int, int], tuple[float, tuple[int, int]]] = {(0, 0): (0.0, (0, 0))}
    for used in range(len(pieces) + 1):
        for served in range(len(claims) + 1):
            so_far = best[used, served][0]
            for state, cost in _moves(pieces, claims, used, served):
                if state not in best or so_far + cost < best[state][0]:
                    best[state] = (so_far + cost, (used, served))
    visits = []
    used, served = len(pieces), len(claims)
    while used:
        first, claim = best[used, served][1]
        if first < used:
            visits.append((slice(first, used), claim if claim < served else None))
        used, served = first, claim
    return visits[::-1]


def _moves(
    pieces: Sequence[Piece], claims: Sequence[Claim], used: int, served: int
) -> Iterator[tuple[tuple[int, int], float]]:
    if served < len(claims):
        yield (used, served + 1), _UNSEEN.get(claims[served].status, 0.0)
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
        yield (last + 1, served), breaks + (0.0 if lead.minor else _UNCLAIMED)
        if served < len(claims):
            yield (last + 1, served + 1), breaks + _misfit(lead, claims[served])


def _misfit(piece: Piece, claim: Claim) -> float:
    if not claim.since <= piece.moment <= claim.until:
        return inf
    late = piece.moment - claim.start
    if claim.since > -inf:
        cost = 0.0 if piece.moment - claim.since <= LATEST else inf
    elif -EARLIEST <= late <= LATEST:
        cost = max(late / 3, -late) / MINUTE  # clinics run late far more often than early
    else:
        cost = inf
    return cost + _MINOR * (piece.minor + (claim.status not in _UNSEEN))
