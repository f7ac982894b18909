"""The impurity's reduced density matrix in CTHYB's form: blocks in the eigenbasis of the local Hamiltonian."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from triqs.atom_diag import AtomDiagComplex, AtomDiagReal
from triqs.operators import Operator
from triqs.version import version as triqs_version

from ....model.accuracy import warn
from ....model.arrays import dagger, hermitian, largest
from ....results.result import Result
from ..functions.blocks import Structure
from ..functions.tails import tails_of
from ..functions.transforms import pole_sum_in_tau
from ..operators import from_matrices

_TIMES = 101
"""Δ(τ) is smooth, so an element that vanishes at this many times vanishes at all."""
_NO_COUPLING = 1e-10
"""An element of Δ below this share of the largest is rounding error of the bath's fit."""
_ROUNDING = 1e-14
"""An imaginary part or a commutator of ``h_loc`` below this share of its largest term is rounding error."""


def diagonalize(h_loc: Operator, structure: Structure, result: Result, parameters: Mapping[str, Any]) -> Any:
    """An AtomDiag of ``h_loc``, real unless ``h_loc`` or the hybridization of ``result`` is complex.

    The automatic partition joins the subspaces that an off-diagonal hybridization connects. The density matrix has
    elements between those, which would otherwise be lost.
    """
    fops = [(block, i) for block, size in structure for i in range(size)]
    baths = {block: tails.Delta for block, tails in tails_of(result).items()}
    Delta = {b: pole_sum_in_tau(p.energies, p.residues, result.problem.beta, _TIMES) for b, p in baths.items()}
    floor = _NO_COUPLING * max(largest(values) for values in Delta.values())
    terms = _coefficients(h_loc)
    real = largest(terms.imag) <= _ROUNDING * largest(terms) and all(largest(d.imag) <= floor for d in Delta.values())
    kind, h = (AtomDiagReal, h_loc.real) if real else (AtomDiagComplex, h_loc)
    if parameters["partition_method"] != "autopartition":
        numbers = parameters["quantum_numbers"] if parameters["partition_method"] != "none" else []
        return kind(h, fops, _conserved(numbers, h))
    hopping = from_matrices({block: np.abs(values).max(axis=0) > floor for block, values in Delta.items()})
    return kind(h, hopping, fops) if triqs_version.startswith("3.2.") else kind(h, fops, hopping)


def _conserved(quantum_numbers: Iterable[Operator], h_loc: Operator) -> list[Operator]:
    """AtomDiag takes them on trust. With one that is not conserved it gives wrong energies, and corrupts memory."""
    kept, floor = [], _ROUNDING * largest(_coefficients(h_loc))
    for number in quantum_numbers:
        if largest(_coefficients(number * h_loc - h_loc * number)) <= floor * largest(_coefficients(number)):
            kept.append(number)
        else:
            warn(
                f"quantum_numbers holds {number}, which h_loc does not conserve, so h_loc_diagonalization does without "
                "it. Take it out, or leave partition_method out."
            )
    return kept


def _coefficients(operator: Operator) -> np.ndarray:
    return np.array([coefficient for _, coefficient in operator], dtype=complex)


def density_matrix(rho: Any, atom: Any) -> list[np.ndarray]:
    """The blocks of the sparse Fock-space matrix ``rho``, whose bits and signs are those of TRIQS."""
    rho = rho.tocsr()
    blocks = []
    for states, vectors in zip(atom.fock_states, atom.unitary_matrices, strict=True):
        states = np.asarray(states, dtype=int)
        block = hermitian(dagger(vectors) @ rho[states][:, states].toarray() @ vectors)
        blocks.append(np.ascontiguousarray(block.real) if isinstance(atom, AtomDiagReal) else block.astype(complex))
    return blocks
