"""Compiling or loading the kernels, so that no benchmark times that."""

import numpy as np

from triqs_vared import ImpurityProblem, kanamori, solve


def load_kernels():
    """Real and complex, on sectors large enough for every method. It is not timed."""
    for hopping in (0.0, 0.1j):
        level = np.array([[-2.0, hopping], [-hopping, -1.8]])
        bath = {"energies": np.repeat([-1.0, -0.3, 0.4, 1.0], 2), "couplings": np.tile(0.3 * np.eye(2), 4)}
        blocks = {key: dict.fromkeys(("up", "dn"), x) for key, x in {"h_loc0": level, **bath}.items()}
        problem = ImpurityProblem.from_poles(beta=40, h_int=kanamori(2, 2.0, 0.3), **blocks)
        solve(problem, n_bath=1, correction=True).free_energy  # noqa: B018
        solve(problem, n_bath=3, correction=not hopping)
        solve(problem, excitations=1, max_time=1)
        solve(problem, sampling=True, tolerance=1)
