"""The impurity's reduced density matrix in CTHYB's form: blocks in the eigenbasis of the local Hamiltonian."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from triqs.atom_diag import AtomDiagComplex, AtomDiagReal
from triqs.operators import Operator

from ..model.arrays import dagger, hermitian
from .blocks import ByBlock, Structure
from .operators import from_matrices


def diagonalize(h_loc: Operator, structure: Structure, Delta: ByBlock, parameters: Mapping[str, Any]) -> Any:
    """An AtomDiag of ``h_loc``, real unless ``h_loc`` or the hybridization ``Delta``, given at some times, is complex.

    The automatic partition joins the subspaces that an off-diagonal hybridization connects. The density matrix has
    elements between those, which would otherwise be lost.
    """
    fops = [(block, i) for block, size in structure for i in range(size)]
    floor = 1e-10 * max(np.abs(values).max() for values in Delta.values())
    real = h_loc.imag.is_zero() and all(np.abs(values.imag).max() <= floor for values in Delta.values())
    partition = parameters["quantum_numbers"] if parameters["partition_method"] == "quantum_numbers" else []
    if parameters["partition_method"] == "autopartition":
        partition = from_matrices({block: np.abs(values).max(axis=0) > floor for block, values in Delta.items()})
    return AtomDiagReal(h_loc.real, fops, partition) if real else AtomDiagComplex(h_loc, fops, partition)


def density_matrix(rho: Any, atom: Any) -> list[np.ndarray]:
    """The blocks of the sparse Fock-space matrix ``rho``, whose bits and signs are those of TRIQS."""
    rho = rho.tocsr()
    blocks = []
    for states, vectors in zip(atom.fock_states, atom.unitary_matrices, strict=True):
        states = np.asarray(states, dtype=int)
        block = hermitian(dagger(vectors) @ rho[states][:, states].toarray() @ vectors)
        blocks.append(np.ascontiguousarray(block.real) if isinstance(atom, AtomDiagReal) else block.astype(complex))
    return blocks
