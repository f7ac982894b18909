"""The states of the sea, as rising lists of the modes that are excited.

With f† = b† for an empty level and f† = b for a filled one, the list k₁ < k₂ < … stands for f†_k₁ f†_k₂ … |sea⟩.
The modes are numbered copy by copy, with the filled levels of each before its empty ones.
"""

from __future__ import annotations

import math

import numpy as np

from ...model.arrays import Array
from .counting import TruncatedSectors


class Excitations:
    """The states in groups, by their number of excitations and then by their quantum numbers.

    So the states of a smaller p come first, in the same order. ``lists[q]`` has those with q excitations, which are
    numbered from ``first[q]`` on. Group g has the filling ``fillings[g]``, and starts at ``group_start[g]``.
    """

    def __init__(self, sectors: TruncatedSectors) -> None:
        kinds = np.repeat(np.arange(sectors.sizes.size), sectors.sizes.ravel())
        self.copy_of, self.is_empty = np.divmod(kinds, 2)
        self.first_mode = np.concatenate([[0], np.cumsum(sectors.sizes.sum(axis=1))])
        steps = np.eye(len(sectors.sizes), dtype=np.int8)[self.copy_of] * (2 * self.is_empty[:, None] - 1).astype("i1")
        self.lists, self._numbers, self.first = list[Array](), list[Array](), [0]
        fillings, sizes, lists = [], [], np.zeros((1, 0), np.int32)
        for count in range(sectors.excitations + 1):
            lists = _longer(lists, len(kinds)) if count else lists
            filling = steps[lists].sum(axis=1, dtype=np.int8)
            _, examples, group, size = np.unique(sectors.core.keys(filling), True, True, True)
            order = np.argsort(group, kind="stable")
            self.lists.append(lists[order])
            self._numbers.append(self.first[-1] + np.argsort(order))
            self.first.append(self.first[-1] + len(lists))
            fillings.append(filling[examples])
            sizes.append(size)
        self.fillings, self.sizes = np.concatenate(fillings).astype(np.int64), np.concatenate(sizes)
        self.group_start = np.concatenate([[0], np.cumsum(self.sizes)])

    def __len__(self) -> int:
        return self.first[-1]

    def numbers(self, lists: Array) -> Array:
        """The number of the state of each rising list."""
        modes, rank = range(len(self.copy_of)), np.zeros(len(lists), np.int64)
        for place, column in enumerate(lists.T):
            rank += np.array([math.comb(mode, place + 1) for mode in modes], np.int64)[column]
        return self._numbers[lists.shape[1]][rank]

    def totals(self, by_mode: Array) -> Array:
        """For each state, the sum over its excited modes."""
        return np.concatenate([by_mode[lists].sum(axis=1) for lists in self.lists])

    def links(self) -> tuple[Array, Array]:
        """``links[start[r] : start[r + 1]]`` are the states that one hop to or from the cluster turns into r.

        A link is (that state, 4·mode + 2·whether the cluster gains the electron + whether the sign is odd).
        """
        found = [np.zeros((3, 0), np.uint32)]
        for first, lists in zip(self.first, self.lists, strict=False):
            own = first + np.arange(len(lists))
            for place, mode in enumerate(lists.T):
                fewer, code = self.numbers(np.delete(lists, place, axis=1)), 4 * mode + place % 2
                found.append(np.array([own, fewer, code + 2 * (1 - self.is_empty[mode])], np.uint32))
                found.append(np.array([fewer, own, code + 2 * self.is_empty[mode]], np.uint32))
        reached, *links = np.concatenate(found, axis=1)
        order = np.lexsort((links[0], reached))
        start = np.concatenate([[0], np.cumsum(np.bincount(reached, minlength=len(self)))])
        return start.astype(np.uint32), np.column_stack([column[order] for column in links])

    def permuted(self, copies: Array) -> tuple[Array, Array]:
        """Each state with copy c renamed to ``copies[c]``, and the sign of putting its list in order again."""
        modes = np.arange(len(self.copy_of)) + self.first_mode[copies[self.copy_of]] - self.first_mode[self.copy_of]
        images, signs = [], []
        for lists in (modes[lists] for lists in self.lists):
            earlier, later = np.triu_indices(lists.shape[1], 1)
            signs.append((-1.0) ** np.count_nonzero(lists[:, earlier] > lists[:, later], axis=1))
            images.append(self.numbers(np.sort(lists, axis=1)))
        return np.concatenate(images), np.concatenate(signs)


def _longer(lists: Array, n_modes: int) -> Array:
    """All lists with one more mode, in the order of the combinatorial number system if ``lists`` are."""
    counts = [math.comb(last, lists.shape[1]) for last in range(n_modes)]
    shorter = np.concatenate([lists[:count] for count in counts])
    return np.column_stack([shorter, np.repeat(np.arange(n_modes, dtype=lists.dtype), counts)])
