"""Where H leads from a list of determinants: within the list, and out of it. tests/plain_selected.py is the twin.

Moves are first listed for a batch of rows, and then looked up, so that the processor waits for many look-ups at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....linalg.jit import compiled, helper
from ....model.arrays import Array
from .bits import STAY, hashed, hop_sign, is_set, key_of, look_up, lowest_bit, place_of, prefetch, table_size

_BATCH = 512
"""That many moves fit into the first cache."""
_AHEAD = 12
"""A slot is fetched this many look-ups before it is read."""
_NEW_SHARE, _MOST_LOAD = 0.15, 0.6
"""About that share of the room goes to new determinants. A table that is fuller than this is made anew."""
_MARKS_PER_ROW = 24
"""With this many bits for each row, few absent determinants are looked for in the table, and the bits stay in cache."""
_ROWS_PER_E_FOLD = 40
"""This many of the rows between any rank and e times it tell the number of large terms within a few per cent."""
_BINS_PER_OCTAVE, _OCTAVES = 8, 48
"""The histogram of the terms' sizes reaches from the largest down to rounding."""


class Local(NamedTuple):
    """An operator on the impurity: string a goes to targets[k] with values[k], for start[a] ≤ k < start[a + 1].

    The terms of each string fall in their ``sizes``.
    """

    start: Array
    targets: Array
    values: Array
    sizes: Array


class Hops(NamedTuple):
    """The terms c†_targets[k] c_sources[k], with falling ``sizes``."""

    targets: Array
    sources: Array
    sizes: Array


class Frame(NamedTuple):
    """What turns hops into moves: the ``keys`` of the modes, and a ``reference`` that most determinants resemble.

    ``words`` is as long as a determinant. The kernels are compiled for each length, which halves their time.
    """

    keys: Array
    reference: Array
    words: tuple[int, ...]


class Terms(NamedTuple):
    """Term t leads from row sources[t] to row targets[t], with signs[t] times the value of kinds[t].

    Entry k of a `Local` has the kind k, and a hop from j to i follows these at i·modes + j.
    """

    sources: Array
    targets: Array
    kinds: Array
    signs: Array


