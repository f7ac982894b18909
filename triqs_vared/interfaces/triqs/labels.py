"""Lists of indices in ``gf_struct``.

As in CTHYB 3.3, such a list counts only by its length, and operators address orbitals by position. A script that
means the labels would silently get other orbitals, so operators that may be meant that way are refused.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from triqs.operators import Operator

from ...model.triqs_operator import from_terms
from .functions.blocks import Structure, read_pairs

Labels = dict[str, list[int | str]]


def read_labels(gf_struct: Any) -> Labels:
    """The lists of indices that are not 0, 1, 2, …, by block."""
    labels: Labels = {}
    for block, indices in read_pairs(gf_struct):
        if isinstance(indices, Sequence | np.ndarray):
            plain: list[int | str] = [int(i) if isinstance(i, Integral) else str(i) for i in indices]
            if plain != list(range(len(plain))):
                labels[str(block)] = plain
    return labels


def check_labels(
    labels: Labels, structure: Structure, operators: Mapping[str, Any], earlier: Iterable[Any] = ()
) -> None:
    """Refuse ``operators`` (argument name → value) that may mean labels, where that makes a difference.

    An index that is a position and no label shows that a script counts from 0. The ``earlier`` values, which were
    accepted, can show that too.
    """
    if not labels:
        return
    given = {name: _operators(value) for name, value in operators.items()}
    counts_from_zero = any(
        i not in labels[block] and i in range(len(labels[block]))
        for operator in chain(*given.values(), *map(_operators, earlier))
        for block, i in _orbitals(operator, labels)
    )
    for name, operator in ((name, operator) for name, several in given.items() for operator in several):
        if (_read_as_labels(operator, labels) - operator).is_zero():
            continue
        for block, i in _orbitals(operator, labels):
            known = labels[block]
            if i in known and known.index(i) != i and not (counts_from_zero and i in range(len(known))):
                raise ValueError(
                    f"{name} acts on {(block, i)}, and gf_struct labels the orbitals of {block!r} with {known}. "
                    f"Operators address orbitals by position, and that label is at position {known.index(i)}. "
                    f"Write gf_struct={structure}, and count the orbitals of each block from 0."
                )


def _operators(value: Any) -> list[Operator]:
    """The one or several operators in an option's value. Anything else is checked elsewhere."""
    if not isinstance(value, Iterable) or isinstance(value, str | Mapping):
        return []
    with suppress(TypeError, ValueError):
        return [from_terms(value)]
    return [item for item in value if isinstance(item, Operator)]


def _orbitals(operator: Operator, labels: Labels) -> list[tuple[str, Any]]:
    return [(block, i) for monomial, _ in operator for _, (block, i) in monomial if block in labels]


def _read_as_labels(operator: Operator, labels: Labels) -> Operator:
    position = {(block, label): i for block, known in labels.items() for i, label in enumerate(known)}
    return from_terms(
        ([(creates, (block, position.get((block, i), i))) for creates, (block, i) in monomial], coefficient)
        for monomial, coefficient in operator
    )
