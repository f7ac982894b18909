"""Determinants as rows of 64-bit words, in which mode m is bit m % 64 of word m // 64, and a hash table of them.

A *move* turns one determinant into another. It is a tuple of the bits that it flips in the first word, which holds the
impurity, and of two further modes that it flips. These cancel if they are the same.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types

from ...model.arrays import Array
from ..jit import borrowing, compiled, inlined
from ..krylov.lanes import intrinsic

Move = tuple[int, int, int]
STAY: Move = (0, 0, 0)

_MIXER = -0x61C8864680B583EB
"""2⁶⁴ over the golden ratio, as a signed number. Its multiples spread evenly."""
_LOW_HALF = 2**32 - 1
_SLOTS_PER_ROW = 2.5
"""Most look-ups fail, and in a table this empty they do so at the first or second slot."""


def packed(occupied: Array) -> Array:
    """Determinants from truth values (..., modes)."""
    padding = [(0, 0)] * (occupied.ndim - 1) + [(0, -occupied.shape[-1] % 64)]
    return np.ascontiguousarray(np.packbits(np.pad(occupied, padding), -1, "little")).view("<i8")


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@inlined
def lowest_bit(word: int) -> int:
    return count_bits((word & -word) - 1)


@borrowing
def is_set(determinants: Array, r: int, mode: int) -> int:
    return (determinants[np.uint64(r), np.uint64(mode >> 6)] >> (mode & 63)) & 1


@inlined
def moved(word: int, w: int, move: Move) -> Any:
    """Word number w after the move."""
    flips, i, j = move
    return word ^ (flips * (w == 0)) ^ (np.int64(i >> 6 == w) << (i & 63)) ^ (np.int64(j >> 6 == w) << (j & 63))


@borrowing
def hop_sign(determinants: Array, r: int, i: int, j: int) -> float:
    """(−1) to the number of occupied modes between i and j."""
    low, high, count = min(i, j) + 1, max(i, j), 0
    for w in range(low >> 6, (high >> 6) + 1):
        above, below = -1 << max(low - 64 * w, 0), -1 if high >> 6 > w else (1 << (high & 63)) - 1
        count += count_bits(determinants[r, w] & above & below)
    return 1.0 - 2.0 * (count & 1)


@borrowing
def _hash(determinants: Array, r: int, move: Move) -> int:
    key = 0
    for w in range(determinants.shape[1]):
        word = moved(determinants[r, w], w, move)
        key = (key ^ word ^ (word >> 29)) * _MIXER
        key ^= (key >> 32) & _LOW_HALF
    return key * _MIXER


@inlined
def new_table(rows: int) -> Array:
    """A slot holds the low half of a hash, and below it the number of a row plus one. An empty one holds 0."""
    return np.zeros(1 << int(np.log2(_SLOTS_PER_ROW * rows + 2) + 1), np.int64)


@borrowing
def look_up(table: Array, known: Array, source: Array, r: int, move: Move, new: int) -> int:
    """The row of ``known`` that the move makes of ``source[r]``. A missing one becomes row ``new``, unless −1."""
    key = _hash(source, r, move)
    slot, tag, found = (key >> 32) & (len(table) - 1), key << 32, -1
    while table[slot] != 0 and found < 0:
        if table[slot] & ~_LOW_HALF == tag:
            found = (table[slot] & _LOW_HALF) - 1
            for w in range(source.shape[1]):
                if found >= 0 and known[found, w] != moved(source[r, w], w, move):
                    found = -1
        slot = (slot + 1) & (len(table) - 1)
    if found < 0 <= new:
        table[slot], found = tag | (new + 1), new
        for w in range(source.shape[1]):
            known[new, w] = moved(source[r, w], w, move)
    return found


@compiled
def distinct(determinants: Array) -> tuple[Array, Array]:
    """Each determinant once, in the order of first appearance, and the number of each row among these."""
    table, known = new_table(len(determinants)), np.empty_like(determinants)
    numbers, count = np.empty(len(determinants), np.int64), 0
    for r in range(len(determinants)):
        numbers[r] = look_up(table, known, determinants, r, STAY, count)
        count += numbers[r] == count
    return known[:count].copy(), numbers


@compiled
def own_signs(determinants: Array, columns: int, stream: int) -> Array:
    """Random columns of ±1. A determinant has its own, so a trace changes little if a few others join the basis."""
    signs = np.empty((len(determinants), columns))
    for r in range(len(determinants)):
        key = _hash(determinants, r, STAY) + stream
        for column in range(columns):
            key = (key ^ ((key >> 32) & _LOW_HALF)) * _MIXER + 1
            signs[r, column] = 1 - 2 * (count_bits(key) & 1)
    return signs
