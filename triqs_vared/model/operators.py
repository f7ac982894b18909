"""Number-conserving one- and two-body operators as tensors.

The conventions of the whole package:

    O = constant + Σ one_body[i, j] c†_i c_j + ¼ Σ two_body[i, j, k, l] c†_i c†_j c_l c_k
    γ[i, j] = ⟨c†_j c_i⟩,    Γ[k, l, i, j] = ⟨c†_i c†_j c_l c_k⟩

Both four-index tensors are antisymmetric in each pair, and transform as operators on two particles.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, dagger, hermitian, largest, real_if_exact
from .structure import BlockStructure

_FORMAT = "an iterable of (monomial, coefficient) with a monomial a list of (dagger, (block, index))"
_Factors = tuple[tuple[bool, int], ...]

_CANCELLED = 1e-14
"""A coefficient this far below the largest is what rounding leaves of terms that cancel."""
PRINTED = 1e-5
"""The relative difference between a coefficient and its adjoint's that rounding to six digits can cause."""


@dataclass(frozen=True)
class OperatorTensors:
    """An operator in the form given at the top of this file."""

    constant: complex
    one_body: Array
    two_body: Array

    def expectation(self, density: Array, pair_density: Array) -> complex:
        return complex(self.constant + np.sum(self.one_body * density.T) + pair_energy(self.two_body, pair_density))

    def rotated(self, basis: Array) -> OperatorTensors:
        """The same operator on the orbitals that are the columns of ``basis``."""
        return OperatorTensors(
            self.constant, dagger(basis) @ self.one_body @ basis, transform_pairs(self.two_body, dagger(basis))
        )


def transform_pairs(tensor: Array, matrix: Array) -> Array:
    """(M ⊗ M) T (M ⊗ M)†."""
    for factor in (matrix, matrix, matrix.conj(), matrix.conj()):
        tensor = np.tensordot(tensor, factor, axes=(0, 1))
    return tensor


def mean_field(two_body: Array, density: Array) -> Array:
    """The Hartree-Fock potential of a density matrix."""
    return np.einsum("ijkl,lj->ik", two_body, density)


def wick(density: Array) -> Array:
    """Γ of the Gaussian state with this γ."""
    direct = np.einsum("ki,lj->klij", density, density)
    return direct - direct.swapaxes(2, 3)


def pair_energy(two_body: Array, pair_density: Array) -> complex:
    return complex(np.einsum("ijkl,klij->", two_body, pair_density)) / 4


def parse_operator(operator: Any, blocks: BlockStructure, name: str) -> OperatorTensors:
    """Bring an operator into normal order; ``name`` is the argument that errors speak of."""
    ordered: dict[_Factors, complex] = defaultdict(complex)
    for factors, coefficient in _terms(operator, blocks, name):
        for normal, sign in _normal_order(factors):
            ordered[normal] += sign * coefficient
    n = blocks.size
    constant, one_body, two_body = 0j, np.zeros((n, n), complex), np.zeros((n,) * 4, complex)
    rounding = _CANCELLED * max(map(abs, ordered.values()), default=0.0)
    for factors, value in ordered.items():
        if abs(value) <= rounding:
            continue
        modes = [mode for _, mode in factors]
        if 2 * sum(creates for creates, _ in factors) != len(factors):
            raise ValueError(
                f"{name} changes the particle number through the term {_spell(factors, blocks)}. "
                "Only number-conserving operators are supported: remove the anomalous terms."
            )
        if len(factors) > 4:
            raise ValueError(
                f"{name} has a three-body or higher term, {_spell(factors, blocks)}. "
                "Only one- and two-body terms are supported: remove it."
            )
        if len(factors) == 4:
            i, j, l, k = modes
            two_body[i, j, k, l] = two_body[j, i, l, k] = value
            two_body[j, i, k, l] = two_body[i, j, l, k] = -value
        elif factors:
            one_body[modes[0], modes[1]] = value
        else:
            constant = value
    return OperatorTensors(constant, real_if_exact(one_body), real_if_exact(two_body))


