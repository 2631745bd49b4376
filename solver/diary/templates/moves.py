"""Small changes to a template, each made at the same time of day on days that are alike there."""

from collections.abc import Callable

import numpy as np

from solver.compiled import Flags, Floats, Ints
from solver.diary.templates.grid import Grid
from solver.diary.templates.worst_case import AHEAD, SAME_DAY, WALK_IN, WAYS, Places

_OWN_BLOCKS_SHARE = 0.05  # of the requests; a rarer type shares the blocks of one like it
_ONE_DAY, _ALL_CALENDARS = 0.2, 0.3  # of the moves

_Change = Callable[[Places], None]
"""Changes (types, ways, slots) in place, from the first slot that a move concerns."""


def families(grid: Grid, requests: Floats, first_days: Floats) -> list[Ints]:
    """The visit types that are always listed together. `first_days` are those usually wanted."""
    asked, allowed = requests.sum(axis=1), grid.allowed()
    alike: dict[tuple[bytes, ...], list[int]] = {}
    for number in np.argsort(-asked, kind="stable").tolist():
        traits = grid.spans[:, number], grid.is_ruled[:, number], allowed[:, number]
        alike.setdefault(tuple(each.tobytes() for each in traits), []).append(number)
    found: dict[int, list[int]] = {}
    for types in alike.values():
        heads = [n for n in types if asked[n] >= _OWN_BLOCKS_SHARE * asked.sum()] or types[:1]
        for number in types:
            nearest = heads[np.argmin(np.abs(first_days[heads] - first_days[number]))]
            found.setdefault(number if number in heads else nearest, []).append(number)
    return list(map(np.array, found.values()))


class Moves:
    """Proposes changes at random, more often for the visit types that are asked for more."""

    def __init__(self, grid: Grid, requests: Floats, together: list[Ints], key: int) -> None:
        self._grid, self._families, self._random = grid, together, np.random.default_rng(key)
        self._cells = np.argwhere(grid.limit)
        self._starts = grid.starts[grid.limit > 0]
        weights = np.sqrt([requests[each].sum(axis=0) + 1e-9 for each in together]).T
        self._reached = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
        self._kinds = (
            *[self._listing] * 4, *[self._capacity] * 2, *[self._sharing] * 2,
            self._block, self._block, self._copy, self._copy, self._shift, self._shift,
        )  # fmt: skip

    def propose(self, places: Places) -> Places:
        """A changed copy, which may break rules."""
        grid, random = self._grid, self._random
        row, slot = self._cells[random.integers(len(self._cells))]
        change = self._kinds[random.integers(len(self._kinds))](places, row, slot)
        rows, slots = self._cells[self._starts == grid.starts[row, slot]].T
        is_used = np.asarray(places[rows, :, WALK_IN, slots].any(axis=1))
        chosen = is_used == is_used[rows == row]
        scope = random.random()
        if scope < 1 - _ALL_CALENDARS:
            chosen &= rows % grid.calendars == row % grid.calendars
        if scope < _ONE_DAY:
            chosen &= rows == row
        changed = places.copy()
        for each, first in zip(rows[chosen].tolist(), slots[chosen].tolist(), strict=True):
            change(changed[each, :, :, first:])
        return changed

    def _family(self, row: int) -> Ints:
        reached = self._reached[row % self._grid.calendars, :-1]
        return self._families[int(reached.searchsorted(self._random.random()))]

    def _span(self, row: int, family: Ints) -> int:
        return int(self._grid.spans[row % self._grid.calendars, family[0]])

    def _way(self) -> int:
        return int(self._random.integers(len(WAYS)))

    def _stretch(self) -> slice:
        """One slot, or a regular run of them."""
        if self._random.random() < 0.6:
            return slice(0, 1)
        length = self._random.integers(2, self._grid.limit.shape[1] + 1)
        return slice(0, length, self._random.integers(1, 5))

    def _listing(self, places: Places, row: int, slot: int) -> _Change:
        """Give a family another number of places."""
        family, way, stretch = self._family(row), self._way(), self._stretch()
        now, most = places[row, family[0], way, slot], places[row, ..., slot].max()
        providers, limit = self._grid.providers[row], self._grid.limit[row, slot]
        counts = sorted({0, providers, min(most, limit), min(most + 1, limit)} - {now})
        count = counts[self._random.integers(len(counts))]

        def change(own: Places) -> None:
            own = own[..., stretch]
            if count < now:
                own[family, : way + 1] = np.minimum(own[family, : way + 1], count)
            else:  # A run leaves the tails of long blocks alone.
                is_used = own[:, WALK_IN].any(axis=0) if own.shape[2] > 1 else 1
                own[family, way:] = np.maximum(own[family, way:], count * is_used)

        return change

    def _capacity(self, places: Places, row: int, slot: int) -> _Change:
        """Add or take a place for all who are listed."""
        way, stretch, adds = self._way(), self._stretch(), self._random.random() < 0.5

        def change(own: Places) -> None:
            own = own[..., stretch]
            if adds:
                own[:, way] += (own[:, way] > 0) | (own[:, WALK_IN] > 0) & ~own[:, way].any(axis=0)
                np.maximum.accumulate(own, axis=1, out=own)
            else:
                fewer = np.maximum(own[:, way].max(axis=0) - 1, 0)
                np.minimum(own[:, : way + 1], fewer, out=own[:, : way + 1])

        return change

    def _sharing(self, places: Places, row: int, slot: int) -> _Change:
        """For the rest of the day or a part of it, let a family into another's blocks, or out."""
        guest, host, way = self._family(row), self._family(row)[0], self._way()
        length, joins = self._random.integers(2, 2 * places.shape[3]), self._random.random() < 0.6

        def change(own: Places) -> None:
            own = own[..., :length]
            if joins:
                own[guest, way:] = np.maximum(own[guest, way:], own[host, way])
            else:
                own[guest, : way + 1] *= own[host, AHEAD] == 0

        return change

    def _block(self, places: Places, row: int, slot: int) -> _Change:
        """Clear the time for a block of one family."""
        family, way = self._family(row), self._way() % 2
        span, providers = self._span(row, family), self._grid.providers[row]
        fitting = self._grid.spans[row % self._grid.calendars] <= span

        def change(own: Places) -> None:
            own[..., :span] = 0
            own[fitting, SAME_DAY:, 0] = own[family, way:, 0] = providers

        return change

    def _copy(self, places: Places, row: int, slot: int) -> _Change:
        """Repeat what one or two other slots of the day have."""
        first, count = self._random.integers(places.shape[3]), self._random.integers(1, 3)
        source = places[row, ..., first : first + count]

        def change(own: Places) -> None:
            length = min(own.shape[2], source.shape[2])
            own[..., :length] = source[..., :length]

        return change

    def _shift(self, places: Places, row: int, slot: int) -> _Change:
        """Move some slots from one end of a stretch to the other."""
        is_open: Flags = np.append(self._grid.limit[row, slot:] > 0, False)
        length = min(self._random.integers(2, 9), int(np.argmin(is_open)))
        by = self._random.choice([-1, 1]) * self._span(row, self._family(row))

        def change(own: Places) -> None:
            own[..., :length] = np.roll(own[..., :length], by, axis=2)

        return change
