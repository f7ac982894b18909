"""One- and two-body operators as tensors.

The conventions of the whole package:

    O = constant + Σ one_body[i, j] c†_i c_j + ¼ Σ two_body[i, j, k, l] c†_i c†_j c_l c_k
    γ[i, j] = ⟨c†_j c_i⟩,    Γ[k, l, i, j] = ⟨c†_i c†_j c_l c_k⟩

Both four-index tensors are antisymmetric in each pair, and transform as operators on two particles.

Terms that change the particle number, with p creators and q annihilators, are

    Σ anomalous[p, q][i, …, k, …] c†_i … c_k … / (p! q!)

with the operators in the order of the indices, and a tensor that is antisymmetric within each kind.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import permutations, product
from typing import Any

import numpy as np

from .arrays import Array, dagger, hermitian, largest, positive_part, real_if_exact
from .pairs import Pairs, tidy
from .structure import BlockStructure

_FORMAT = "an iterable of (monomial, coefficient) with a monomial a list of (dagger, (block, index))"
Factors = tuple[tuple[bool, int], ...]
"""A product of operators: whether each creates, and its mode."""
Terms = Mapping[Factors, complex]

_CANCELLED = 1e-14
"""A coefficient this far below the largest is what rounding leaves of terms that cancel."""
PRINTED = 1e-5
"""The relative difference between a coefficient and its adjoint's that rounding to six digits can cause."""


@dataclass(frozen=True)
class OperatorTensors:
    """An operator in the form given at the top of this file."""

    constant: complex
    one_body: Array
    pairs: Pairs
    anomalous: Mapping[tuple[int, int], Array] = field(default_factory=dict)

    @property
    def two_body(self) -> Array:
        return self.pairs.dense

    @property
    def tensors(self) -> list[Array]:
        return [self.one_body, self.two_body, *self.anomalous.values()]

    def expectation(self, density: Array, cumulant: Pairs, of_pairs: Array) -> complex:
        """In a state that conserves the particle number. Its Γ is ``cumulant`` + wick(``of_pairs``)."""
        mean = np.sum(self.one_body * density.T) + np.sum(self.pairs.mean_field(of_pairs) * of_pairs.T) / 2
        return complex(self.constant + mean + self.pairs.energy(cumulant))

    def rotated(self, basis: Array) -> OperatorTensors:
        """The same operator on the orbitals that are the columns of ``basis``."""
        back = dagger(basis)
        anomalous = {kind: _transform(tensor, back, kind[0]) for kind, tensor in self.anomalous.items()}
        return OperatorTensors(self.constant, back @ self.one_body @ basis, self.pairs.transformed(back), anomalous)

    def tidy(self) -> OperatorTensors:
        """Without the constant, and without the rounding errors of a rotation."""
        return self._mapped(tidy, self.pairs.tidy())

    def on(self, modes: Array) -> OperatorTensors:
        """The terms on these modes, without the constant."""
        return self._mapped(lambda tensor: tensor[np.ix_(*[modes] * tensor.ndim)], self.pairs.on(modes))

    def term_modes(self) -> list[Array]:
        """For each tensor, the indices of its non-zero elements as rows."""
        return [np.argwhere(self.one_body), self.pairs.indices, *map(np.argwhere, self.anomalous.values())]

    def _mapped(self, function: Callable[[Array], Array], pairs: Pairs) -> OperatorTensors:
        anomalous = {kind: own for kind, tensor in self.anomalous.items() if (own := function(tensor)).any()}
        return OperatorTensors(0.0, function(self.one_body), pairs, anomalous)


def transform_pairs(tensor: Array, matrix: Array) -> Array:
    """(M ⊗ M) T (M ⊗ M)†."""
    return _transform(tensor, matrix, 2)


def _transform(tensor: Array, matrix: Array, creators: int) -> Array:
    for factor in [matrix] * creators + [matrix.conj()] * (tensor.ndim - creators):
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


def read_terms(operator: Any, blocks: BlockStructure, name: str) -> Terms:
    """An operator in normal order; ``name`` is the argument that errors speak of."""
    terms = _in_normal_order(_terms(operator, blocks, name))
    for factors in terms:
        if len(factors) % 2:
            raise ValueError(
                f"{name} changes the particle number by an odd amount, through the term {spell(factors, blocks)}. "
                "Give each term an even number of c and c_dag."
            )
        if len(factors) > 4:
            raise ValueError(
                f"{name} has a three-body or higher term, {spell(factors, blocks)}. "
                "Only one- and two-body terms are supported: remove it."
            )
    return terms