def parse_hamiltonian(operator: Any, blocks: BlockStructure, name: str) -> OperatorTensors:
    """As `parse_operator`, for an operator that must be Hermitian up to the rounding of its coefficients."""
    raw = parse_operator(operator, blocks, name)
    adjoint = raw.two_body.transpose(2, 3, 0, 1).conj()
    gap = max(largest(raw.one_body - dagger(raw.one_body)), largest(raw.two_body - adjoint))
    if abs(raw.constant.imag) > PRINTED * abs(raw.constant):
        gap = max(gap, abs(raw.constant.imag))
    if gap > PRINTED * max(largest(raw.one_body), largest(raw.two_body)):
        raise ValueError(
            f"{name} is not Hermitian: a coefficient differs from its adjoint's by {gap:.2g}. "
            "Add the Hermitian conjugate of each off-diagonal term."
        )
    return OperatorTensors(
        raw.constant.real, real_if_exact(hermitian(raw.one_body)), real_if_exact((raw.two_body + adjoint) / 2)
    )


def operator_terms(one_body: Array, two_body: Array, labels: list[Any]) -> list[tuple[list[Any], complex]]:
    """The inverse of `parse_operator`. ``two_body`` may cover only the first of the labels."""
    terms = [([(True, labels[i]), (False, labels[j])], one_body[i, j].item()) for i, j in np.argwhere(one_body)]
    for i, j, k, l in np.argwhere(two_body):
        if i < j and k < l:
            monomial = [(True, labels[i]), (True, labels[j]), (False, labels[l]), (False, labels[k])]
            terms.append((monomial, two_body[i, j, k, l].item()))
    return terms


def _terms(operator: Any, blocks: BlockStructure, name: str) -> Iterator[tuple[_Factors, complex]]:
    if isinstance(operator, str | bytes) or not isinstance(operator, Iterable):
        raise TypeError(f"{name} must be a TRIQS Operator or {_FORMAT}, not {type(operator).__name__}.")
    modes = {label: mode for mode, label in enumerate(blocks.labels)}
    for term in operator:
        try:
            monomial, number = term
            labelled = [({0: False, 1: True}[creates], tuple(label)) for creates, label in monomial]
            coefficient = complex(number + 0)  # a string is no number, though complex() reads it
            unknown = [label for _, label in labelled if label not in modes]
        except (TypeError, ValueError, KeyError) as error:
            raise TypeError(f"{name} must be {_FORMAT}, but it holds the term {term!r}.") from error
        if unknown:
            known = ", ".join(f"{b!r} (size {size})" for b, size in zip(blocks.names, blocks.sizes, strict=True))
            raise ValueError(
                f"{name} acts on {unknown[0]!r}, which is an unknown block or index. The known blocks are {known}, "
                "with indices from 0. Use these names in the operator."
            )
        if not np.isfinite(coefficient):
            raise ValueError(f"{name} has the coefficient {number}. Every coefficient must be finite.")
        yield tuple((creates, modes[label]) for creates, label in labelled), coefficient


def _normal_order(factors: _Factors) -> Iterator[tuple[_Factors, int]]:
    """Products with the creators first and each kind by rising mode, with signs, that add up to ``factors``."""
    for at in range(len(factors) - 1):
        first, second = factors[at : at + 2]
        if first == second:
            return
        if (not first[0], first[1]) > (not second[0], second[1]):
            head, tail = factors[:at], factors[at + 2 :]
            yield from ((normal, -sign) for normal, sign in _normal_order((*head, second, first, *tail)))
            if first[1] == second[1]:
                yield from _normal_order(head + tail)
            return
    yield factors, 1


def _spell(factors: _Factors, blocks: BlockStructure) -> str:
    return " ".join(f"{'c_dag' if creates else 'c'}{blocks.labels[mode]}" for creates, mode in factors)
