"""The plain, slow twin of the compiled H·v: a sector's matrix, built term by term on bit strings."""

import numpy as np
from scipy.sparse import csr_array


def sector_matrix(hamiltonian, sector):
    """H in one sector as a SciPy CSR matrix, with the rows in the order of ``basis.states(sector)``."""
    states = hamiltonian.basis.states(sector).astype(np.int64)
    order = np.argsort(states)
    ascending = states[order]
    diagonal = np.zeros(len(states), hamiltonian.dtype)
    rows, columns, values = [np.arange(len(states))], [np.arange(len(states))], [diagonal]
    for coefficient, factors in _terms(hamiltonian.one_body, hamiltonian.cluster.two_body):
        sources, images, signs = _act(factors, states)
        if np.array_equal(images, states[sources]):
            diagonal[sources] += coefficient * signs
            continue
        found = np.minimum(np.searchsorted(ascending, images), len(states) - 1)
        if not np.array_equal(ascending[found], images):
            raise ValueError(f"The term {factors} leads out of sector {sector}.")
        rows.append(order[found])
        columns.append(sources)
        values.append(coefficient * signs)
    where = tuple(np.concatenate(index).astype(np.int32) for index in (rows, columns))
    return csr_array((np.concatenate(values), where), shape=(len(states),) * 2)


def _terms(one_body, two_body):
    """Σ h[i, j] c†_i c_j + Σ_{i<j, k<l} V[i, j, k, l] c†_i c†_j c_l c_k, as (coefficient, [(creates, mode), ...])."""
    two_body = two_body if np.iscomplexobj(one_body) else two_body.real
    for i, j in np.argwhere(one_body).tolist():
        yield one_body[i, j], [(True, i), (False, j)]
    for i, j, k, l in np.argwhere(two_body).tolist():
        if i < j and k < l:
            yield two_body[i, j, k, l], [(True, i), (True, j), (False, l), (False, k)]


def _act(factors, states):
    """The positions of the states that a product of operators does not annihilate, their images and the signs."""
    sources, parity = np.arange(len(states)), np.zeros(len(states), np.int64)
    for creates, mode in reversed(factors):
        alive = ((states >> mode) & 1) != creates
        sources, states, parity = sources[alive], states[alive] ^ (1 << mode), parity[alive]
        parity ^= states & ((1 << mode) - 1)
    for shift in (32, 16, 8, 4, 2, 1):
        parity ^= parity >> shift
    return sources, states, 1.0 - 2.0 * (parity & 1)
