"""The impurity's own Hamiltonian, or any operator of its form, as a matrix on the impurity's bit strings."""

from __future__ import annotations

from functools import reduce
from operator import matmul

import numpy as np
from scipy.sparse import csr_array

from ..linalg.jit import in_place
from ..model.arrays import Array, real_if_exact
from ..model.operators import OperatorTensors
from .fock_maps import annihilator
from .signs import sign_below


def impurity_matrix(one_body: Array, two_body: Array, strings: Array | None = None) -> csr_array:
    """A one- and two-body operator on the impurity's Fock space. With ``strings``, all other rows are left empty."""
    dtype = np.result_type(one_body, two_body)
    wanted = np.zeros(1 << len(one_body), bool)
    wanted[slice(None) if strings is None else strings] = True
    tensors = np.ascontiguousarray(one_body, dtype), np.ascontiguousarray(two_body, dtype)
    start, row = np.zeros(len(wanted) + 1, np.int32), np.zeros(len(wanted), dtype)
    column, value, done = np.zeros(0, np.int32), np.zeros(0, dtype), 0
    while done < len(wanted):
        room = len(column) + len(wanted) + one_body.size + two_body.size
        column, value = np.append(column, np.empty(room, np.int32)), np.append(value, np.empty(room, dtype))
        done = _operator_rows(*tensors, wanted, done, row, start, column, value)
    matrix = csr_array((value[: start[-1]].copy(), column[: start[-1]].copy(), start), shape=(len(wanted),) * 2)
    matrix.sort_indices()
    return matrix


def operator_matrix(operator: OperatorTensors) -> csr_array:
    """The same for any operator, less its constant. It is real if the tensors are."""
    n, total = len(operator.one_body), impurity_matrix(*map(real_if_exact, (operator.one_body, operator.two_body)))
    lowering = [annihilator(n, mode) for mode in range(n)] if operator.anomalous else []
    for (creators, _), tensor in operator.anomalous.items():
        tensor = real_if_exact(tensor)
        for modes in np.argwhere(tensor):
            if (np.diff(modes[:creators]) > 0).all() and (np.diff(modes[creators:]) > 0).all():
                factors = (lowering[mode].T if k < creators else lowering[mode] for k, mode in enumerate(modes))
                total = total + tensor[tuple(modes)] * reduce(matmul, factors)
    return csr_array(total)


@in_place
def _operator_rows(
    one_body: Array, two_body: Array, wanted: Array, first: int, row: Array, start: Array, column: Array, value: Array
) -> int:
    """Fill the CSR arrays from the row ``first`` on, and return the row at which they have no more room.

    ``row`` holds zeros, in which the terms of one row are summed.
    """
    n = len(one_body)
    for a in range(first, len(wanted)):
        filled = end = np.int64(start[a])
        if filled + one_body.size + two_body.size > len(column):
            return a
        for i in range(n if wanted[a] else 0):
            if not (a >> i) & 1:
                continue
            one = a ^ (1 << i)
            for k in range(n):
                if one_body[i, k] != 0 and not (one >> k) & 1:
                    column[end] = one | (1 << k)
                    row[column[end]] += one_body[i, k] * sign_below(one, i) * sign_below(one, k)
                    end += 1
            for j in range(i + 1, n):
                if not (one >> j) & 1:
                    continue
                two = one ^ (1 << j)
                sign = sign_below(two, i) * sign_below(two, j)
                for k in range(n):
                    for l in range(k + 1, n):
                        if two_body[i, j, k, l] != 0 and not two & ((1 << k) | (1 << l)):
                            column[end] = two | (1 << k) | (1 << l)
                            row[column[end]] += two_body[i, j, k, l] * sign * sign_below(two, k) * sign_below(two, l)
                            end += 1
        for term in range(filled, end):
            b = column[term]
            if row[b] != 0:
                column[filled], value[filled], row[b] = b, row[b], 0
                filled += 1
        start[a + 1] = filled
    return len(wanted)
