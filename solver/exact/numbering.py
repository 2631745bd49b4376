"""Numbers every state of the book from 0, without gaps, so that values fit a plain array.

A state is a word with one letter for each slot: the multiset of the kinds of booking that start
there. Reading a word from left to right, the `carry` is what earlier bookings still hold and the
`budget` is how many more bookings there may be. The valid words are the paths of a graph whose
vertices are (slot, carry, budget), and a word's number is the sum of the offsets along its path.
Counting the paths gives the memory needed before any is used.
"""

import math
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from solver.problem import TooLargeError
from solver.profit import Integers

MAX_STATES = 80_000_000
MAX_LETTER_PAIRS = 250_000
MAX_EDGES = 8_000_000
INVALID = -1


class Alphabet(NamedTuple):
    """The letters that a slot can hold. Letter 0 is an empty slot, and carry 0 holds nothing."""

    size: Integers  # [letter]: bookings that start in the slot
    kinds: Integers  # [letter, size]: their kinds, ascending
    with_kind: Integers  # [letter, kind]: the letter with one more booking, or INVALID
    load: Integers  # [carry, letter]: bookings that hold the slot
    following: Integers  # [carry, letter]: the carry into the next slot, or INVALID


class Layer(NamedTuple):
    """The states before one step: words over the slots from `first` up to, not including, `end`."""

    first: int
    end: int
    entry: int  # the vertex of `first` with carry 0 and the whole budget
    carries: int  # how many carries may enter `first`
    budgets: int  # the distance between vertices of successive carries
    paths: Integers  # [vertex]: words from here to the end
    child: Integers  # [vertex, letter]: the next vertex, or INVALID
    offset: Integers  # [vertex, letter]: words from here that begin with a lower letter

    def states(self) -> int:
        return sum(self.paths[self.entry :: self.budgets][: self.carries].tolist())


def too_many_states() -> TooLargeError:
    return TooLargeError(
        f"method: this problem is too large for the exact method (its limit is {MAX_STATES:,} "
        'states); use "approximate" or "auto"'
    )


@lru_cache(maxsize=32)
def make_alphabet(kind_blocks: tuple[int, ...], limit: int) -> Alphabet:
    """Letters for kinds that hold `kind_blocks` slots each, at most `limit` to a slot."""
    kinds, spills = range(len(kind_blocks)), range(1, max(kind_blocks))
    pairs = math.comb(len(kinds) + limit, limit) * (
        math.comb(len(spills) + limit, limit) + len(kinds)
    )
    if pairs > MAX_LETTER_PAIRS:
        raise too_many_states()
    letters, carries = _multisets(kinds, limit), _multisets(spills, limit)

    def following(carry: tuple[int, ...], letter: tuple[int, ...]) -> int:
        holds = [*carry, *(kind_blocks[kind] for kind in letter)]
        spill = tuple(sorted(blocks - 1 for blocks in holds if blocks > 1))
        return carries[spill] if len(holds) <= limit else INVALID

    def table(rows: object) -> Integers:
        return np.array(rows, dtype=np.int64)

    return Alphabet(
        size=table([len(letter) for letter in letters]),
        kinds=table([letter + (INVALID,) * (limit - len(letter)) for letter in letters]),
        with_kind=table(
            [[letters.get(tuple(sorted((*a, kind))), INVALID) for kind in kinds] for a in letters]
        ),
        load=table([[len(carry) + len(letter) for letter in letters] for carry in carries]),
        following=table([[following(carry, letter) for letter in letters] for carry in carries]),
    )


def _multisets(items: range, limit: int) -> dict[tuple[int, ...], int]:
    found = (each for n in range(limit + 1) for each in combinations_with_replacement(items, n))
    return {multiset: number for number, multiset in enumerate(found)}


def number_layers(
    alphabet: Alphabet, room: Integers, spans: list[tuple[int, int, int]]
) -> list[Layer]:
    """A layer for each (first, end, budget), where neither `first` nor `end` ever decreases.

    `room[slot]` is how many bookings may hold the slot. Layers with one `end` share a graph.
    """
    carries = len(alphabet.load)
    budgets = 1 + max(budget for _, _, budget in spans)
    layers: list[Layer] = []
    states = edges = 0
    for first, end, budget in spans:
        if not layers or end != layers[-1].end:
            edges += (end - first) * budgets * alphabet.load.size
            if edges > MAX_EDGES:
                raise too_many_states()
            origin, graph = first, _graph(alphabet, room[first:end], budgets)
        entry = (first - origin) * carries * budgets + budget
        entering = 1 if first == spans[0][0] else carries
        layers.append(Layer(first, end, entry, entering, budgets, *graph))
        states += layers[-1].states()
        if states > MAX_STATES:
            raise too_many_states()
    return layers


def _graph(alphabet: Alphabet, room: Integers, budgets: int) -> tuple[Integers, Integers, Integers]:
    """Paths, children and offsets. Vertex numbers run by slot, then carry, then budget."""
    carries, letters = alphabet.load.shape
    per_slot = carries * budgets
    left = np.arange(budgets)[:, None] - alphabet.size
    allowed = (left >= 0) & (alphabet.load[:, None] <= room[:, None, None, None])
    next_slot = np.arange(1, len(room) + 1)[:, None, None, None] * per_slot
    child = next_slot + (alphabet.following[:, None] * budgets + left)
    child = np.where(allowed, child, INVALID).reshape(-1, letters)
    # One spare vertex at the end, with no paths, is where INVALID points.
    paths = np.zeros(len(child) + per_slot + 1, dtype=np.int64)
    paths[len(child) : len(child) + budgets] = 1
    for start in range(len(child) - per_slot, -1, -per_slot):
        onward = paths[child[start : start + per_slot]].sum(axis=1)
        paths[start : start + per_slot] = np.minimum(onward, MAX_STATES + 1)
    through = paths[child]
    return paths, np.where(through > 0, child, INVALID), through.cumsum(axis=1) - through
