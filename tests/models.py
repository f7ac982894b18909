"""Small Anderson models, as keyword dicts for both ImpurityProblem.from_poles and BruteForce."""

from itertools import permutations

import numpy as np
from scipy.linalg import block_diag

SPINS = ("up", "dn")


def number(*labels):
    """The product of the occupation numbers of the given (block, index) pairs, as an operator."""
    return [([(dagger, label) for label in labels for dagger in (True, False)], 1.0)]


def paper_model(eps_b, V=0.9, beta=3200):
    """The benchmark of Phys. Rev. B 91, 235142: ε_d = −2, U = 4 and six levels from eps_b − 1 to eps_b + 1."""
    return {
        "beta": beta,
        "h_loc0": {spin: np.array([[-2.0]]) for spin in SPINS},
        "energies": {spin: eps_b + np.linspace(-1, 1, 6) for spin in SPINS},
        "couplings": {spin: np.full((1, 6), float(V)) for spin in SPINS},
        "h_int": _kanamori([("up", 0)], [("dn", 0)], 4.0, 0.0),
    }


def random_model(seed, *, n_orbitals=1, n_levels=2, complex_=False, spin_mixing=False, off_diagonal=False, beta=10.0):
    """A Kanamori impurity near half filling, with 2 * n_orbitals * (1 + n_levels) spin-orbitals in all.

    n_levels counts the bath levels per spin-orbital. The blocks are "up" and "dn", equal and of size n_orbitals.
    With spin_mixing there is one block "ud", the up orbitals first, with hopping between the spins.
    off_diagonal adds hopping between orbitals, locally and through the bath. complex_ implies it, because phases in a
    diagonal model are mere gauge.
    """
    rng = np.random.default_rng(seed)
    U = rng.uniform(1.0, 4.0)
    J = rng.uniform(0.05, 0.2) * U
    mu = U / 2 + (n_orbitals - 1) * (U - 2.5 * J)

    orbital = np.tile(np.arange(n_orbitals), 2 if spin_mixing else 1)
    n = len(orbital)
    linked = np.ones((n, n), bool) if off_diagonal or complex_ else orbital[:, None] == orbital

    def noise(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if complex_ else 0.0)

    hopping = np.triu(0.2 * noise(n, n) * linked, 1)
    h_loc0 = np.diag(rng.uniform(-0.6, 0.6, n) - mu) + hopping + hopping.conj().T
    energies = rng.uniform(-2.0, 2.0, n * n_levels)
    own = block_diag(*rng.uniform(0.25, 0.8, (n, 1, n_levels)))
    couplings = own + 0.15 * noise(n, n * n_levels) * np.repeat(linked, n_levels, axis=1)

    blocks = ("ud",) if spin_mixing else SPINS
    up = [(blocks[0], i) for i in range(n_orbitals)]
    down = [(blocks[-1], n - n_orbitals + i) for i in range(n_orbitals)]
    return {
        "beta": beta,
        "h_loc0": {block: h_loc0.copy() for block in blocks},
        "energies": {block: energies.copy() for block in blocks},
        "couplings": {block: couplings.copy() for block in blocks},
        "h_int": _kanamori(up, down, U, J),
    }


def _kanamori(up, down, U, J):
    def term(a, b, c, d, value):
        return [(True, a), (True, b), (False, c), (False, d)], value

    terms = [term(u, d, d, u, U) for u, d in zip(up, down, strict=True)]
    for i, j in permutations(range(len(up)), 2):
        terms += [term(spin[i], spin[j], spin[j], spin[i], (U - 3 * J) / 2) for spin in (up, down)]
        terms.append(term(up[i], down[j], down[j], up[i], U - 2 * J))
        terms.append(term(up[i], down[j], down[i], up[j], J))
        terms.append(term(up[i], down[i], down[j], up[j], J))
    return terms
