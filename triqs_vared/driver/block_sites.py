"""From ``n_bath`` by block to the sites of each channel."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..bath.reduce import log_frequencies, principal_orbitals
from ..model.arrays import TINY
from ..model.functions.poles import Poles
from ..model.model import Model
from ..model.parts import Piece, copies_of
from ..model.structure import BlockStructure


def check_blocks(n_bath: Mapping[str, int], structure: BlockStructure) -> None:
    remedy = f"Give a number of sites for each of {list(structure.names)}."
    if unknown := [block for block in n_bath if block not in structure.names]:
        raise ValueError(f"n_bath names {unknown}, but the problem has no such block. {remedy}")
    if missing := [block for block in structure.names if block not in n_bath]:
        raise ValueError(f"n_bath lacks the blocks {missing}. {remedy}")


def sites_of_copies(
    n_bath: Mapping[str, int], structure: BlockStructure, pieces: Sequence[Piece], models: Sequence[Model]
) -> list[list[int]]:
    """The sites of each copy of ``models``, which are what is solved for ``pieces``."""
    groups: dict[str, dict[bytes, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    baths, sites = {}, []
    for p, (piece, model) in enumerate(zip(pieces, models, strict=True)):
        sites.append([0] * len(copies_of(model)))
        for k, (c, copy) in enumerate(copies_of(piece.model)):
            key = model.baths[c].hamiltonian().tobytes()
            baths[key] = model.baths[c]
            groups[structure.home(piece.orbitals[0][:, copy])][key].append((p, k))
    for block, members in groups.items():
        copies = [len(group) for group in members.values()]
        counts = _dealt(n_bath[block], block, [baths[key] for key in members], copies, models[0].mesh_beta)
        for group, count in zip(members.values(), counts, strict=True):
            for p, k in group:
                sites[p][k] = count
    return sites


def _dealt(total: int, block: str, baths: Sequence[Poles], copies: Sequence[int], beta: float) -> tuple[int, ...]:
    """The sites in one copy of each bath that add up to ``total`` and hold the most important bath orbitals."""
    if total >= np.dot(copies, [bath.n_levels for bath in baths]):
        return tuple(bath.n_levels for bath in baths)
    omega, counts = log_frequencies(tuple(baths), beta)
    best: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
    for bath, times in zip(baths, copies, strict=True):
        importance = np.pad(principal_orbitals(bath, omega, counts / omega)[1], (0, bath.n_levels))[: bath.n_levels]
        # Logarithms rank the orbitals alike, and keep the least important from being lost in the rounding of the sum.
        gains = np.append(0, np.cumsum(np.log(importance + TINY)))
        earlier, best = best, {}
        for used, (gain, shares) in earlier.items():
            for count in range(min(bath.n_levels, (total + max(copies) - used) // times) + 1):
                option = (gain + times * gains[count], (*shares, count))
                best[used + times * count] = max(option, best.get(used + times * count, option))
    if total not in best:
        fewer, more = max(n for n in best if n < total), min(n for n in best if n > total)
        raise ValueError(
            f"n_bath[{block!r}] is {total}, but equivalent orbitals of a block get equally many sites, and {total} "
            f"cannot be shared that way. Use {fewer} or {more}."
        )
    return best[total][1]