def tensors_of(terms: Terms, n: int, holes: Collection[int] = ()) -> OperatorTensors:
    """On n modes. For those that are ``holes``, c and c† are exchanged."""
    exchanged = (
        (tuple((creates != (mode in holes), mode) for creates, mode in factors), value)
        for factors, value in terms.items()
    )
    elements: dict[tuple[int, int], dict[tuple[int, ...], complex]] = defaultdict(dict)
    for factors, value in _in_normal_order(exchanged).items():
        sides = [[mode for creates, mode in factors if creates == kind] for kind in (True, False)]
        for left, right in product(*map(permutations, sides)):
            elements[len(left), len(right)][left + right] = _parity(left) * _parity(right) * value

    def dense(kind: tuple[int, int]) -> Array:
        tensor = np.zeros((n,) * sum(kind), complex)
        for index, value in elements.pop(kind, {}).items():
            tensor[index] = value
        return tensor

    constant, one_body, own = dense((0, 0)).item(), real_if_exact(dense((1, 1))), elements.pop((2, 2), {})
    pairs = Pairs.from_elements(n, list(own), list(own.values())) * -1  # its annihilators stand in reverse order
    return OperatorTensors(constant, one_body, pairs, {kind: real_if_exact(dense(kind)) for kind in sorted(elements)})


def parse_operator(operator: Any, blocks: BlockStructure, name: str) -> OperatorTensors:
    return tensors_of(read_terms(operator, blocks, name), blocks.size)


def as_hamiltonian(raw: OperatorTensors, name: str) -> OperatorTensors:
    """An operator that conserves the particle number, and must be Hermitian up to the rounding of its coefficients."""
    adjoint = raw.pairs.adjoint()
    gap = max(largest(raw.one_body - dagger(raw.one_body)), (raw.pairs - adjoint).largest())
    if abs(raw.constant.imag) > PRINTED * abs(raw.constant):
        gap = max(gap, abs(raw.constant.imag))
    if gap > PRINTED * max(largest(raw.one_body), raw.pairs.largest()):
        raise ValueError(
            f"{name} is not Hermitian: a coefficient differs from its adjoint's by {gap:.2g}. "
            "Add the Hermitian conjugate of each off-diagonal term."
        )
    return OperatorTensors(raw.constant.real, real_if_exact(hermitian(raw.one_body)), (raw.pairs + adjoint) * 0.5)


def operator_terms(one_body: Array, two_body: Array | Pairs, labels: list[Any]) -> list[tuple[list[Any], complex]]:
    """The inverse of `parse_operator`. ``two_body`` may cover only the first of the labels."""
    terms = [([(True, labels[i]), (False, labels[j])], one_body[i, j].item()) for i, j in np.argwhere(one_body)]
    pairs = Pairs.of(two_body)
    for (i, j, k, l), value in zip(pairs.indices, pairs.values.tolist(), strict=True):
        if i < j and k < l:
            monomial = [(True, labels[i]), (True, labels[j]), (False, labels[l]), (False, labels[k])]
            terms.append((monomial, value))
    return terms


def _terms(operator: Any, blocks: BlockStructure, name: str) -> Iterator[tuple[Factors, complex]]:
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


def _in_normal_order(terms: Iterable[tuple[Factors, complex]]) -> Terms:
    ordered: dict[Factors, complex] = defaultdict(complex)
    for factors, coefficient in terms:
        for normal, sign in _normal_order(factors):
            ordered[normal] += sign * coefficient
    rounding = _CANCELLED * max(map(abs, ordered.values()), default=0.0)
    return {factors: value for factors, value in ordered.items() if abs(value) > rounding}


def _parity(modes: tuple[int, ...]) -> int:
    return -1 if sum(a > b for k, a in enumerate(modes) for b in modes[k:]) % 2 else 1


def _normal_order(factors: Factors) -> Iterator[tuple[Factors, int]]:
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


def spell(factors: Factors, blocks: BlockStructure) -> str:
    return " ".join(f"{'c_dag' if creates else 'c'}{blocks.labels[mode]}" for creates, mode in factors)


def self_energy_moments(two_body: Array, density: Array, pairs: Array) -> Array:
    """Σ₀ and Σ₁ of Σ(z) = Σ₀ + Σ₁/z + …, from γ and Γ. With q = [c, H_int], Σ₁ = ⟨{q, q†}⟩ − Σ₀².

    This holds if the impurity has all its charge states.
    """
    v, field = two_body, mean_field(two_body, density)
    n = len(v)
    inner = np.einsum("pj,ijkl->ipkl", density, v) / 2
    inner = inner - np.einsum("ijkl,pkjq->ipql", v, pairs, optimize=["einsum_path", (0, 1)])
    inner = inner + np.tensordot(v, pairs, 2) / 4
    first = hermitian(inner.reshape(n, -1) @ dagger(v.reshape(n, -1))) - field @ field
    return np.array([field, positive_part(first)])  # a state corrected to first order need not be positive
