"""The compiled loops of `line_series`, on the layout of the Fock space."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....linalg.jit import in_place
from ....linalg.lanes import WIDTH, fma, lane_sum, load, scratch, store, zero
from ....manybody.fock.kernels import Matrix, product
from ....manybody.fock.layout import COUNT, START, index
from ....manybody.signs import parity
from ....model.arrays import Array

_CACHED_ROWS = 64
"""Rows that are taken at a time, so that they stay in the processor's cache while every panel passes by."""


class Ladders(NamedTuple):
    """c or c† for several modes. Entries ``start[i]`` to ``start[i + 1]`` are those of the mode number i."""

    start: Array
    source: Array
    target: Array
    sign: Array


def ladders(strings: Array, modes: Array, creates: bool, source: Array, target: Array) -> Ladders:
    """For impurity modes, between the sectors with these layouts. ``strings`` are all that the basis has."""
    room = len(modes) * source[COUNT].sum()
    start, sign = np.zeros(len(modes) + 1, np.uint32), np.empty(room, np.float32)
    moves = Ladders(start, np.empty(room, np.uint32), np.empty(room, np.uint32), sign)
    _fill_ladders(strings, modes, creates, source, target, moves)
    return moves


@in_place
def _fill_ladders(strings: Array, modes: Array, creates: bool, source: Array, target: Array, moves: Ladders) -> None:
    start, origins, goals, sign = moves
    filled = 0
    for i in range(len(modes)):
        for m in range(len(strings)):
            a, bit = strings[m], 1 << modes[i]
            if (a & bit != 0) != creates and target[COUNT, a ^ bit]:
                for b in range(source[COUNT, a]):
                    origins[filled], goals[filled] = source[START, a] + b, target[START, a ^ bit] + b
                    sign[filled] = parity(a & (bit - 1))
                    filled += 1
        start[i + 1] = filled


@in_place
def apply_ladders(moves: Ladders, factor: float, x: Array, y: Array) -> None:
    """y[i, t] ← factor·(ladder i)·x[t], where y is zero at first. Rows are the last axis but one."""
    for i in range(len(y)):
        for t in range(len(x)):
            origin, goal = x[t], y[i, t]
            for m in range(moves.start[i], moves.start[i + 1]):
                here, there, signed = moves.source[index(m)], moves.target[index(m)], factor * moves.sign[index(m)]
                for lane in range(x.shape[2]):
                    goal[there, index(lane)] = signed * origin[here, index(lane)]


@in_place
def driven_steps(
    matrix: Matrix, pair: Array, history: Array, first: int, last: int, radius: float, factors: Array
) -> None:
    """The recurrence v' = 2·[(H + shift)·v + source]/radius − v_before, without the 2 in step 0, for up to eight v.

    Vector k is in the lanes of ``pair[k % 2]``. It takes the place of its source in ``history`` (lane, k, row).
    """
    for k in range(first, last):
        x, y, scale = pair[k % 2], pair[1 - k % 2], min(k + 1, 2) / radius
        product(matrix, x, y, y, scale, factors)
        for lane in range(len(history)):
            kept = history[lane, k]
            for r in range(len(kept)):
                y[index(r), index(lane)] += scale * kept[index(r)]
                kept[index(r)] = x[index(r), index(lane)]


@in_place
def line_steps(
    matrix: Matrix,
    moves: Ladders,
    opened: int,
    weights: Array,
    plain: Array,
    closed: Array,
    buffer: Array,
    order: int,
    radius: float,
    factors: Array,
) -> None:
    """The same for the lines of one mode, the number ``opened`` of ``moves``, which leads from ``plain`` (k, row).

    ``buffer[1]`` is the vector of this ``order``, and ``buffer[0]`` the one before. The others are filled. Each vector
    but the last adds its lines to ``closed`` (k, row), through every mode i with the amplitudes ``weights[i]``.
    """
    ones = scratch(buffer)
    for lane in range(WIDTH):
        ones[0, lane] = 1
    one, nothing = load(ones, 0), zero(ones)
    for k in range(len(buffer) - 2):
        x, y, scale = buffer[k + 1], buffer[k + 2], min(order + k + 1, 2) / radius
        product(matrix, x, buffer[k], y, scale, factors)
        before, after, step = plain[order + k], closed[order + k], fma(scale, one, nothing)
        for m in range(moves.start[opened], moves.start[opened + 1]):
            row = moves.target[index(m)]
            store(y, row, fma(moves.sign[index(m)] * before[moves.source[index(m)]], step, load(y, row)))
        for i in range(len(weights)):
            weight = load(weights, i)
            for m in range(moves.start[i], moves.start[i + 1]):
                line = lane_sum(fma(weight, load(x, moves.target[index(m)]), nothing))
                after[moves.source[index(m)]] += moves.sign[index(m)] * line


@in_place
def add_overlaps(left: Array, right: Array, out: Array) -> None:
    """out[k, t] += left[t]·right[k], summed over rows and lanes. BLAS takes three times as long on so few panels."""
    top = len(left) - 1
    for first in range(0, left.shape[1], _CACHED_ROWS):
        last = min(first + _CACHED_ROWS, left.shape[1])
        for t in range(0, len(left), 4):
            a, b, c, d = left[t], left[min(t + 1, top)], left[min(t + 2, top)], left[min(t + 3, top)]
            for k in range(len(right)):
                ket = right[k]
                s0 = s1 = s2 = s3 = zero(ket)
                for r in range(first, last):
                    x = load(ket, r)
                    s0, s1, s2, s3 = (
                        fma(x, load(a, r), s0),
                        fma(x, load(b, r), s1),
                        fma(x, load(c, r), s2),
                        fma(x, load(d, r), s3),
                    )
                sums = (lane_sum(s0), lane_sum(s1), lane_sum(s2), lane_sum(s3))
                for i in range(min(4, len(left) - t)):
                    out[k, t + i] += sums[i]


@in_place
def add_combinations(coefficients: Array, panels: Array, out: Array) -> None:
    """out[t] += Σ_k coefficients[k, t]·panels[k], in one pass over the memory."""
    rows, top = panels.shape[1], len(out) - 1
    for first in range(0, rows, _CACHED_ROWS):
        for t in range(0, len(out), 4):
            t1, t2, t3 = min(t + 1, top), min(t + 2, top), min(t + 3, top)
            for r in range(first, min(first + _CACHED_ROWS, rows)):
                s0, s1, s2, s3 = (
                    load(out, t * rows + r),
                    load(out, t1 * rows + r),
                    load(out, t2 * rows + r),
                    load(out, t3 * rows + r),
                )
                for k in range(len(panels)):
                    x, at = load(panels, k * rows + r), index(k)
                    s0, s1 = fma(coefficients[at, index(t)], x, s0), fma(coefficients[at, index(t1)], x, s1)
                    s2, s3 = fma(coefficients[at, index(t2)], x, s2), fma(coefficients[at, index(t3)], x, s3)
                store(out, t * rows + r, s0)
                store(out, t1 * rows + r, s1)
                store(out, t2 * rows + r, s2)
                store(out, t3 * rows + r, s3)
