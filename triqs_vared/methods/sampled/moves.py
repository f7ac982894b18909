"""The moves of a Markov chain. It draws a diagram by the modulus of its weight, so no move needs a sign."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...linalg.jit import helper, routine
from ...linalg.lanes import WIDTH, entry
from ...model.arrays import TINY, Array
from .diagram import (
    BRA,
    KET,
    LENGTH,
    N_LEFT,
    N_LINES,
    N_RIGHT,
    OUTER,
    Diagram,
    begin_in,
    counted,
    cut,
    determinant,
    left,
    reach,
    right,
    spare,
    time_before,
    time_of,
)
from .lines import Bath, add_pair, move_end, orbital, place_of, remove_pair, schur, shift_times
from .propagation import NUMBER, PERIOD, Atom, advance, copy, decay, log_overlap, overlap


class Walk(NamedTuple):
    """A sweep has that many ``proposals``, which add or remove a pair of operators. The share ``doubles`` does that
    with two pairs, and the share ``swaps`` swaps two orbitals. All act within a time of at least ``window`` steps.

    Row g of ``permutations`` takes each orbital to another, and row g of ``images`` each subspace. With each of them
    comes its inverse. A move picks each of its blocks from the list ``blocks``.

    ``random`` is the state of the generator. The rest is scratch space.
    """

    proposals: int
    doubles: float
    swaps: float
    window: float
    permutations: Array
    images: Array
    blocks: Array
    random: Array
    pairs: Array
    changed: Array
    trial: Array
    passed: Array


@helper
def uniform(state: Array) -> float:
    """In (0, 1), by SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    x = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def _below(state: Array, count: int) -> int:
    return int(uniform(state) * count)


