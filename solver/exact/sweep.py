"""The compiled kernels: one step of backward induction, and words to and from their numbers.

`numbering.py` defines words, letters and carries. The step is

    V[t](x) = V[t+1](x) + sum over classes c of chance[t, c] * max(0, gain[c])
    gain[c] = reward[c] + max over feasible slots d of V[t+1](x + (d, c)) - V[t+1](x)

A class that is always accepted takes its gain even when that is negative. Words are visited in
order, so that each differs from the last only near its end. The number of x + (d, c) is the
offsets before d, which do not change, plus those of the booking, plus those after it with a
smaller budget; one backward pass over the slots finds it for every d.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba import uint64 as unsigned

from solver.compiled import exact_kernel
from solver.exact.numbering import INVALID, Alphabet, Layer
from solver.exact.plan import Moves, RequestRules
from solver.profit import Floats, Integers

# These kernels allocate nothing, and counting references would cost more than their work.
_LEAN: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
kernel = exact_kernel(**_LEAN)
# Called only by kernels. Wrappers for Python would nearly double the time that compiling takes.
_INLINED: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True}
part = njit(None, forceinline=True, **_INLINED)


class Cursor(NamedTuple):
    """One word and its paths; every array is indexed by slot."""

    letter: Integers
    vertex: Integers  # in the word's own layer
    carry: Integers
    free: Integers  # bookings that the slot can still take
    next_vertex: Integers  # in the next layer
    next_number: Integers  # the offsets before the slot, in the next layer
    best: Floats  # the next layer's value after the move being tried is made here


def new_cursor(room: Integers) -> Cursor:
    letter, vertex, carry, next_vertex, next_number = np.zeros((5, len(room) + 1), dtype=np.int64)
    return Cursor(letter, vertex, carry, room.copy(), next_vertex, next_number, np.empty(len(room)))


@kernel
def sweep(
    alphabet: Alphabet,
    moves: Moves,
    requests: RequestRules,
    room: Integers,
    step: int,
    layer: Layer,
    later: Layer,
    later_values: Floats,
    word: Cursor,
    start: int,
    values: Floats,
) -> None:
    """Write to `values` the value at `step` of the states numbered from `start`."""
    for position in range(len(values)):
        changed = _advance(layer, word) if position else INVALID
        if changed == INVALID:
            changed = _spell(layer, start + position, word)
        _trace(alphabet, room, layer, later, changed, word)
        stay = later_values[word.next_number[later.end]]
        value = stay
        for move in range(len(moves.kind)):
            tried = False
            for index in range(len(requests.move)):
                if requests.move[index] != move or requests.chance[step, index] == 0:
                    continue
                # Only now: the next layer has no budget for a move that nobody asks for.
                if not tried:
                    _try_move(alphabet, moves, move, layer, later, later_values, word)
                    tried = True
                best = -np.inf
                last_slot = requests.last_slot[step, index]
                for slot in range(requests.first_slot[step, index], last_slot + 1):
                    best = max(best, word.best[unsigned(slot)])
                gain = requests.reward[index] + best - stay
                if gain > 0 or (requests.always_accept[index] and best > -np.inf):
                    value += requests.chance[step, index] * gain
        values[position] = value


@part
def _spell(layer: Layer, number: int, word: Cursor) -> int:
    """Set the cursor to the word with this number, and return the first slot, as all may differ."""
    vertex = layer.entry
    word.carry[layer.first] = 0
    while number >= layer.paths[vertex]:
        number -= layer.paths[vertex]
        vertex += layer.budgets
        word.carry[layer.first] += 1
    for slot in range(layer.first, layer.end):
        letter = layer.child.shape[1] - 1
        while layer.offset[vertex, letter] > number:
            letter -= 1
        number -= layer.offset[vertex, letter]
        word.vertex[slot], word.letter[slot] = vertex, letter
        vertex = layer.child[vertex, letter]
    return layer.first


@part
def _advance(layer: Layer, word: Cursor) -> int:
    """Move to the next word of the same carry; returns the first slot that changed, or INVALID."""
    for slot in range(layer.end - 1, layer.first - 1, -1):
        for letter in range(word.letter[slot] + 1, layer.child.shape[1]):
            vertex = layer.child[word.vertex[slot], letter]
            if vertex != INVALID:
                word.letter[slot] = letter
                for emptied in range(slot + 1, layer.end):
                    word.vertex[emptied], word.letter[emptied] = vertex, 0
                    vertex = layer.child[vertex, 0]
                return slot
    return INVALID


@part
def _trace(
    alphabet: Alphabet, room: Integers, layer: Layer, later: Layer, changed: int, word: Cursor
) -> None:
    """Bring carries, free places and the path in the next layer up to date from `changed` on."""
    for slot in range(changed, later.end + 1):
        carry, letter = word.carry[slot], word.letter[slot]
        if slot == later.first:
            word.next_vertex[slot] = later.entry + carry * later.budgets
            word.next_number[slot] = _words_before_carry(later, carry)
        if slot == later.end:
            break
        word.free[slot] = room[slot] - alphabet.load[carry, letter]
        word.carry[slot + 1] = alphabet.following[carry, letter]
        if slot >= later.first:
            vertex = word.next_vertex[slot]
            word.next_vertex[slot + 1] = later.child[vertex, letter]
            word.next_number[slot + 1] = word.next_number[slot] + later.offset[vertex, letter]


@part
def _try_move(
    alphabet: Alphabet,
    moves: Moves,
    move: int,
    layer: Layer,
    later: Layer,
    later_values: Floats,
    word: Cursor,
) -> None:
    """Fill `word.best`: minus infinity where the move does not fit."""
    kind, blocks, marks = moves.kind[move], moves.blocks[move], moves.marks[move]
    untried = later.end
    if blocks == 1:
        _try_single_slots(alphabet, kind, later, later_values, word)
        untried = later.first
    free_run = behind = 0
    for slot in range(untried - 1, layer.first - 1, -1):
        tail = slot + blocks
        free_run = free_run + 1 if word.free[slot] > 0 else 0
        if later.first < tail < later.end:
            behind += later.offset[max(word.next_vertex[tail] - marks, 0), word.letter[tail]]
        if free_run < blocks:
            number = INVALID
        elif tail <= later.first:
            number = word.next_number[later.end]
        elif slot < later.first:
            number = _number_with(alphabet, later, word, slot, slot, kind, marks)
        else:
            number, vertex = word.next_number[slot] + behind, word.next_vertex[slot]
            for held in range(slot, tail):
                letter = word.letter[held]
                if held < slot + marks:
                    letter = alphabet.with_kind[letter, kind]
                number += later.offset[vertex, letter]
                vertex = later.child[vertex, letter]
        word.best[slot] = -np.inf if number == INVALID else later_values[number]


@part
def _try_single_slots(
    alphabet: Alphabet, kind: int, later: Layer, later_values: Floats, word: Cursor
) -> None:
    """Fill `word.best` for a one-slot move. Unsigned indices spare a test in this hot loop."""
    behind = 0
    for back in range(1, later.end - later.first + 1):
        slot = unsigned(later.end - back)
        vertex, letter = word.next_vertex[slot], unsigned(word.letter[slot])
        word.best[slot] = -np.inf
        if word.free[slot] > 0:
            booked = unsigned(alphabet.with_kind[letter, unsigned(kind)])
            number = word.next_number[slot] + later.offset[unsigned(vertex), booked] + behind
            word.best[slot] = later_values[unsigned(number)]
        behind += later.offset[unsigned(max(vertex - 1, 0)), letter]


@part
def _words_before_carry(layer: Layer, carry: int) -> int:
    number = 0
    for lower in range(carry):
        number += layer.paths[layer.entry + lower * layer.budgets]
    return number


@part
def _number_with(
    alphabet: Alphabet, layer: Layer, word: Cursor, origin: int, start: int, kind: int, marks: int
) -> int:
    """The number of the word, read from `origin`, with a booking added; INVALID if it has none."""
    carry, number, vertex = word.carry[origin], 0, 0
    for slot in range(origin, layer.end + 1):
        if slot == layer.first:
            vertex = layer.entry + carry * layer.budgets
            if carry >= layer.carries or not layer.paths[vertex]:
                return INVALID
            number = _words_before_carry(layer, carry)
        if slot == layer.end:
            break
        letter = word.letter[slot]
        if start <= slot < start + marks:
            letter = alphabet.with_kind[letter, kind]
        if letter == INVALID:
            return INVALID
        if slot < layer.first:
            carry = alphabet.following[carry, letter]
        else:
            number += layer.offset[vertex, letter]
            vertex = layer.child[vertex, letter]
        if carry == INVALID or vertex == INVALID:
            return INVALID
    return number


@kernel
def number_options(
    alphabet: Alphabet, layer: Layer, word: Cursor, kind: int, marks: int, slots: Integers
) -> None:
    """Replace each slot by the number of the word with a booking there; slot 0 adds none."""
    for position in range(len(slots)):
        slot = slots[position]
        slots[position] = _number_with(alphabet, layer, word, 1, slot, kind, marks if slot else 0)


@kernel
def list_bookings(
    alphabet: Alphabet,
    layer: Layer,
    kind_classes: Integers,
    classes: int,
    word: Cursor,
    start: int,
    rows: Integers,
) -> None:
    """Write the words numbered from `start` as rows of bookings, for `expected_profits`."""
    for row in range(len(rows)):
        if not row or _advance(layer, word) == INVALID:
            _spell(layer, start + row, word)
        column = 0
        for slot in range(layer.first, layer.end):
            letter = word.letter[slot]
            for place in range(alphabet.size[letter]):
                rows[row, column] = slot * classes + kind_classes[alphabet.kinds[letter, place]]
                column += 1
