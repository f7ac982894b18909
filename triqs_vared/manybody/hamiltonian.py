"""The impurity's own Hamiltonian, or any operator of its form, as a matrix on the impurity's bit strings."""

from __future__ import annotations

from functools import reduce
from operator import matmul

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array, real_if_exact
from ..model.operators import OperatorTensors
from .fock_maps import annihilator
from .jit import compiled
from .signs import sign_below


def impurity_matrix(one_body: Array, two_body: Array, strings: Array | None = None) -> csr_array:
    """A one- and two-body operator on the impurity's Fock space. With ``strings``, all other rows are left empty."""
    dtype = np.result_type(one_body, two_body)
    wanted = np.zeros(1 << len(one_body), bool)
    wanted[slice(None) if strings is None else strings] = True
    start, column, value = _operator_rows(
        np.ascontiguousarray(one_body, dtype), np.ascontiguousarray(two_body, dtype), wanted
    )
    matrix = csr_array((value, column.astype(np.int32), start.astype(np.int32)), shape=(1 << len(one_body),) * 2)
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


@compiled
def _operator_rows(one_body: Array, two_body: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The CSR arrays of an operator on the Fock space of the impurity."""
    n = len(one_body)
    row_start = np.zeros((1 << n) + 1, np.uint32)
    column: Array = np.zeros(8 << n, np.uint32)
    value: Array = np.zeros(8 << n, two_body.dtype)
    row, touched = np.zeros(1 << n, two_body.dtype), np.zeros(n**4 + n**2, np.int64)
    filled = 0
    for a in range(1 << n):
        count = 0
        for i in range(n):
            if not (wanted[a] and (a >> i) & 1):
                continue
            one = a ^ (1 << i)
            for k in range(n):
                if one_body[i, k] != 0 and not (one >> k) & 1:
                    touched[count] = one | (1 << k)
                    row[touched[count]] += one_body[i, k] * sign_below(one, i) * sign_below(one, k)
                    count += 1
            for j in range(i + 1, n):
                if not (one >> j) & 1:
                    continue
                two = one ^ (1 << j)
                sign = sign_below(two, i) * sign_below(two, j)
                for k in range(n):
                    for l in range(k + 1, n):
                        if two_body[i, j, k, l] != 0 and not two & ((1 << k) | (1 << l)):
                            touched[count] = two | (1 << k) | (1 << l)
                            row[touched[count]] += two_body[i, j, k, l] * sign * sign_below(two, k) * sign_below(two, l)
                            count += 1
        if filled + count > len(column):
            column = np.concatenate((column, np.zeros(len(column) + count, np.uint32)))
            value = np.concatenate((value, np.zeros(len(value) + count, two_body.dtype)))
        for t in range(count):
            if row[touched[t]] != 0:
                column[filled], value[filled] = touched[t], row[touched[t]]
                row[touched[t]] = 0
                filled += 1
        row_start[a + 1] = filled
    return row_start, column[:filled], value[:filled]
