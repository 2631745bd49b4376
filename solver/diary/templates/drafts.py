"""First drafts of a template: typed blocks in proportion to demand, evenly mixed."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from solver.compiled import Flags, Floats, Ints
from solver.diary.simulation import Simulator
from solver.diary.templates.grid import Grid
from solver.diary.templates.worst_case import AHEAD, SAME_DAY, WALK_IN, Places

_ROOM_FOR_LONG = (0.8, 1.0, 1.3)  # against their share of the demand
_HELD_SHARES = (0, 0.12, 0.25)
_DOUBLED_SHARES = (0, 0.15, 0.35)
_ALL_HAVE_SOME = 0.05  # Any calendar that may see a type gets some of it.


def requests_by_type(simulator: Simulator, grid: Grid) -> Floats:
    """(types, calendars) expected in a cycle, shared by usual provider and by the time allowed."""
    forecast, open_to = simulator.forecast, grid.allowed()[:, :, WALK_IN].any(axis=2)
    by_kind = sum(each.sum(axis=0) for each in forecast.expected)
    by_class = np.bincount(forecast.visit_class, by_kind, len(grid.type_of_class))
    hours = open_to * (grid.providers * (grid.limit > 0).sum(axis=1))[:, None]
    hours = hours.reshape(grid.days, grid.calendars, -1).sum(axis=0).T[grid.type_of_class]
    hours = hours / np.maximum(hours.sum(axis=1, keepdims=True), 1)
    usual = simulator.practice.usual_shares[:, :-1] * (hours > 0)
    shares = usual + hours * (1 - usual.sum(axis=1, keepdims=True) + _ALL_HAVE_SOME)
    found = np.zeros((len(grid.types), grid.calendars))
    np.add.at(found, grid.type_of_class, by_class[:, None] * shares / (1 + _ALL_HAVE_SOME))
    return found


def drafts(grid: Grid, requests: Floats) -> Iterator[Places]:
    """Drafts with several shares of long blocks, held places and doubled ones; not yet lawful."""
    for room_for_long in _ROOM_FOR_LONG:
        blocks = _blocks(grid, requests, room_for_long)
        for held, doubled in product(_HELD_SHARES, _DOUBLED_SHARES):
            yield _draft(grid, blocks, held, doubled)


def plain_draft(grid: Grid, requests: Floats) -> Places:
    """A draft with no place held or doubled, for hours that no template was designed for."""
    return _draft(grid, _blocks(grid, requests, 1.0), 0, 0)


def _draft(grid: Grid, blocks: Ints, held: float, doubled: float) -> Places:
    spans, blocks = grid.spans[grid.calendar_of_row][:, :, None], blocks[:, None]
    places, providers = grid.empty(), grid.providers[:, None, None]
    is_short = blocks == np.where(blocks > 0, blocks, blocks.max()).min(axis=2, keepdims=True)
    extra = _spread(is_short, providers * np.float64(doubled), 0.99)
    kept = _spread(is_short, providers * np.float64(held), 0.1)
    places[:, :, AHEAD] = (spans == blocks) * np.maximum(providers + extra - kept, 0)
    # On the day, a block that is still free goes to any visit that fits in it.
    places[:, :, SAME_DAY] = places[:, :, WALK_IN] = (spans <= blocks) * (providers + extra)
    return places


def _spread(among: Flags, rate: Floats, head_start: float) -> Ints:
    reached = np.floor(head_start + rate * among.cumsum(axis=2))
    return np.asarray(np.diff(reached, axis=2, prepend=0), dtype=np.int64)


def _blocks(grid: Grid, requests: Floats, room_for_long: float) -> Ints:
    """(rows, slots) the span of the block that begins in each slot, or 0."""
    allowed, blocks = grid.allowed()[:, :, AHEAD], np.zeros(grid.limit.shape, dtype=np.int64)
    # Time that is reserved for the day would otherwise get no block.
    allowed = allowed | (grid.allowed()[:, :, WALK_IN] & ~allowed.any(axis=1, keepdims=True))
    for row in np.flatnonzero(grid.providers):
        calendar = row % grid.calendars
        spans, own = grid.spans[calendar], allowed[calendar :: grid.calendars]
        of_row = requests[:, calendar] * allowed[row].sum(axis=1) / (own.sum(axis=(0, 2)) + 1e-9)
        wanted = np.bincount(spans, of_row + 1e-9 * allowed[row].any(axis=1)).astype(float)
        wanted[np.argmax(wanted > 0) + 1 :] *= room_for_long
        wanted /= wanted.sum() or 1
        fits = np.zeros((len(wanted), len(blocks[row])), dtype=bool)
        np.logical_or.at(fits, spans, allowed[row])
        owed, slot = np.zeros(len(wanted)), 0
        while slot < len(blocks[row]):
            if fits[:, slot].any():
                owed += wanted
                blocks[row, slot] = span = np.argmax(np.where(fits[:, slot], owed, -np.inf))
                owed[span] -= 1
            slot += max(blocks[row, slot], 1)
    return blocks
