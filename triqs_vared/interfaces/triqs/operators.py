"""Between TRIQS operators and block matrices."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from triqs.operators import Operator, n

from ...model.triqs_operator import from_terms
from .functions.blocks import ByBlock, Structure


def from_matrices(matrices: ByBlock) -> Operator:
    """Σ h_ij c†_i c_j."""
    return from_terms(
        ([(True, (block, i)), (False, (block, j))], h[i, j])
        for block, h in matrices.items()
        for i, j in zip(*np.nonzero(h), strict=True)
    )


def check_operator(operator: Any, structure: Structure, name: str) -> None:
    """Refuse anything but a bosonic Operator on the impurity."""
    if not isinstance(operator, Operator):
        raise TypeError(
            f"{name} must be a TRIQS Operator, not {type(operator).__name__}. Build it from c, c_dag and n."
        )
    known = [[block, i] for block, size in structure for i in range(size)]
    for monomial, _ in operator:
        for _, indices in monomial:
            if list(indices) not in known:
                raise ValueError(f"{name} acts on {tuple(indices)}, which is not in gf_struct = {structure}.")
        if len(monomial) % 2:
            raise ValueError(
                f"{name} changes the particle number by an odd amount. Give each term an even number of c and c_dag."
            )


def split_h_loc0(h_loc0: Any, structure: Structure) -> tuple[ByBlock, Operator]:
    """The matrix of each block, and the terms that fit into none: a constant, pairs, and hopping between blocks.

    ``h_loc0`` is an Operator, a dict of matrices by block, or a list of matrices in the order of the blocks.
    """
    if not isinstance(h_loc0, Operator):
        return _read_matrices(h_loc0, structure), Operator()
    check_operator(h_loc0, structure, "h_loc0")
    matrices = {block: np.zeros((size, size), dtype=complex) for block, size in structure}
    rest = []
    for monomial, coefficient in h_loc0:
        if len(monomial) > 2:
            raise ValueError("h_loc0 has a term of more than two operators. Move the interaction to h_int.")
        if len({block for _, (block, _) in monomial}) == sum(dagger for dagger, _ in monomial) == 1:
            (_, (block, i)), (_, (_, j)) = monomial  # TRIQS keeps c_dag on the left
            matrices[block][i, j] += coefficient
        else:
            rest.append((monomial, coefficient))
    return matrices, from_terms(rest)


def _read_matrices(h_loc0: Any, structure: Structure) -> ByBlock:
    sizes = dict(structure)
    if not isinstance(h_loc0, Mapping):
        if isinstance(h_loc0, str) or not isinstance(h_loc0, Iterable):
            raise TypeError(f"h_loc0 must be an Operator or one matrix per block, not {type(h_loc0).__name__}.")
        h_loc0 = list(h_loc0)
        if len(h_loc0) != len(sizes):
            raise ValueError(f"h_loc0 has {len(h_loc0)} matrices. Give one for each of the blocks {list(sizes)}.")
        h_loc0 = dict(zip(sizes, h_loc0, strict=True))
    if set(h_loc0) != set(sizes):
        raise ValueError(f"h_loc0 has the blocks {list(h_loc0)}. Give one matrix for each of {list(sizes)}.")
    matrices = {block: np.atleast_2d(np.array(h_loc0[block], dtype=complex)) for block in sizes}
    for block, size in structure:
        if matrices[block].shape != (size, size):
            raise ValueError(f"h_loc0[{block!r}] has the shape {matrices[block].shape}. It must be {(size, size)}.")
    return matrices


def charge(structure: Structure) -> Operator:
    return sum((n(block, i) for block, size in structure for i in range(size)), Operator())


def spin_z(structure: Structure) -> Operator:
    """S_z = (N↑ − N↓) / 2, for blocks with the word up, or down, dn or do, in their names."""
    signs = {"up": 0.5, "down": -0.5, "dn": -0.5, "do": -0.5}
    total = Operator()
    for block, size in structure:
        found = {signs[word] for word in re.findall("[a-z]+", block.lower()) if word in signs}
        if len(found) != 1:
            raise ValueError(
                f"The name of block {block!r} does not tell its spin. In place of 'spin', pass S_z as an Operator."
            )
        total += found.pop() * charge([(block, size)])
    return total
