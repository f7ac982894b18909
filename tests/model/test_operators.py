"""Operators as tensors, against their matrices in Fock space."""

import numpy as np
import pytest

from brute_force import annihilators, fock_matrix
from support import needs_triqs
from triqs_vared.model.operators import operator_terms, parse_operator
from triqs_vared.model.structure import BlockStructure

BLOCKS = BlockStructure(("a", "b"), (3, 1))
C = dict(zip(BLOCKS.labels, annihilators(4), strict=True))


def matrix_after_parsing(operator):
    tensors = parse_operator(operator, BLOCKS, "operator")
    return fock_matrix([([], tensors.constant), *operator_terms(tensors.one_body, tensors.two_body, BLOCKS.labels)], C)


@pytest.mark.parametrize("seed", range(3))
def test_factors_may_come_in_any_order(seed):
    rng, operator = np.random.default_rng(seed), []
    for bodies in rng.integers(0, 3, 80):
        daggers = rng.permutation([True, False] * bodies)
        operator.append(([(d, BLOCKS.labels[rng.integers(4)]) for d in daggers], rng.normal() + 1j * rng.normal()))
    assert abs(matrix_after_parsing(operator) - fock_matrix(operator, C)).max() < 1e-12


def test_long_products_that_reduce_or_cancel_are_accepted():
    n = [[(True, label), (False, label)] for label in BLOCKS.labels]
    operator = [(n[0] + n[1] + n[0], 2.0), (n[0] + n[1] + n[2], 0.3), (n[2] + n[0] + n[1], -0.3)]
    assert abs(matrix_after_parsing(operator) - fock_matrix([(n[0] + n[1], 2.0)], C)).max() == 0


@needs_triqs
def test_triqs_operator():
    from triqs.operators import c, c_dag, n

    operator = (n("a", 0) - 0.5) * (n("b", 0) - 0.5) + 2j * c_dag("a", 1) * c_dag("a", 0) * c("b", 0) * c("a", 2)
    assert abs(matrix_after_parsing(operator) - fock_matrix(operator, C)).max() < 1e-14
