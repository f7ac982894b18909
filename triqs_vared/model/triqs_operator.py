"""The one way from a list of terms to a TRIQS operator. TRIQS is imported only when it is taken."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


def from_terms(terms: Iterable[Any]) -> Any:
    """A new Operator from pairs of monomial and coefficient, which is also what iterating over one yields."""
    from triqs.operators import Operator, c, c_dag

    total = Operator()
    for monomial, coefficient in terms:
        value = complex(coefficient)
        term = Operator(1.0) * (value if value.imag else value.real)
        for dagger, (block, index) in monomial:
            term = term * (c_dag if dagger else c)(block, index if isinstance(index, str) else int(index))
        total += term
    return total