@routine
def sweep(atom: Atom, bath: Bath, d: Diagram, walk: Walk, log_atomic: float) -> None:
    """Change operators in a window that slides from 0 to β. ``log_atomic`` is ln of the present atomic weight."""
    first, random = 0, walk.random
    for k in range(walk.proposals):
        begin = (k * (PERIOD // walk.proposals)) & ~NUMBER
        width = min(int(walk.window / math.sqrt(uniform(random))), PERIOD - begin) & ~NUMBER
        while first < d.numbers[LENGTH] and d.operators[first] < begin:
            first += 1
        kind = uniform(random)
        swaps, adds, n_pairs = kind < walk.swaps, uniform(random) < 0.5, 1 + (kind > 1 - walk.doubles)
        if swaps:
            odds, (since, until, count) = 1.0, _swapped(atom, bath, d, walk, first, begin + width)
        else:
            odds = _propose(bath, d, walk, first, begin, width, adds, n_pairs)
            if not odds:
                continue
            since, until, count = _merge(atom, d, walk, first, adds, 2 * n_pairs)
        if count < 0:
            continue
        ratio = _swap_lines(bath, d, walk.pairs, False) if swaps else _ratio(bath, d, walk.pairs, adds, n_pairs)
        needed = log_atomic + math.log(uniform(random) / (odds * abs(ratio)))
        found = _atomic_weight(atom, d, walk, since, until, count, needed)
        if found > needed:
            log_atomic = found
            _replace(atom, d, walk, since, until, count)
            if swaps:
                _swap_lines(bath, d, walk.pairs, True)
            else:
                _change_lines(bath, d, walk.pairs, adds, n_pairs, ratio)


@helper
def _swapped(atom: Atom, bath: Bath, d: Diagram, walk: Walk, first: int, end: int) -> tuple[int, int, int]:
    """Two annihilators of different blocks swap their orbitals, which turns a local moment between them.

    Fills ``pairs`` with each, with the one that takes its place in its block, and with that block. Returns as `_merge`.
    """
    n_ones, n_others, k, pairs, random = 0, 0, first, walk.pairs, walk.random
    one, other = walk.blocks[_below(random, len(walk.blocks))], walk.blocks[_below(random, len(walk.blocks))]
    while k < d.numbers[LENGTH] and d.operators[k] < end and one != other:
        block, is_end = bath.blocks[orbital(d.operators[k])], ~d.operators[k] & 1
        walk.trial[n_ones], walk.passed[n_others] = k, k
        n_ones, n_others, k = n_ones + is_end * (block == one), n_others + is_end * (block == other), k + 1
    one, other = walk.trial[_below(random, n_ones)], walk.passed[_below(random, n_others)]
    since, last = min(one, other), max(one, other)
    if not (n_ones and n_others) or _shares_its_time(d, since) or _shares_its_time(d, last):
        return 0, 0, -1
    for i in range(2):
        own, partner = d.operators[last if i else since], d.operators[since if i else last]
        pairs[i, 0], pairs[i, 1], pairs[i, 2] = own, partner & ~NUMBER | own & NUMBER, bath.blocks[orbital(own)]
    subspace, count = d.subspaces[since], last + 1 - since
    for k in range(count):
        operator = pairs[1, 1] if k == 0 else pairs[0, 1] if k == count - 1 else d.operators[since + k]
        walk.trial[k], walk.passed[k], subspace = operator, subspace, atom.targets[subspace, operator & NUMBER]
        if subspace < 0:
            return 0, 0, -1
    walk.passed[count] = subspace
    return since, last + 1, count if subspace == d.subspaces[last + 1] else -1


@helper
def _shares_its_time(d: Diagram, k: int) -> bool:
    """Such an operator might change its place if it changed its orbital."""
    time = d.operators[k] | NUMBER
    return (k > 0 and d.operators[k - 1] | NUMBER == time) or time_of(d, k + 1) | NUMBER == time


@routine
def _swap_lines(bath: Bath, d: Diagram, pairs: Array, commits: bool) -> complex:
    """The factor on the determinants. If it ``commits``, the lines change."""
    ratio = bath.table[0, 0] * 0 + 1
    for i in range(2):
        ratio *= move_end(bath, d.lines, pairs[i, 2], pairs[i, 0], pairs[i, 1], commits)
        d.numbers[N_LINES] += 2 * commits * d.lines.counts[pairs[i, 2]] ** 2
    return ratio


@helper
def _propose(bath: Bath, d: Diagram, walk: Walk, first: int, begin: int, width: int, adds: bool, n_pairs: int) -> float:
    """Fills ``pairs`` with an annihilator, a creator and their block. Returns the odds of the way back, or 0."""
    pairs, random, odds = walk.pairs, walk.random, 1.0
    for i in range(n_pairs):
        pairs[i, 2] = walk.blocks[_below(random, len(walk.blocks))]
    more = adds * (1 + (n_pairs == 2 and pairs[0, 2] == pairs[1, 2]))
    for i in range(n_pairs):
        block, n_ends, n_starts, k = pairs[i, 2], 0, 0, first
        while k < d.numbers[LENGTH] and d.operators[k] < begin + width:
            operator = d.operators[k]
            is_own = bath.blocks[orbital(operator)] == block
            walk.trial[n_ends], walk.passed[n_starts] = operator, operator
            n_ends, n_starts, k = n_ends + is_own * (~operator & 1), n_starts + is_own * (operator & 1), k + 1
        if adds:
            if d.lines.counts[block] + 2 >= d.lines.ends.shape[2]:
                return 0.0
            for creates in range(2):
                own = bath.members[block, _below(random, bath.sizes[block]) if bath.sizes[block] > 1 else 0]
                pairs[i, creates] = ((begin + _below(random, width)) & ~NUMBER) + 2 * own + creates
        elif n_ends and n_starts:
            pairs[i, 0], pairs[i, 1] = walk.trial[_below(random, n_ends)], walk.passed[_below(random, n_starts)]
        else:
            return 0.0
        odds *= float(width * bath.sizes[block]) ** 2 / ((n_ends + more) * (n_starts + more))
    return odds if adds else 1 / odds


@helper
def _merge(atom: Atom, d: Diagram, walk: Walk, since: int, adds: bool, n_changed: int) -> tuple[int, int, int]:
    """The operators from the first of the returned numbers to before the second become the third many of ``trial``.

    They act on the subspaces ``passed``. The third number is negative if these do not join those of the diagram.
    """
    changed, length = walk.changed, d.numbers[LENGTH]
    for i in range(n_changed):
        operator, at = walk.pairs[i >> 1, i & 1], i
        while at and changed[at - 1] > operator:
            changed[at], at = changed[at - 1], at - 1
        changed[at] = operator
    while since < length and d.operators[since] < changed[0]:
        since += 1
    k, count, done, subspace = since, 0, 0, d.subspaces[since]
    while done < n_changed:
        operator = time_of(d, k)
        if operator == changed[done] and not adds:
            k, done = k + 1, done + 1
            continue
        if operator < changed[done]:
            k += 1
        elif operator > changed[done] and adds:
            operator, done = changed[done], done + 1
        else:  # the same operator twice
            return since, k, -1
        walk.trial[count], walk.passed[count], count = operator, subspace, count + 1
        subspace = atom.targets[subspace, operator & NUMBER]
        if subspace < 0:
            return since, k, -1
    walk.passed[count] = subspace
    return since, k, count if subspace == d.subspaces[k] else -1


@helper
def _ratio(bath: Bath, d: Diagram, pairs: Array, adds: bool, n_pairs: int) -> complex:
    """That of the determinants. For two pairs it is a determinant itself, which is diagonal if their blocks differ."""
    lines, direct = d.lines, bath.table[0, 0] * 0 + 1
    exchanged = direct * (n_pairs == 2 and pairs[0, 2] == pairs[1, 2])
    for i in range(4 if exchanged else n_pairs):
        end, start, block = pairs[i & 1, 0], pairs[(i & 1) ^ (i >> 1), 1], pairs[i & 1, 2]
        if adds:
            factor = schur(bath, lines, block, end, start)
            d.numbers[N_LINES] += lines.counts[block] ** 2
        else:
            factor = lines.inverse[block, place_of(lines, block, start), place_of(lines, block, end)]
        direct, exchanged = (direct * factor, exchanged) if i < 2 else (direct, exchanged * factor)
    return direct - exchanged


@helper
def _atomic_weight(atom: Atom, d: Diagram, walk: Walk, since: int, until: int, count: int, needed: float) -> float:
    """Its logarithm with the trial operators, or −∞ as soon as a bound shows that it is less than ``needed``.

    No operator lengthens a vector, and e^(−τH) shortens it at least as the lowest state of its subspace.
    """
    v, bra, begin, end = d.vectors, left(d.numbers[LENGTH] - until), time_before(d, since), time_of(d, until)
    reach(atom, d, since, until)
    time, rest = begin, 0.0
    for k in range(count + 1):
        later = walk.trial[k] if k < count else end
        time, rest = later, rest + (later - time) * atom.lowest[walk.passed[k]]
    time, ket = begin, right(since)
    least = math.exp(2 * (needed - v.logs[ket] - v.logs[bra] + rest)) / v.norms[bra]
    for k in range(count):
        if v.norms[ket] <= least:
            return -math.inf
        operator, subspace = walk.trial[k], walk.passed[k]
        counted(d, advance(atom, v, ket, spare(k), subspace, operator - time, operator & NUMBER))
        time, ket = operator, spare(k)
        if v.logs[ket] != v.logs[0]:
            least *= math.exp(2 * (v.logs[0] - v.logs[ket]))
    decay(atom, v, ket, KET, walk.passed[count], end - time)
    return log_overlap(atom, v, bra, KET, walk.passed[count])


@helper
def _replace(atom: Atom, d: Diagram, walk: Walk, since: int, until: int, count: int) -> None:
    length, gain = d.numbers[LENGTH], count - (until - since)
    for j in range(length - until):
        at = length - 1 - j if gain > 0 else until + j
        source, to = np.uint64(at), np.uint64(at + gain)
        d.operators[to], d.subspaces[to] = d.operators[source], d.subspaces[source]
    d.subspaces[length + gain] = d.subspaces[0]
    for k in range(count):
        d.operators[since + k], d.subspaces[since + k] = walk.trial[k], walk.passed[k]
        copy(atom, d.vectors, spare(k), right(since + k + 1), walk.passed[k + 1])
    d.numbers[LENGTH], d.numbers[N_RIGHT], d.numbers[N_LEFT] = length + gain, since + count, length - until


@helper
def _change_lines(bath: Bath, d: Diagram, pairs: Array, adds: bool, n_pairs: int, ratio: complex) -> None:
    """Two pairs in one block may be singular one by one, so the lines are then built anew."""
    if n_pairs == 2 and pairs[0, 2] == pairs[1, 2]:
        determinant(bath, d)
        return
    for i in range(n_pairs):
        end, start, block = pairs[i, 0], pairs[i, 1], pairs[i, 2]
        d.numbers[N_LINES] += 2 * d.lines.counts[block] ** 2
        if adds:
            add_pair(d.lines, block, end, start, ratio if n_pairs == 1 else schur(bath, d.lines, block, end, start))
        else:
            remove_pair(d.lines, block, end, start)


@routine
def log_atomic_weight(atom: Atom, d: Diagram) -> float:
    return log_overlap(atom, d.vectors, BRA, KET, d.subspaces[cut(atom, d, 0)])


@helper
def _shares(atom: Atom, d: Diagram, subspace: int, goal: float) -> tuple[float, int]:
    """The sum of |⟨bra|m⟩⟨m|ket⟩| over the states m, up to the one with which it reaches the goal, and that state."""
    v, total, state = d.vectors, 0.0, 0
    for state in range(atom.sizes[subspace]):
        total += abs(entry(v.panel, BRA * v.stride * WIDTH + state) * entry(v.panel, KET * v.stride * WIDTH + state))
        if total >= goal:
            break
    return total, state


@routine
def _turn(atom: Atom, d: Diagram, walk: Walk, time: int, subspace: int, state: int) -> None:
    """Count all times from this one, at which the atom is in this state."""
    length, first = d.numbers[LENGTH], 0
    for k in range(length):
        walk.trial[k], first = (d.operators[k] - time) & (PERIOD - 1), first + (d.operators[k] < time)
    for k in range(length):
        d.operators[k] = walk.trial[k + first - length * (k + first >= length)]
    begin_in(atom, d, subspace, state)


@routine
def move_origin(atom: Atom, d: Diagram, walk: Walk) -> None:
    """Move τ = 0 to a random time, and draw the state there by its share in the weight."""
    time, before, was = (
        (NUMBER + 1) * (1 + _below(walk.random, PERIOD // (NUMBER + 1) - 1)),
        d.subspaces[0],
        d.numbers[OUTER],
    )
    subspace = d.subspaces[cut(atom, d, time)]
    total = _shares(atom, d, subspace, math.inf)[0]
    coherence = abs(overlap(atom, d.vectors, BRA, KET, subspace)) / (total + TINY)
    _turn(atom, d, walk, time, subspace, _shares(atom, d, subspace, uniform(walk.random) * total)[1])
    cut(atom, d, PERIOD - time)
    after = abs(overlap(atom, d.vectors, BRA, KET, before)) / (_shares(atom, d, before, math.inf)[0] + TINY)
    if after > uniform(walk.random) * coherence:
        shift_times(d.lines, time)
    else:
        _turn(atom, d, walk, PERIOD - time, before, was)


@routine
def flip(atom: Atom, bath: Bath, d: Diagram, walk: Walk) -> float:
    """Try to permute the orbitals of all operators. Returns ln of the weight, which is computed afresh."""
    log, length = log_atomic_weight(atom, d) + determinant(bath, d)[0], d.numbers[LENGTH]
    g = _below(walk.random, len(walk.permutations) + 1)  # without a turn to rest, a sure flip would only alternate
    if g == len(walk.permutations):
        return log
    for k in range(length):
        if _shares_its_time(d, k):
            return log
    subspace, state = d.subspaces[0], d.numbers[OUTER]
    for k in range(length):
        walk.trial[k] = d.operators[k]
        d.operators[k] += 2 * (walk.permutations[g, orbital(d.operators[k])] - orbital(d.operators[k]))
    begin_in(atom, d, walk.images[g, subspace], state)
    found = log_atomic_weight(atom, d) + determinant(bath, d)[0]
    if found > log + math.log(uniform(walk.random)):
        return found
    for k in range(length):
        d.operators[k] = walk.trial[k]
    begin_in(atom, d, subspace, state)
    determinant(bath, d)
    return log
