"""Occupations and high-frequency moments from a density matrix in the eigenbasis of an AtomDiag."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from triqs.atom_diag import trace_rho_op
from triqs.operators import Operator, c, dagger

from .blocks import ByBlock, read_structure


def orbital_occupations(density_matrix: Sequence[np.ndarray], gf_struct: Any, h_loc_diag: Any) -> ByBlock:
    """The matrix ⟨c†_i c_j⟩ of each block. It is real if ``density_matrix`` is."""
    state, occupations = _State(density_matrix, h_loc_diag), {}
    for block, modes in state.annihilators(gf_struct).items():
        matrix = np.array([[state.mean(dagger(a) * b) for b in modes] for a in modes])
        occupations[block] = matrix if np.iscomplexobj(density_matrix[0]) else matrix.real.copy()
    return occupations


def sigma_high_frequency_moments(
    density_matrix: Sequence[np.ndarray], ad_imp: Any, gf_struct: Any, h_int: Operator
) -> ByBlock:
    """Σ₀ and Σ₁ of Σ(iω) = Σ₀ + Σ₁/iω + …, as an array (2, n, n) for each block.

    With q = [c, ``h_int``], Σ₀ = ⟨{q, c†}⟩, and Σ₁ = ⟨{q, q†}⟩ − Σ₀² with the square of the matrix.
    """
    state, moments = _State(density_matrix, ad_imp), {}
    for block, modes in state.annihilators(gf_struct).items():
        q = _commutators(modes, h_int, "h_int")
        static = state.overlaps(q, modes)
        moments[block] = np.array([static, state.overlaps(q, q) - static @ static])
    return moments


def green_high_frequency_moments(
    density_matrix: Sequence[np.ndarray], ad_imp: Any, gf_struct: Any, h_imp: Operator
) -> ByBlock:
    """The coefficients 0, 1 and ⟨{[c, ``h_imp``], c†}⟩ of 1, 1/iω and 1/(iω)² in G, as (3, n, n) for each block."""
    state, moments = _State(density_matrix, ad_imp), {}
    for block, modes in state.annihilators(gf_struct).items():
        one = np.eye(len(modes))
        moments[block] = np.array([0 * one, one, state.overlaps(_commutators(modes, h_imp, "h_imp"), modes)])
    return moments


def check_density_matrix(rho: Sequence[np.ndarray], atom: Any, name: str) -> None:
    found = [np.shape(block) for block in ([] if rho is None else rho)]
    if atom is None or found != [(len(states),) * 2 for states in atom.fock_states]:
        raise ValueError(
            f"{name} does not have one matrix for each subspace of the AtomDiag. Take density_matrix and "
            "h_loc_diagonalization from the same solver, after solve(measure_density_matrix=True)."
        )


def _commutators(modes: list[Operator], h: Operator, name: str) -> list[Operator]:
    if not isinstance(h, Operator):
        raise TypeError(f"{name} must be a TRIQS Operator, not {type(h).__name__}. Build it from c, c_dag and n.")
    return [mode * h - h * mode for mode in modes]


class _State:
    def __init__(self, rho: Sequence[np.ndarray], atom: Any) -> None:
        check_density_matrix(rho, atom, "density_matrix")
        self.rho, self.atom = list(rho), atom

    def annihilators(self, gf_struct: Any) -> dict[str, list[Operator]]:
        structure, known = read_structure(gf_struct), [tuple(mode) for mode in self.atom.fops]
        if any((block, i) not in known for block, size in structure for i in range(size)):
            raise ValueError(f"gf_struct is {structure}, but the AtomDiag has the orbitals {known}. Pass the solver's.")
        return {block: [c(block, i) for i in range(size)] for block, size in structure}

    def mean(self, operator: Operator) -> complex:
        """A real AtomDiag takes only real operators."""
        real, imag = (trace_rho_op(self.rho, part, self.atom) for part in (operator.real, operator.imag))
        return complex(real + 1j * imag)

    def overlaps(self, left: list[Operator], right: list[Operator]) -> np.ndarray:
        """⟨{left_i, right_j†}⟩."""
        return np.array([[self.mean(a * dagger(b) + dagger(b) * a) for b in right] for a in left])