@compiled
def inner_terms(determinants: Array, local: Local, inward: Hops, frame: Frame, room: int) -> Terms:
    """One of each pair of adjoint terms within the list. ``room`` is a guess of their number.

    The hops ``inward`` have one of each pair. If they lead to the fuller modes, few of them are allowed.
    """
    assert determinants.shape[1] == len(frame.words)
    start, targets, keys, n_rows = local.start, local.targets, frame.keys, len(determinants)
    table, marks = np.zeros(table_size(n_rows), np.int64), np.zeros(_MARKS_PER_ROW * n_rows // 64 + 1, np.int64)
    _enter(table, determinants, n_rows)
    for r in range(n_rows):
        code = hashed(key_of(determinants, r))
        marks[place_of(code, len(marks))] |= _mark(code)
    links, moves = _links(inward, frame), np.empty((_BATCH + _most_in_a_row(local, inward), 4), np.int64)
    found, count, r = np.empty((4, room), np.int32), 0, 0
    while r < n_rows:
        n_moves = 0
        while r < n_rows and n_moves < _BATCH:
            key, a = key_of(determinants, r), determinants[r, 0] & (len(start) - 2)
            for k in range(start[a], start[a + 1]):
                _note(moves, n_moves, key ^ a ^ targets[k], r, ~(a ^ targets[k]), k)
                n_moves += targets[k] < a
            n_moves, r = _noted_hops(moves, n_moves, determinants, r, key, links, keys), r + 1
        n_marked = 0
        for m in range(n_moves):  # without a branch, which could not be foreseen
            code = hashed(moves[m, 0])
            _note(moves, n_marked, code, moves[m, 1], moves[m, 2], moves[m, 3])
            n_marked += (~marks[place_of(code, len(marks))] & _mark(code)) == 0
        if count + n_marked > found.shape[1]:
            found = _longer(found, count, 2 * (count + n_marked))
        count, _ = _followed(
            moves[:n_marked], determinants, table, determinants, -1, 0, found, count, len(targets), len(keys)
        )
    return Terms(found[0, :count], found[1, :count], found[2, :count], found[3, :count])


@compiled
def outer_terms(
    determinants: Array, norms: Array, local: Local, hops: Hops, frame: Frame, threshold: float, room: int, first: int
) -> tuple[Array, Terms]:
    """The determinants that terms above the ``threshold`` lead to, and these terms. The ``norms`` of the rows fall.

    The ``first`` rows of the list are left out as targets. The work ends with the batch that fills the ``room``.
    """
    assert determinants.shape[1] == len(frame.words)
    (start, targets, _, sizes), (hop_to, hop_from, hop_sizes), (keys, reference, _) = local, hops, frame
    links, moves = _links(hops, frame), np.empty((_BATCH + _most_in_a_row(local, hops), 4), np.int64)
    known = np.empty((first + room + len(moves), determinants.shape[1]), np.int64)
    for r in range(first):
        for w in range(known.shape[1]):
            known[r, w] = determinants[r, w]
    table, found = np.zeros(0, np.int64), np.empty((4, room + len(moves)), np.int32)
    n_known, n_hops, count, r = first, len(hop_sizes), 0, 0
    while r < len(determinants) and count < room:
        n_moves = 0
        while r < len(determinants) and n_moves < _BATCH:
            least = threshold / norms[r] if norms[r] > 0 else np.inf
            key, a = key_of(determinants, r), determinants[r, 0] & (len(start) - 2)
            for k in range(start[a], start[a + 1]):
                if sizes[k] <= least:
                    break
                _note(moves, n_moves, key ^ a ^ targets[k], r, ~(a ^ targets[k]), k)
                n_moves += 1
            while n_hops and hop_sizes[n_hops - 1] <= least:
                n_hops -= 1
                _switch(links, hop_to[n_hops], hop_from[n_hops], reference)
            n_moves, r = _noted_hops(moves, n_moves, determinants, r, key, links, keys), r + 1
        for m in range(n_moves):
            moves[m, 0] = hashed(moves[m, 0])
        if n_known + n_moves >= _MOST_LOAD * len(table):
            table = np.zeros(table_size(n_known + n_moves + int(_NEW_SHARE * room)), np.int64)
            _enter(table, known, n_known)
        count, n_known = _followed(
            moves[:n_moves], determinants, table, known, n_known, first, found, count, len(targets), len(keys)
        )
    return known[first:n_known], Terms(found[0, :count], found[1, :count], found[2, :count], found[3, :count])


@helper
def _enter(table: Array, known: Array, count: int) -> None:
    for r in range(count):
        look_up(table, known, hashed(key_of(known, r)), known, r, STAY, r)


@compiled
def _links(hops: Hops, frame: Frame) -> Array:
    """The hops as bits. For a mode that is filled in the reference, [0, i] has the sources of the hops to it.

    [1, j] has the other targets of the hops from j. The last row of each has the modes whose rows are not empty.
    So a determinant need only be asked for its few holes, and for the electrons that have somewhere to go.
    """
    links = np.zeros((2, len(frame.keys) + 1, len(frame.reference)), np.int64)
    for k in range(len(hops.sizes)):
        _switch(links, hops.targets[k], hops.sources[k], frame.reference)
    return links


@helper
def _switch(links: Array, i: int, j: int, reference: Array) -> None:
    """Add the hop from j to i, or take it out."""
    side, own, other = (0, i, j) if (reference[i >> 6] >> (i & 63)) & 1 else (1, j, i)
    links[side, own, other >> 6] ^= 1 << (other & 63)
    left = 0
    for w in range(len(reference)):
        left |= links[side, own, w]
    links[side, -1, own >> 6] = links[side, -1, own >> 6] & ~(1 << (own & 63)) | np.int64(left != 0) << (own & 63)


@helper
def _noted_hops(moves: Array, count: int, determinants: Array, r: int, key: int, links: Array, keys: Array) -> int:
    last, row = np.uint64(len(keys)), np.uint64(r)
    for side in range(2):
        for w in range(determinants.shape[1]):
            modes = links[side, last, w] & (determinants[row, w] ^ (side - 1))
            while modes:
                own, modes = 64 * w + lowest_bit(modes), modes & (modes - 1)
                for v in range(determinants.shape[1]):
                    others = links[side, np.uint64(own), v] & (determinants[row, v] ^ -side)
                    while others:
                        other, others = 64 * v + lowest_bit(others), others & (others - 1)
                        i, j = (other, own) if side else (own, other)
                        _note(moves, count, key ^ keys[np.uint64(own)] ^ keys[np.uint64(other)], r, i, j)
                        count += 1
    return count


@helper
def _note(moves: Array, at: int, key: int, r: int, i: int, j: int) -> None:
    """A hop from j to i out of row r, or entry j of the `Local`, which flips the bits ~i. It leads to this key."""
    m = np.uint64(at)
    moves[m, 0], moves[m, 1], moves[m, 2], moves[m, 3] = key, r, i, j


@helper
def _followed(
    moves: Array,
    determinants: Array,
    table: Array,
    known: Array,
    new: int,
    first: int,
    found: Array,
    count: int,
    n_local: int,
    n_modes: int,
) -> tuple[int, int]:
    """Add the moves that lead to the ``known`` rows from the ``first`` on to the ``count`` terms that were ``found``.

    Missing determinants become the rows from ``new`` on, unless that is −1. Returns both counters.
    """
    for m in range(min(_AHEAD, len(moves))):
        prefetch(table, place_of(moves[m, 0], len(table)))
    for m in range(len(moves)):
        prefetch(table, place_of(moves[np.uint64(min(m + _AHEAD, len(moves) - 1)), 0], len(table)))
        r, i, j, t = moves[m, 1], moves[m, 2], moves[m, 3], np.uint64(count)
        is_hop = ~i >> 63
        to = look_up(table, known, moves[m, 0], determinants, r, (~i & ~is_hop, i & is_hop, j & is_hop), new)
        found[0, t], found[1, t], found[2, t] = r, to - first, j + (is_hop & (n_local + i * n_modes))
        found[3, t] = hop_sign(determinants, r, i & is_hop, j & is_hop)
        count, new = count + (to >= first), new + ((to == new) & (new >= 0))
    return count, new


@helper
def _mark(code: int) -> int:
    return 1 << ((code >> 20) & 63) | 1 << ((code >> 26) & 63)


@helper
def _most_in_a_row(local: Local, hops: Hops) -> int:
    most = 0
    for a in range(len(local.start) - 1):
        most = max(most, local.start[a + 1] - local.start[a])
    return most + len(hops.sizes) + 1


@compiled
def _longer(found: Array, count: int, room: int) -> Array:
    more = np.empty((len(found), room), found.dtype)
    for k in range(len(found)):
        for t in range(count):
            more[k, t] = found[k, t]
    return more


@compiled
def applied_terms(terms: Terms, values: Array, vectors: Array, n_targets: int) -> Array:
    """Their sums at each target, with these ``values`` by kind."""
    (sources, targets, kinds, signs), sums = terms, np.zeros((n_targets, vectors.shape[1]), vectors.dtype)
    for t in range(len(kinds)):
        value = values[np.uint32(kinds[t])] * np.float32(signs[t])
        source = np.uint32(sources[t])
        target = np.uint32(targets[t])
        for k in range(vectors.shape[1]):
            sums[target, k] += value * vectors[source, k]
    return sums


@compiled
def summed_by_kind(terms: Terms, vectors: Array, n_kinds: int) -> Array:
    """Σ sign·vectors[target]·vectors[source]*, over the columns and the terms of each kind."""
    (sources, targets, kinds, signs), sums = terms, np.zeros(n_kinds, vectors.dtype)
    for t in range(len(kinds)):
        for k in range(vectors.shape[1]):
            sums[kinds[t]] += signs[t] * vectors[targets[t], k] * np.conj(vectors[sources[t], k])
    return sums


@compiled
def threshold_for(determinants: Array, norms: Array, local: Local, hops: Hops, count: int) -> float:
    """The size that about ``count`` terms exceed, in H times a vector whose rows have these falling ``norms``."""
    top = norms[0] * max(local.sizes.max() if len(local.sizes) else 0.0, hops.sizes[0] if len(hops.sizes) else 0.0)
    of_hops, (start, _, _, sizes), (hop_to, hop_from, _) = _BINS_PER_OCTAVE * np.log2(hops.sizes), local, hops
    bins, r, n_bins = np.zeros(_BINS_PER_OCTAVE * _OCTAVES, np.int64), 0, _BINS_PER_OCTAVE * _OCTAVES
    while r < len(determinants) and norms[r] * top > 0:
        stride, a = 1 + r // _ROWS_PER_E_FOLD, determinants[r, 0] & (len(start) - 2)
        depth = _BINS_PER_OCTAVE * np.log2(top / norms[r])
        for k in range(start[a], start[a + 1]):
            at = int(depth - _BINS_PER_OCTAVE * np.log2(sizes[k]))
            if at >= n_bins:
                break
            bins[at] += stride
        for k in range(len(of_hops)):
            at = int(depth - of_hops[k])
            if at >= n_bins:
                break
            bins[at] += stride * (is_set(determinants, r, hop_from[k]) & ~is_set(determinants, r, hop_to[k]))
        n_bins, r = _bins_for(bins[:n_bins], count), r + stride
    return float(top * 2 ** (-n_bins / _BINS_PER_OCTAVE))


@compiled
def _bins_for(bins: Array, count: int) -> int:
    total = 0
    for at in range(len(bins)):
        total += bins[at]
        if total >= count:
            return at + 1
    return len(bins)
